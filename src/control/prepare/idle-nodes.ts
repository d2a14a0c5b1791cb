// Warns of jobs that would hold nodes, or the CPUs of tasks, which nothing uses.
import { byId, sum } from '../../common/collections.js';
import { type Problem, tolerantly } from '../../common/errors.js';
import { namesLauncher } from '../../common/launchers.js';
import { plural } from '../../common/words.js';
import { commandsOf } from '../../plan/build.js';
import type { Sizes } from '../../plan/sizes.js';
import type { Command, Plan } from '../../plan/types.js';
import { readBytes, statOf } from '../../record/shared-files.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import { hasMoreTasksThanNodes, isForOneProgram, tasksOfJob } from '../../settings/ranks.js';
import type { Settings } from '../../settings/table.js';

const SCRIPT_BYTES = 1 << 16;
const COMMANDS_LOOKED_INTO = 20;

export function idleNodeWarnings(plan: Plan, layers: Layer[], sizes: Sizes): Problem[] {
  const isPooled = (stage: number) => usesPool(resolveSettings(byId(layers, stage).given));
  return plan.stages.flatMap((stage) => {
    const { given, origins } = byId(layers, stage.id);
    const settings = resolveSettings(given);
    const { scheduler, launcher, nodes_count: nodes = 1 } = settings;
    const isLaidOut = nodes > 1 || isForOneProgram(settings);
    if (!isLaidOut || !(scheduler === 'pbs' || (scheduler === 'slurm' && launcher !== 'srun'))) return [];
    const place = origins.nodes_count ?? origins.ntasks ?? origins.ntasks_per_node;
    const commands = commandsOf(plan, stage);

    if (usesPool(settings) && sizes.workersInJob(stage.id) > 1) {
      const pooled = plan.stages.filter(({ id }) => isPooled(id)).flatMap((each) => commandsOf(plan, each));
      const filled = sum(pooled, (command) => (command.list ? Infinity : sizes.nodesFor(command)));
      const message = `nodes_count=${nodes}, but the pool's commands can fill only ${plural(filled, 'node')}`;
      return filled < nodes ? { place, message, mend: 'Ask for fewer.' } : [];
    }
    // A batch spreads ranks over its nodes. A pool that keeps to one worker has room for them on its own node alone.
    const usesNodes = (command: Command) =>
      sizes.requestOf(command).ranks
        ? !usesPool(settings) || sizes.isWide(command)
        : namesLauncher(command.text);
    const taker =
      usesPool(settings) && !hasMoreTasksThanNodes(settings) && sizes.firstToTakeWholeJob(stage.id);
    if (taker && scheduler === 'slurm' && !commands.every(usesNodes)) {
      return {
        place,
        message: `the command on line ${taker.line} starts the tasks of a whole job, so its pool runs on one node, and the others are idle in between`,
        mend: 'Give that command #TASK ntasks=N, or a stage of its own.',
      };
    }
    const isUsed =
      commands.some(usesNodes) || commands.slice(0, COMMANDS_LOOKED_INTO).some(namesScriptWithLauncher);
    return isUsed ? [] : { place, ...unusedWords(settings) };
  });
}

function unusedWords(settings: Settings): Omit<Problem, 'place'> {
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

function namesScriptWithLauncher({ text }: Command): boolean {
  return text.split(/[\s;&|<>()"']+/).some((word) => {
    const start = tolerantly(() => statOf(word)?.target.isFile() && readBytes(word, 0, SCRIPT_BYTES));
    return start && !start.includes(0) && namesLauncher(start.toString());
  });
}
