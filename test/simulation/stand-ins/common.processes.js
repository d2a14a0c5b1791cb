export const identify = () => ({
  host: simulated.host.name,
  space: simulated.host.boot,
  pid: process.pid,
  started: 1,
});
export const isAlive = ({ space, pid }) =>
  space === simulated.host.boot ? simulated.host.processes.has(pid) : undefined;
export const readProc = (path) => simulated.kernelFile(`/proc/${path}`)?.data.toString() ?? '';
export const readProcess = () => undefined;
