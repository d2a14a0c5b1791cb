// What `srun` starts is a child of Slurm's daemon, and no descendant of the command. Its environment tells whose it is.
import { type ProcessStat, readProc } from '../../common/processes.js';
import { parseEnvironment } from '../../common/shell.js';
import { TREE_VARIABLE } from './process-tree.js';

export interface StepProcess extends ProcessStat {
  /** As `JOB.STEP`. */
  step: string;
}

type Origin = { token?: string; step: string };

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

/** The processes on this node of the steps that some `members` of a shell's tree are running through `srun`. */
export function stepProcessesOf(token: string, members: ProcessStat[], all: ProcessStat[]): StepProcess[] {
  const since = Math.min(...members.flatMap(({ name, started }) => (name === 'srun' ? started : [])));
  const own = new Set(members);
  return all.flatMap((process) => {
    if (process.started < since || own.has(process)) return [];
    const { step, token: its } = originOf(process);
    return its === token && /^\d+\.\d+$/.test(step) ? { ...process, step } : [];
  });
}
