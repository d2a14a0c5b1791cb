// Warns of jobs that would hold nodes, or the CPUs of tasks, which nothing uses.
import { byId, largest, sum } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { namesLauncher } from '../../common/launchers.js';
import { plural } from '../../common/words.js';
import { commandsOf } from '../../plan/build.js';
import type { Sizes } from '../../plan/sizes.js';
import type { Command, Plan } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import { givesTasksToCommands, hasMoreTasksThanNodes, tasksOfJob } from '../../settings/ranks.js';
import type { Settings } from '../../settings/table.js';

/** A hint is for what may well be meant, and so never stops a run. */
type Finding = Omit<Problem, 'place'> & { isHint?: true };

export function findIdleNodes(plan: Plan, layers: Layer[], sizes: Sizes, diagnostics: Diagnostics): void {
  const settingsOf = (stage: number) => resolveSettings(byId(layers, stage).given);
  for (const stage of plan.stages) {
    const settings = settingsOf(stage.id);
    if (!givesTasksToCommands(settings) || tasksOfJob(settings) === 1) continue;
    const pooled = () =>
      plan.stages.flatMap((each) => (usesPool(settingsOf(each.id)) ? commandsOf(plan, each) : []));
    const finding =
      usesPool(settings) && sizes.hasWorkerOnEachNode(stage.id)
        ? tooFewCommands(pooled(), settings, sizes)
        : withOneWorker(commandsOf(plan, stage), settings, sizes);
    if (!finding) continue;
    const [{ origins }, { isHint, ...problem }] = [byId(layers, stage.id), finding];
    const place = origins.nodes_count ?? origins.ntasks ?? origins.ntasks_per_node;
    (isHint ? (diagnostics.hints ??= []) : diagnostics.warnings).push({ place, ...problem });
  }
}

function tooFewCommands(
  commands: Command[],
  { nodes_count: nodes = 1 }: Settings,
  sizes: Sizes,
): Finding | undefined {
  const filled = sum(commands, (command) => (command.list ? Infinity : sizes.nodesFor(command)));
  if (filled >= nodes) return undefined;
  return {
    message: `nodes_count=${nodes}, but the pool's commands can fill only ${plural(filled, 'node')}`,
    mend: 'Ask for fewer.',
  };
}

/** For a job whose commands all start on its first node. */
function withOneWorker(commands: Command[], settings: Settings, sizes: Sizes): Finding | undefined {
  const { nodes_count: nodes = 1, scheduler } = settings;
  const taker = commands.find((command) => sizes.takesWholeJob(command));
  if (!taker) {
    const ranks = largest(commands, (command) => sizes.requestOf(command).ranks ?? 0);
    if (ranks === 0) return withNoLauncher(settings);
    const message = `nodes_count=${nodes}, but no command has more than ${plural(ranks, 'rank')}`;
    return ranks < nodes ? { message, mend: 'Ask for fewer nodes.' } : undefined;
  }
  if (!usesPool(settings) || scheduler !== 'slurm' || hasMoreTasksThanNodes(settings)) return undefined;
  const mend = 'Give that command #TASK ntasks=N, and the pool runs a worker on every node.';
  if (!commands.every((command) => sizes.takesWholeJob(command) || sizes.isWide(command))) {
    const message = `the command on line ${taker.line} starts the tasks of a whole job, so the pool's other commands all run on its first node`;
    return { message, mend };
  }
  const message = `a file that line ${taker.line} names calls srun or mpirun, so the pool leaves all nodes but the first to that`;
  return namesLauncher(taker.text) ? undefined : { message, mend, isHint: true };
}

function withNoLauncher(settings: Settings): Finding {
  const { nodes_count: nodes = 1, scheduler } = settings;
  if (hasMoreTasksThanNodes(settings)) {
    return {
      message: `each job has ${tasksOfJob(settings)} tasks, but no command calls srun or mpirun, so all but one would be idle`,
      mend: 'To run several commands at once, set procs in place of the tasks.',
    };
  }
  return {
    message: `nodes_count=${nodes}, but no command calls srun or mpirun, so ${plural(nodes - 1, 'node')} of each job would be idle`,
    mend:
      scheduler === 'slurm'
        ? 'Add workers=1: a pool runs commands on every node of its job.'
        : 'Drop it: only on Slurm does a pool run commands on every node of its job.',
  };
}
