// Whether the commands of a stage can have the ranks that they ask for.
import type { Place, Problem } from '../../common/errors.js';
import { plural } from '../../common/words.js';
import type { Sizes } from '../../plan/sizes.js';
import type { Command } from '../../plan/types.js';
import { firstToHold, hasMoreTasksThanNodes } from '../../settings/ranks.js';
import type { Settings } from '../../settings/table.js';

const REFUSALS: Partial<Record<Settings['scheduler'], Omit<Problem, 'place'>>> = {
  pbs: {
    message: "a command's own ntasks works only on Slurm and locally, not on PBS",
    mend: 'Write #HPC ntasks=N, which gives the whole job N ranks and runs one command at a time.',
  },
  sge: {
    message: "a command's own ntasks works only on Slurm and locally, not on Grid Engine",
    mend: 'Write #TASK cpus=N and mpirun -np N, with an sge_pe that allows MPI.',
  },
};

export function rankProblems(
  commands: Command[],
  settings: Settings,
  sizes: Sizes,
  placeOf: (command: Command) => Place,
): Problem[] {
  for (const command of commands) {
    const problem = sizes.requestOf(command).ranks && problemOf(command, settings, sizes);
    if (problem) return [{ place: placeOf(command), ...problem }];
  }
  return [];
}

function problemOf(command: Command, settings: Settings, sizes: Sizes): Omit<Problem, 'place'> | undefined {
  const { scheduler, nodes_count: nodes = Infinity } = settings;
  const request = sizes.requestOf(command);
  const ranks = plural(request.ranks ?? 1, 'rank');
  if (scheduler === 'here') {
    if (!sizes.isWide(command) || firstToHold(sizes.allocation, request)) return undefined;
    return {
      message: `this command's ${ranks} do not fit in the ${plural(sizes.allocation.length, 'node')} of this allocation`,
      mend: 'Ask for less, or get a larger allocation.',
    };
  }
  if (scheduler !== 'slurm') return REFUSALS[scheduler];
  if (hasMoreTasksThanNodes(settings)) {
    return {
      message: `this command has ${ranks} of its own, and #HPC ${settings.ntasks ? 'ntasks' : 'ntasks_per_node'} gives it those of a whole job`,
      mend: 'Drop the second: the job is made large enough for its commands.',
    };
  }
  if (sizes.nodesFor(command) <= nodes) return undefined;
  return {
    message: `this command's ${ranks} need ${sizes.nodesFor(command)} nodes, but nodes_count is ${nodes}`,
    mend: 'Raise nodes_count. Without it, the job is made large enough.',
  };
}
