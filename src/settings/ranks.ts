// How the ranks of a command, or the tasks of a job, are laid over nodes.
import { largest, sum } from '../common/collections.js';
import type { Given, Settings } from './table.js';

export interface NodeSize {
  cpus: number;
  /** 0 where nobody knows. */
  megabytes: number;
  gpus: number;
}

/** A request or a share. Its amounts are for all its ranks together. A guess at its memory rules out no node. */
type Amounts = Partial<NodeSize> & { ranks?: number; isGuess?: true };

/** How many of its ranks the node holds. */
export function ranksOn(
  node: NodeSize,
  { ranks = 1, cpus = ranks, megabytes, gpus, isGuess }: Amounts,
): number {
  const fitting = (has: number, needs = 0) => (needs > 0 ? Math.floor((has * ranks) / needs) : Infinity);
  return Math.min(
    fitting(node.cpus, cpus),
    fitting(node.megabytes || Infinity, isGuess ? 0 : megabytes),
    fitting(node.gpus, gpus),
  );
}

export function fitsOn(node: NodeSize, amounts: Amounts): boolean {
  return ranksOn(node, amounts) >= (amounts.ranks ?? 1);
}

/** How many such nodes its ranks need. It is 1 too where not even one rank fits, which more nodes would not mend. */
export function nodesFor(amounts: Amounts, node: NodeSize): number {
  return Math.ceil((amounts.ranks ?? 1) / (ranksOn(node, amounts) || Infinity)) || 1;
}

/** The first of the nodes that together hold all its ranks. Undefined if they do not. */
export function firstToHold<Node extends NodeSize>(nodes: Node[], amounts: Amounts): Node[] | undefined {
  const useful = nodes.filter((node) => ranksOn(node, amounts) > 0);
  let held = 0;
  const last = useful.findIndex((node) => (held += ranksOn(node, amounts)) >= (amounts.ranks ?? 1));
  return last < 0 ? undefined : useful.slice(0, last + 1);
}

/** How many of its ranks run on each node, as evenly as their sizes allow. Nodes that are too small still get them all. */
export function dealRanks(nodes: NodeSize[], amounts: Amounts): number[] {
  const { ranks = 1 } = amounts;
  const fitting = nodes.map((node) => Math.min(ranks, ranksOn(node, amounts)));
  const lacking = Math.max(0, ranks - sum(fitting, (count) => count));
  const counts = fitting.map((count) => count + Math.ceil(lacking / nodes.length));
  for (let spare = sum(counts, (count) => count) - ranks; spare > 0; spare--) {
    const most = largest(counts, (count) => count);
    counts[counts.lastIndexOf(most)] = most - 1;
  }
  return counts;
}

type JobTasks = Pick<Given, 'nodes_count' | 'ntasks' | 'ntasks_per_node'>;

/** How many tasks a job asks for. One that does not say has one on each node. */
export function tasksOfJob({
  nodes_count: nodes = 1,
  ntasks,
  ntasks_per_node: perNode = 1,
}: JobTasks): number {
  return ntasks ?? nodes * perNode;
}

export function hasMoreTasksThanNodes(job: JobTasks): boolean {
  return tasksOfJob(job) > (job.nodes_count ?? 1);
}

/** Whether the tasks that its jobs ask for are there for the commands' own `srun` or `mpirun`. */
export function givesTasksToCommands({ scheduler, launcher }: Settings): boolean {
  return scheduler === 'pbs' || (scheduler === 'slurm' && launcher !== 'srun');
}

/** Every command's `srun` or `mpirun` takes all the tasks of such a job, so they go one at a time. */
export function isLaidOutForOneCommand(settings: Settings): boolean {
  return givesTasksToCommands(settings) && hasMoreTasksThanNodes(settings);
}
