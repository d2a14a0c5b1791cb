// What a plan that can still grow is waiting for.

import { byId, fromRanges, unique } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import { writtenId } from '../../plan/written-stages.js';
import type { CommandStatus } from '../../record/rules/states.js';
import type { Snapshot } from '../observe/snapshot.js';

/** The commands at whose end it may grow. */
export function awaitedCommands({ run, statuses, statusOf }: Snapshot): CommandStatus[] {
  if (!run.growth) return [];
  const lists = statuses.flatMap(({ state, command }) =>
    state === 'pending' && command.list ? command.list.producers : [],
  );
  const producers = unique(unique(lists).flatMap(fromRanges)).map(statusOf);
  const withdrawn = fromRanges(run.growth.awaitedWithdrawn).map(statusOf);
  return [...producers.filter((status) => isUnfinished(status) && !status.command.standing), ...withdrawn];
}

/** The provisional commands that may yet be run. */
export function expectedCommands({ run, statuses }: Snapshot): CommandStatus[] {
  return run.growth ? statuses.filter(({ state, command }) => state === 'pending' && command.standing) : [];
}

/** The batches' jobs after which it can next grow. Later ones must not hold that up. */
export function jobsToGrowAfter<Job extends { number: number; stage: number }>(
  snapshot: Snapshot,
  jobs: Job[],
): Job[] {
  const stages = new Set(
    awaitedCommands(snapshot).flatMap(({ command, pooled }) => (pooled ? [] : command.stage)),
  );
  const { order, stages: all } = snapshot.run.plan;
  const first = order.find((stage) => stages.has(stage));
  const isOfFirst = (stage: number) =>
    first !== undefined && writtenId(byId(all, stage)) === writtenId(byId(all, first));
  return jobs.filter(({ stage }) => stages.has(stage) && isOfFirst(stage));
}
