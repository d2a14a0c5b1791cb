// Reads a snapshot for what must be submitted, and what may be waited for.
import { byId, groupBy, toRanges } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import type { OpenJob } from '../../plan/dependencies.js';
import type { UnassignedBatch } from '../../plan/jobs.js';
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import {
  type CommandStatus,
  leftByItself,
  mayStillRun,
  type PoolState,
  type TaskState,
} from '../../record/rules/states.js';
import { usesPool } from '../../settings/pools.js';
import type { RetryLevel } from '../../settings/requests.js';
import { isQueued, type Snapshot, statusesOf } from '../observe/snapshot.js';

export function rangesOf(statuses: CommandStatus[]): string {
  return toRanges(statuses.map(({ command }) => command.id).sort((a, b) => a - b));
}

export function wantsFor(
  statuses: CommandStatus[],
  fromJob: number,
  change = (retryLevel: RetryLevel) => retryLevel,
): LedgerEntry[] {
  return [...groupBy(statuses, ({ retryLevel }) => JSON.stringify(retryLevel)).values()].map((alike) => ({
    type: 'want',
    commands: rangesOf(alike),
    retryLevel: change(byId(alike, 1).retryLevel),
    fromJob,
  }));
}

/** Commands of one batch go together, with the most that any of them needs. */
export function unassignedBatches(snapshot: Snapshot, dry = false): UnassignedBatch[] {
  const { statuses, run, settingsOf } = snapshot;
  const leftOut = dry ? new Set<number>() : stagesBehindPools(snapshot);
  for (const { id } of run.plan.stages) if (usesPool(settingsOf(id))) leftOut.add(id);
  const batches: UnassignedBatch[] = [];
  if (!dry && poolsFillLimit(snapshot)) return batches;
  for (const { command, needsJob, retryLevel } of statuses) {
    if (!needsJob || leftOut.has(command.stage)) continue;
    const last = batches.at(-1);
    if (last?.batch !== command.batch) {
      batches.push({ batch: command.batch, commands: [command.id], retryLevel });
      continue;
    }
    last.commands.push(command.id);
    if (retryLevel !== last.retryLevel) last.retryLevel = mostOf(last.retryLevel, retryLevel);
  }
  for (const each of snapshot.sizes.areStated ? batches : []) {
    each.size = snapshot.sizes.ofBatch(each.commands, each.retryLevel);
  }
  return batches;
}

/** Batches keep to `max_concurrent` among themselves, so they wait until no worker counts against it. */
function poolsFillLimit(snapshot: Snapshot): boolean {
  return (
    snapshot.settings.max_concurrent > 0 &&
    snapshot.pools.some((pool) => activeWorkers(snapshot, pool).length > 0)
  );
}

/** Those that will take commands, now or once their job starts. */
export function activeWorkers({ ledger }: Snapshot, { workers }: PoolState): TaskState[] {
  const hasLeft = (task: TaskState) => task.phase !== 'pending' && leftByItself(task);
  return workers.filter((task) => isQueued(task) && !hasLeft(task) && !ledger.endedByUs.has(task.id));
}

/** No job stands for a pool's work, so batches behind one are submitted only when that work is over. */
export function stagesBehindPools({ run: { plan }, statuses, settingsOf, pools }: Snapshot): Set<number> {
  const behind = new Set<number>();
  const poolStages = new Set(plan.order.filter((id) => usesPool(settingsOf(id))));
  for (const status of statuses) {
    const { stage } = status.command;
    const isInPool = status.pooled !== undefined && !byId(pools, status.pooled.pool).isClosed;
    if (isUnfinished(status) && (isInPool || (status.needsJob && poolStages.has(stage)))) behind.add(stage);
  }
  for (const id of plan.order) {
    if (byId(plan.stages, id).after.some((other) => behind.has(other))) behind.add(id);
  }
  return behind;
}

function mostOf(a: RetryLevel, b: RetryLevel): RetryLevel {
  const more = (x = 0, y = 0) => Math.max(x, y) || undefined;
  const unhealthyNodes =
    (a.unhealthyNodes?.length ?? 0) > (b.unhealthyNodes?.length ?? 0) ? a.unhealthyNodes : b.unhealthyNodes;
  const [megabytes, seconds] = [more(a.megabytes, b.megabytes), more(a.seconds, b.seconds)];
  return {
    mem: more(a.mem, b.mem),
    walltime: more(a.walltime, b.walltime),
    megabytes,
    seconds,
    unhealthyNodes,
  };
}

export function openJobs(snapshot: Snapshot): OpenJob[] {
  return [...groupBy(snapshot.tasks, ({ job }) => job)].flatMap(([job, tasks]) => {
    const open = tasks.filter((task) => isQueued(task) && mayStillRun(task));
    if (open.length === 0) return [];
    const mayPass = (task: TaskState) =>
      task.ending === undefined &&
      statusesOf(snapshot, task).every(
        (status) =>
          status.task === task &&
          !status.needsJob &&
          !status.command.standing &&
          (isDone(status) || isUnfinished(status) || status.ignored),
      );
    return {
      number: job.number,
      stage: job.stage,
      array: job.array,
      clean: tasks.every(mayPass),
      tasks: open.map(({ batch, index }) => ({ batch, index })),
    };
  });
}
