import { availableParallelism, totalmem } from 'node:os';
import { GPU_VARIABLES } from '../../common/job-variables.js';
import { listFolder } from '../../record/shared-files.js';
import type { NodeSize } from '../../settings/ranks.js';

let machine: NodeSize | undefined;

/** What this process may use, which within a job or a container is less than the host has. */
export function thisMachine(): NodeSize {
  const visible = GPU_VARIABLES.map((name) => process.env[name]).find((list) => list !== undefined);
  const devices = () => listFolder('/dev').filter((name) => /^nvidia\d+$/.test(name));
  return (machine ??= {
    cpus: availableParallelism(),
    megabytes: Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2 ** 20),
    gpus: (visible?.split(',').filter((each) => !['', '-1', 'NoDevFiles'].includes(each)) ?? devices())
      .length,
  });
}
