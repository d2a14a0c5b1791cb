// Finds the commands that need more than their jobs, their machine or their allocation can give.
import { byId, largest } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { describeDuration, plural } from '../../common/words.js';
import { largestNode } from '../../plan/allocation.js';
import { roomAsSet, statesNeeds } from '../../plan/job-size.js';
import { packingRival, type Sizes } from '../../plan/sizes.js';
import type { Command } from '../../plan/types.js';
import { usesPool } from '../../settings/pools.js';
import { hasMoreTasksThanNodes, tasksOfJob } from '../../settings/ranks.js';
import { learnsMemory, type Request } from '../../settings/requests.js';
import type { Given, Settings } from '../../settings/table.js';
import { formatSize, toSeconds } from '../../settings/units.js';
import { thisMachine } from './machine.js';
import { COMMANDS_LOOKED_INTO } from './sizing-facts.js';

export interface StageToCheck {
  id: number;
  given: Given;
  settings: Settings;
  commands: Command[];
  sizes: Sizes;
}

export type Shortfall = Omit<Problem, 'place'> & { command: Command };

const KEYS = { cpus: 'cpus_per_task', megabytes: 'mem', gpus: 'gpus', seconds: 'walltime' } as const;
type Dimension = keyof typeof KEYS;
const SHOW: Record<Dimension, (amount: number) => string> = {
  cpus: (count) => plural(count, 'CPU'),
  megabytes: (megabytes) => `${formatSize(megabytes)} of memory`,
  gpus: (count) => plural(count, 'GPU'),
  seconds: describeDuration,
};
const LARGER_ALLOCATION = 'Ask for less, or get a larger allocation.';

export function shortfallsOf(stage: StageToCheck): Shortfall[] {
  const { id, settings, commands, sizes } = stage;
  const rival = packingRival(settings);
  if (rival && sizes.needsOf(id).isStated) {
    return [
      {
        command: commands.find(({ options }) => statesNeeds(options)) ?? byId(commands, 1),
        message: `a command's own needs cannot work with ${rival}`,
        mend: 'Drop one of the two.',
      },
    ];
  }
  if (!sizes.isPacked(id)) return [];
  const excesses = largestRequests(stage).flatMap((request) => excessOf(request, stage) ?? []);
  if (excesses.length > 0) return excesses;
  for (const command of sizes.needsOf(id).hasRanks || settings.scheduler === 'here' ? commands : []) {
    const problem = nodeProblem(command, stage);
    if (problem) return [{ command, ...problem }];
  }
  return [];
}

/** A program on the PATH may still be a script that starts them, so this is only a hint. */
export function unlaunchedRanks({ id, commands, sizes }: StageToCheck): Shortfall[] {
  const isUnlaunched = (each: Command) =>
    (sizes.requestOf(each).ranks ?? 1) > 1 && !sizes.callsLauncher(each) && !/NTASKS/.test(each.text);
  const command = sizes.needsOf(id).hasRanks
    ? commands.slice(0, COMMANDS_LOOKED_INTO).find(isUnlaunched)
    : undefined;
  const message = 'this command has ranks, but no srun or mpirun is seen to start them';
  return command ? [{ command, message, mend: 'Without one, the program runs as a single rank.' }] : [];
}

export interface LargestRequest {
  dimension: Dimension;
  amount: number;
  command: Command;
}

/** The command that asks for the most of each thing. Of one whose ranks are spread over nodes, only the time counts. */
export function largestRequests({ commands, sizes }: StageToCheck): LargestRequest[] {
  const requests = commands.map((command): Request => {
    const request = sizes.requestOf(command);
    return sizes.runsInWideJob(command) ? { seconds: request.seconds } : request;
  });
  return (Object.keys(KEYS) as Dimension[]).flatMap((dimension) => {
    const amount = largest(requests, (request) => request[dimension] ?? 0);
    const command = commands[requests.findIndex((request) => request[dimension] === amount)];
    return command && amount > 0 ? { dimension, amount, command } : [];
  });
}

function excessOf(
  { dimension, amount, command }: LargestRequest,
  stage: StageToCheck,
): Shortfall | undefined {
  const { limit = Infinity, holder, mend } = limitOf(dimension, amount, stage);
  if (amount <= limit || (dimension === 'megabytes' && learnsMemory(command, stage.settings))) {
    return undefined;
  }
  return {
    command,
    message: `this command needs ${SHOW[dimension](amount)}, but ${holder} ${SHOW[dimension](limit)}`,
    mend,
  };
}

function limitOf(dimension: Dimension, needed: number, { id, given, settings, sizes }: StageToCheck) {
  const key = KEYS[dimension];
  if (settings.scheduler === 'here') {
    const node = largestNode(sizes.allocation);
    const limits: Request = { ...node, megabytes: node.megabytes || undefined };
    return {
      limit: limits[dimension],
      holder: 'the largest node of this allocation has',
      mend: LARGER_ALLOCATION,
    };
  }
  if (settings.scheduler === 'local') {
    const limits: Request = { ...sizes.ofMachine(id, thisMachine())?.room };
    const sharing = dimension === 'cpus' ? `, or add --cpus_per_task ${needed} to let it share them` : '';
    return { limit: limits[dimension], holder: 'this machine has', mend: `Ask for less${sharing}.` };
  }
  const seconds = settings.checkpoint ? 0 : toSeconds(settings.walltime ?? '0');
  const limits: Request = { ...roomAsSet(given), seconds: seconds || undefined };
  return {
    limit: limits[dimension],
    holder: `${key} gives its ${usesPool(settings) ? 'worker' : 'job'}`,
    mend: `Ask for less, or raise ${key}. Without ${key}, the job is made large enough.`,
  };
}

const NO_RANKS: Partial<Record<Settings['scheduler'], Omit<Problem, 'place'>>> = {
  pbs: {
    message: "a command's own ntasks works only on Slurm and locally, not on PBS",
    mend: 'Write #HPC ntasks=N, which gives the whole job N ranks and runs one command at a time.',
  },
  sge: {
    message: "a command's own ntasks works only on Slurm and locally, not on Grid Engine",
    mend: 'Write #TASK cpus=N and mpirun -np N, with an sge_pe that allows MPI.',
  },
};

/** Why the command cannot be laid over the nodes that it would get. */
function nodeProblem(
  command: Command,
  { settings, sizes }: StageToCheck,
): Omit<Problem, 'place'> | undefined {
  const { scheduler, nodes_count: nodes = Infinity } = settings;
  const { ranks } = sizes.requestOf(command);
  if (scheduler === 'here') {
    if (tasksOfJob(settings) > 1 && !hasMoreTasksThanNodes(settings) && sizes.takesWholeJob(command)) {
      return {
        message: `this command would start the ${tasksOfJob(settings)} tasks of its job, and --here submits no job`,
        mend: 'Give it ranks of its own, with #TASK ntasks=N.',
      };
    }
    if (sizes.nodesFor(command) < Infinity) return undefined;
    const what = ranks
      ? `this command's ${plural(ranks, 'rank')} do not fit in`
      : 'this command fits none of';
    return {
      message: `${what} the ${plural(sizes.allocation.length, 'node')} of this allocation`,
      mend: LARGER_ALLOCATION,
    };
  }
  if (!ranks || scheduler !== 'slurm') return ranks ? NO_RANKS[scheduler] : undefined;
  if (hasMoreTasksThanNodes(settings)) {
    const key = settings.ntasks ? 'ntasks' : 'ntasks_per_node';
    return {
      message: `this command has ${plural(ranks, 'rank')} of its own, and the setting ${key} gives it those of a whole job`,
      mend: `Drop ${key}: the job is made large enough. For the ranks of every command, set command_ntasks.`,
    };
  }
  if (sizes.nodesFor(command) <= nodes) return undefined;
  return {
    message: `this command's ${ranks} ranks need ${sizes.nodesFor(command)} nodes, but nodes_count is ${nodes}`,
    mend: 'Raise nodes_count. Without it, the job is made large enough.',
  };
}
