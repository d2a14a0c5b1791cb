// Keeps the pools' queues in step with the run: adds what needs a job, and ends workers and pools that are not needed.
import { byId, entryOf, groupBy, largest, unique } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import { largestOf } from '../../plan/job-size.js';
import { isProvisional } from '../../plan/provisional.js';
import type { LedgerEntry, PoolRecord } from '../../record/formats/ledger-entries.js';
import type { QueueEntry } from '../../record/formats/queue-entries.js';
import { Epochs } from '../../record/rules/epochs.js';
import type { CommandStatus, PoolState, TaskState } from '../../record/rules/states.js';
import { jobSettingsOf, usesPool } from '../../settings/pools.js';
import type { Request } from '../../settings/requests.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { Action } from './actions.js';
import { expectedCommands } from './growth.js';
import { noteEndedByUs } from './stale-jobs.js';
import { activeWorkers, rangesOf } from './unassigned-commands.js';

export function poolChanges(snapshot: Snapshot): Action[] {
  const claims = claimsOfUnwanted(snapshot);
  if (claims.length > 0) return claims;
  const outdated = dismiss(unique([...outdatedWorkers(snapshot), ...shortHandedSteps(snapshot)]));
  if (outdated.length > 0) return outdated;
  const additions = unassignedByPool(snapshot).flatMap(([pool, unassigned]) =>
    addToPool(snapshot, pool, unassigned),
  );
  return additions.length > 0
    ? additions
    : snapshot.pools.flatMap((pool) => (pool.isClosed ? [] : shrink(snapshot, pool)));
}

/** A withdrawn or stopped command cannot be taken out of a queue, so we claim it. What else that claims needs a job again. */
function claimsOfUnwanted({ withdrawnButLive, statuses, pools }: Snapshot): Action[] {
  const unwanted = [...withdrawnButLive, ...statuses.filter(({ mayStillStart }) => mayStillStart)];
  const waiting = unwanted.flatMap(({ command: { id }, pooled }) =>
    pooled?.waitsIn
      ? { id, pool: pooled.pool, entry: byId(pools, pooled.pool).places[id]?.queueEntry ?? 0 }
      : [],
  );
  return [...groupBy(waiting, ({ pool, entry }) => `${pool} ${entry}`).values()].map((alike) => {
    const { pool, entry } = byId(alike, 1);
    return { type: 'claim', pool, entry, commands: alike.map(({ id }) => id) };
  });
}

/** The commands that need a job in pooled stages, each with its pool, which may be one that is yet to open. */
export function unassignedByPool(snapshot: Snapshot): [PoolRecord, CommandStatus[]][] {
  const { run, statuses, ledger, sizes } = snapshot;
  const sharingOf = sharingStages(snapshot);
  const overrides = JSON.stringify({ ...ledger.overrides.given, workers: undefined });
  const pools = snapshot.pools.map((pool): PoolRecord => ({ ...pool }));
  const poolFor = ({ command, retryLevel, pooled }: CommandStatus) => {
    const own = pooled && byId(pools, pooled.pool);
    if (own && !own.isClosed) return own;
    const sharing = sharingOf.get(command.stage) ?? [];
    const stages = sharing.filter((id) => !isProvisional(run.plan, byId(run.plan.stages, id)));
    // A pool that was opened before the plan grew has only the first of these stages.
    const keyOf = (pool: Omit<PoolRecord, 'number'>) =>
      JSON.stringify([pool.stages[0], pool.retryLevel, pool.overrides, pool.jobSize]);
    // Workers are large enough for the commands that are still to come.
    const jobSize = sizes.ofPool(sharing, retryLevel, sizes.isWide(command, retryLevel));
    const wanted = { stages, retryLevel, overrides, jobSize };
    const isOpen = ({ isClosed, number }: PoolRecord) => !isClosed && !snapshot.pools[number - 1]?.stop;
    const found = pools.find((pool) => isOpen(pool) && keyOf(pool) === keyOf(wanted));
    if (!found) return byId(pools, pools.push({ number: pools.length + 1, ...wanted }));
    found.stages = stages;
    return found;
  };
  const unassigned = statuses.filter(({ needsJob, command }) => needsJob && sharingOf.has(command.stage));
  const alike = groupBy(
    unassigned,
    ({ command, retryLevel, pooled }) =>
      `${command.stage} ${pooled?.pool} ${sizes.isWide(command, retryLevel)} ${retryLevel.mem} ${retryLevel.walltime} ${retryLevel.megabytes} ${retryLevel.seconds}`,
  );
  return [...groupBy(alike.values(), (some) => poolFor(byId(some, 1)))].map(([pool, lists]) => [
    pool,
    lists.flat(),
  ]);
}

/** For each pooled stage, the consecutive stages that ask for the same resources. Packed ones need not be consecutive, nor those of a run that grows. */
function sharingStages({ run, settingsOf, sizes }: Snapshot): Map<number, number[]> {
  const [sharing, packed] = [new Map<number, number[]>(), new Map<string, number[]>()];
  const keyOf = (stage: number) => `${jobSettingsOf(settingsOf(stage))} ${sizes.hasWorkerOnEachNode(stage)}`;
  for (const { id } of run.plan.stages.filter((stage) => usesPool(settingsOf(stage.id)))) {
    const before = sharing.get(id - 1);
    const isAlike = before && keyOf(id - 1) === keyOf(id);
    const stages = sizes.isPacked(id)
      ? entryOf(packed, sizes.poolKeyOf(id), () => [])
      : run.growth
        ? entryOf(packed, keyOf(id), () => [])
        : isAlike
          ? before
          : [];
    stages.push(id);
    sharing.set(id, stages);
  }
  return sharing;
}

/** Commands whose requests are within about a fifth of each other go in one queue entry, which asks for the largest. */
function classOf({ megabytes = 1, seconds = 1, ...others }: Request): unknown {
  return [others, ...[megabytes, seconds].map((amount) => Math.ceil(4 * Math.log2(amount)))];
}

/** The ledger goes first: a command that it gives to a pool, and that no queue entry names, needs a job again. */
function addToPool(snapshot: Snapshot, pool: PoolRecord, unassigned: CommandStatus[]): Action[] {
  const { nextNumber: fromJob, epochs, settingsOf } = snapshot;
  const { number, retryLevel } = pool;
  const isNew = ({ pooled }: CommandStatus) => pooled?.pool !== number;
  const state = snapshot.pools[number - 1];
  const entries: LedgerEntry[] = state ? [] : [{ type: 'pool', pool }];
  if (state && state.stages.length < pool.stages.length) {
    entries.push({ type: 'pool_grew', number, stages: pool.stages });
  }
  if (unassigned.some(isNew)) {
    entries.push({
      type: 'pooled',
      pool: number,
      commands: rangesOf(unassigned.filter(isNew)),
      retryLevel,
      fromJob,
    });
  }

  const requestOf = ({ command }: CommandStatus) => snapshot.sizes.requestOf(command, retryLevel);
  const kinds = groupBy(unassigned, (status) =>
    JSON.stringify([
      status.command.stage,
      isNew(status),
      status.pooled?.comesBack,
      pool.jobSize && classOf(requestOf(status)),
    ]),
  );
  const queueEntries = [...kinds.values()].map((alike): QueueEntry => {
    const first = byId(alike, 1);
    const { stage } = first.command;
    const singly = settingsOf(stage).serial || alike.some(({ command }) => command.needs) || undefined;
    return {
      stage,
      commands: rangesOf(alike),
      fromJob,
      singly,
      request: pool.jobSize && largestOf(alike.map(requestOf)),
      forNewJobs: alike.some(({ command }) => epochs.wasInvalidatedLive(command.id)) || undefined,
      returned: !isNew(first) || undefined,
      ...first.pooled?.comesBack,
    };
  });
  return [
    { type: 'record', entries },
    { type: 'add-to-queue', pool: number, known: state?.queueEntries.length ?? 0, queueEntries },
  ];
}

/** They were sent before an invalidation, and would start its dependants on the old result. */
function outdatedWorkers(snapshot: Snapshot): TaskState[] {
  const { epochs, orders, run, pools } = snapshot;
  const withReason = (reason: string) => epochs.invalidations.filter(({ why }) => why === reason);
  const ofDependants = new Epochs(withReason('prerequisite'));
  // The dependants of a retried command keep their results, so no entry names them.
  const ofRetries = largest(withReason('retry'), ({ epoch }) => epoch);
  const epochOf = (stage: number) => {
    const { after, serial } = byId(orders, stage);
    const own = ofDependants.ofSpan(byId(run.plan.stages, stage).commands);
    return after.length > 0 || serial ? Math.max(own, ofRetries) : own;
  };
  // A plan that grows may yet give any pool a command that rests on any result.
  const ofAll = run.growth ? largest(epochs.invalidations, ({ epoch }) => epoch) : 0;
  return pools.flatMap((pool) => {
    const epoch = Math.max(ofAll, largest(pool.stages, epochOf));
    return activeWorkers(snapshot, pool).filter(({ job }) => job.number < epoch);
  });
}

/**
 * Under `--here`: steps of which some workers have left for lack of work. The others are about to, and would leave
 * nodes idle if they took new work alone. A new step has them all again.
 */
function shortHandedSteps(snapshot: Snapshot): TaskState[] {
  const isShortHanded = ({ job, workerFiles = [] }: TaskState) =>
    job.scheduler === 'here' &&
    workerFiles.some((file) => file?.departure?.why === 'done' || file?.departure?.why === 'idle');
  return snapshot.pools.flatMap((pool) => activeWorkers(snapshot, pool).filter(isShortHanded));
}

function shrink(snapshot: Snapshot, pool: PoolState): Action[] {
  const own = snapshot.statuses.filter(
    (status) => status.pooled?.pool === pool.number && isUnfinished(status),
  );
  const isOver = own.length === 0 || !usesPool(snapshot.settingsOf(byId(pool.stages, 1)));
  if (pool.workers.every(({ phase }) => phase === 'ended')) {
    return isOver && !pool.stop && !pool.hasLiveCopy ? [{ type: 'close-pool', pool: pool.number }] : [];
  }

  const sharing = sharingStages(snapshot).get(byId(pool.stages, 1)) ?? [];
  const expectsMore = expectedCommands(snapshot).some(({ command }) => sharing.includes(command.stage));
  const active = activeWorkers(snapshot, pool);
  const pending = active.filter(({ phase }) => phase === 'pending');
  const extra = [...active.filter(({ phase }) => phase !== 'pending'), ...pending].slice(
    own.length > 0 || expectsMore ? pool.size : 0,
  );
  return dismiss(
    expectsMore || own.some(({ pooled }) => pooled?.waitsIn) ? extra : [...new Set([...extra, ...pending])],
  );
}

/** They finish what they are running, and start nothing more. */
function dismiss(tasks: TaskState[]): Action[] {
  if (tasks.length === 0) return [];
  return [
    ...noteEndedByUs(tasks),
    { type: 'dismiss', tasks },
    { type: 'cancel', tasks: tasks.filter(({ phase }) => phase === 'pending') },
  ];
}
