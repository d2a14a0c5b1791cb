// What `srun` starts is a child of Slurm's daemon, and no descendant of the command. Its environment tells whose it is.
import { readlinkSync, statSync } from 'node:fs';
import { tolerantly } from '../../common/errors.js';
import { type ProcessStat, readProc } from '../../common/processes.js';
import { parseEnvironment } from '../../common/shell.js';
import { TREE_VARIABLE } from './process-tree.js';

/** What has been seen of the job steps of a command in which an `srun` has been seen. */
export class SeenSteps {
  /** As `JOB.STEP`, for those that have had a process on this node. */
  readonly ids = new Set<string>();
  /** The files to which the command has sent the standard error of `srun`, with their sizes when first seen. */
  readonly errorFiles = new Map<string, number>();

  /** `token` is that of the command's shell. */
  constructor(private readonly token: string) {}

  /** Gives the processes that the steps of these `sruns` have on this node. */
  look(sruns: ProcessStat[], others: ProcessStat[]): ProcessStat[] {
    for (const { pid } of sruns) {
      const file = tolerantly(() => readlinkSync(`/proc/${pid}/fd/2`)) ?? '';
      const stats =
        file.startsWith('/') && !this.errorFiles.has(file) ? tolerantly(() => statSync(file)) : undefined;
      if (stats?.isFile()) this.errorFiles.set(file, stats.size);
    }
    const since = Math.min(...sruns.map(({ started }) => started));
    return others.filter((process) => {
      const origin = process.started >= since ? originOf(process) : undefined;
      if (origin?.token !== this.token || !/^\d+\.\d+$/.test(origin.step)) return false;
      this.ids.add(origin.step);
      return true;
    });
  }
}

interface Origin {
  token?: string;
  step: string;
}

/** All the slots look through one list of processes, so each environment is read once. */
const origins = new WeakMap<ProcessStat, Origin>();

function originOf(process: ProcessStat): Origin {
  let origin = origins.get(process);
  if (!origin) {
    const text = readProc(`${process.pid}/environ`);
    const variables = text.includes(TREE_VARIABLE) ? parseEnvironment(text) : {};
    origin = {
      token: variables[TREE_VARIABLE],
      step: `${variables.SLURM_JOB_ID}.${variables.SLURM_STEP_ID}`,
    };
    origins.set(process, origin);
  }
  return origin;
}
