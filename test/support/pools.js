import { gated, names } from './workspace.js';

export const pool = (workers, ...flags) => [
  '--workers',
  workers,
  '--procs',
  1,
  '--file_system_delay',
  2,
  ...flags,
];
export const jobsOf = ({ commands }) =>
  new Set(commands.flatMap(({ attempts }) => attempts.map(({ job }) => job)));
export const started = (ws) => ws.list('.').filter((name) => name.endsWith('.started'));
export const gates = (count) => names(count).map((name) => gated(name));
export const poolOf = async (ws) => (await ws.status()).pools[0];
