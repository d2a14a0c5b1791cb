import { readFileSync } from 'node:fs';
import { machine, needsHost } from './workspace.js';

export function usePbs(ws, site) {
  ws.copy('test/support/pbs-stand-in.cjs', `${ws.home}/pbs.cjs`);
  for (const tool of ['qsub', 'qstat', 'qselect', 'qdel']) ws.tool(tool, `exec node ~/pbs.cjs ${tool} "$@"`);
  Object.assign(ws.env, { FAKE_PBS: ws.mkdir(`${ws.home}/pbs`), ...site });
  ws.flags = ['--scheduler', 'pbs', '--file_system_delay', 2];
}

export function useGridEngine(ws) {
  const holder = readFileSync(`${machine.clusters.sge}/holder`, 'utf8').trim();
  const { uid, gid } = machine.user;
  ws.prefix = [
    'nsenter',
    '--target',
    holder,
    '--net',
    '--uts',
    '--mount',
    `--wdns=${ws.dir}`,
    `--setuid=${uid}`,
    `--setgid=${gid}`,
  ];
  ws.flags = ['--scheduler', 'sge', '--cpus_per_task', 2, '--file_system_delay', 2];
}

/** Each makes a workspace submit to one back end. */
export const BACKENDS = {
  Slurm: (ws, skip) => (needsHost(skip), ws.useSlurm()),
  'Grid Engine': (ws, skip) => (needsHost(skip), useGridEngine(ws)),
  OpenPBS: (ws) => usePbs(ws, {}),
  Torque: (ws) => usePbs(ws, { FAKE_PBS_FLAVOR: 'torque', FAKE_PBS_HISTORY: '1' }),
  'this machine': (ws) => (ws.flags = ['--local']),
};
