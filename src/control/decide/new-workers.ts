// How many more workers each pool needs, and the jobs that bring them.
import { byId, groupBy, largest, sum, unique } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import { arraySize, type PlannedJob, type PlanningInput } from '../../plan/jobs.js';
import { NO_BATCH } from '../../plan/types.js';
import type { PoolRecord } from '../../record/formats/ledger-entries.js';
import type { CommandStatus, PoolState } from '../../record/rules/states.js';
import { poolSize } from '../../settings/pools.js';
import { howManyFit, shareOf } from '../../settings/requests.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import { unassignedByPool } from './pool-changes.js';
import { activeWorkers, stagesBehindPools, unassignedBatches } from './unassigned-commands.js';

interface Need {
  pool: PoolRecord;
  workers: number;
  commands: number;
  /** The jobs of batches that its first commands wait for. */
  after: number[];
}

/** `batchJobs` hold all the batches that are still to run and wait for no pool, if that is known. */
export function workersWanted(snapshot: Snapshot, batchJobs: { number: number; stage: number }[]): Need[] {
  const byPool = groupBy(
    snapshot.statuses.filter((status) => status.pooled && isUnfinished(status)),
    ({ pooled }) => pooled?.pool,
  );
  let room = roomUnderLimit(snapshot);
  return snapshot.pools.flatMap((pool) => {
    const own = byPool.get(pool.number) ?? [];
    if (pool.isClosed || pool.stop || pool.isStalled || own.length === 0) return [];
    const loadOf = loadOn(snapshot, pool);
    const ready = own.filter(({ pooled }) => pooled?.isReady && pooled.waitsIn);
    const after =
      ready.length === 0 && pool.workers.length === 0 ? jobsBefore(snapshot, byId(own, 1), batchJobs) : [];
    if (ready.length + after.length === 0) return [];

    const active = activeWorkers(snapshot, pool);
    const running = own.filter(({ state }) => state === 'running');
    const newcomers = active.filter(({ phase, journalFile }) => phase === 'pending' || !journalFile).length;
    const forNewcomers = ready.filter(({ pooled }) => {
      const { forFreshWorker, forNewJobs, fromJob = 0 } = pooled?.waitsIn ?? {};
      return forFreshWorker ?? (forNewJobs && active.every(({ job }) => job.number < fromJob));
    });
    // The first workers stay for the stages to come, so that the wait in the queue is paid once.
    const load =
      pool.workers.length === 0
        ? Math.max(loadOf(ready), widestStage(snapshot, own, loadOf))
        : loadOf([...ready, ...running]);
    const wanted = Math.max(load - active.length, loadOf(forNewcomers) - newcomers);
    const sharing = snapshot.pools.filter(({ stages }) =>
      stages.some((stage) => pool.stages.includes(stage)),
    );
    const workers = Math.min(
      wanted,
      room,
      pool.size - sum(sharing, (each) => activeWorkers(snapshot, each).length),
    );
    room -= Math.max(0, workers);
    return workers > 0
      ? {
          pool: { ...pool, retryLevel: avoidingBadNodes(snapshot, pool) },
          workers,
          commands: own.length,
          after,
        }
      : [];
  });
}

/** `max_concurrent` is for the whole run, so other pools and batches count against it. */
function roomUnderLimit(snapshot: Snapshot): number {
  const { settings, pools, tasks } = snapshot;
  // The next step must wait even for workers that take no more commands, since it would share their nodes.
  if (settings.scheduler === 'here') return tasks.some(isQueued) ? 0 : 1;
  if (settings.max_concurrent === 0) return Infinity;
  const batches =
    tasks.filter((task) => !task.job.pool && isQueued(task)).length + unassignedBatches(snapshot).length;
  return settings.max_concurrent - batches - sum(pools, (pool) => activeWorkers(snapshot, pool).length);
}

/** How many of the pool's jobs some commands would fill. */
type Load = (statuses: CommandStatus[]) => number;

function loadOn(snapshot: Snapshot, pool: PoolRecord): Load {
  const [{ settingsOf, sizes }, { stages, jobSize, retryLevel }] = [snapshot, pool];
  const nodes = workersPerTaskOf(snapshot, pool) ?? 1;
  if (!jobSize) return ({ length }) => Math.ceil(length / settingsOf(byId(stages, 1)).procs / nodes);
  const { room } = jobSize;
  const partOf = ({ command }: CommandStatus) =>
    1 / howManyFit(shareOf(sizes.requestOf(command, retryLevel), room), room);
  // Less a little, since three thirds may come to more than one.
  return (statuses) => Math.max(0, Math.ceil(sum(statuses, partOf) / nodes - 1e-6));
}

/** Undefined where a job's script is its one worker. Under `--here` even one must be started on a node by `srun`. */
function workersPerTaskOf(
  { sizes, settingsOf }: Snapshot,
  { stages, jobSize }: PoolRecord,
): number | undefined {
  const stage = byId(stages, 1);
  const { scheduler, nodes_count } = settingsOf(stage);
  const isWide = jobSize?.room.wideNodes !== undefined;
  if (scheduler === 'here') return isWide ? 1 : sizes.allocation.length;
  return !isWide && sizes.hasWorkerOnEachNode(stage) ? nodes_count : undefined;
}

function widestStage({ settingsOf }: Snapshot, statuses: CommandStatus[], loadOf: Load): number {
  return largest(
    groupBy(statuses, ({ command }) => command.stage),
    ([stage, own]) => (settingsOf(stage).serial ? 1 : loadOf(own)),
  );
}

function jobsBefore(
  snapshot: Snapshot,
  { command }: CommandStatus,
  batchJobs: { number: number; stage: number }[],
): number[] {
  const { after } = byId(snapshot.run.plan.stages, command.stage);
  const behind = stagesBehindPools(snapshot);
  return after.some((stage) => behind.has(stage))
    ? []
    : batchJobs.flatMap(({ number, stage }) => (after.includes(stage) ? number : []));
}

/** A node is cleared of suspicion when a command that failed there has failed elsewhere too. */
function avoidingBadNodes({ statusOf }: Snapshot, { workers, retryLevel }: PoolState) {
  const unhealthyNodes = workers
    .flatMap(({ workerFiles = [] }) => workerFiles)
    .flatMap((journalFile) => {
      const { why, suspects = [] } = journalFile?.departure ?? {};
      const isBad =
        why === 'unhealthy' || (why === 'broken' && suspects.every((id) => statusOf(id).state !== 'failed'));
      return isBad && journalFile?.header ? journalFile.header.node : [];
    });
  return unhealthyNodes.length > 0 ? { ...retryLevel, unhealthyNodes: unique(unhealthyNodes) } : retryLevel;
}

/** A dry run opens no pool, and shows the first workers of each. */
function firstWorkers(snapshot: Snapshot): Need[] {
  return unassignedByPool(snapshot).map(([pool, unassigned]) => {
    const settings = snapshot.settingsOf(byId(pool.stages, 1));
    const workers = Math.min(poolSize(settings), widestStage(snapshot, unassigned, loadOn(snapshot, pool)));
    return { pool, workers, commands: unassigned.length, after: [] };
  });
}

/** A quota only means fewer workers. */
export function planWorkerJobs(
  snapshot: Snapshot,
  planningInput: PlanningInput,
  batchJobs: PlannedJob[],
  { allFit, dry }: { allFit: boolean; dry: boolean },
): PlannedJob[] {
  const { firstNumber, open, arrays, settingsOf, quotasOf } = planningInput;
  const jobs: PlannedJob[] = [];
  const needs = dry ? firstWorkers(snapshot) : workersWanted(snapshot, allFit ? [...open, ...batchJobs] : []);
  for (const { pool, workers, commands, after } of needs) {
    const { stages, retryLevel } = pool;
    const [stage, generation] = [byId(stages, 1), firstNumber + batchJobs.length + jobs.length];
    const used = sum([...batchJobs, ...jobs], ({ batches }) => batches.length);
    const most = arraySize({ array: true, ...settingsOf(stage), serial: false }, workers, planningInput) ?? 1;
    for (
      let left = Math.min(workers, ...quotasOf(stage).map(({ room }) => room - used));
      left > 0;
      left -= most
    ) {
      const [number, count] = [firstNumber + batchJobs.length + jobs.length, Math.min(left, most)];
      jobs.push({
        number,
        stage,
        retryLevel,
        size: pool.jobSize,
        batches: Array.from({ length: count }, () => ({ batch: NO_BATCH, commands: [], retryLevel })),
        array: count >= Math.max(2, arrays.least),
        afterok: [],
        afterany: after.map((job) => ({ job })),
        pool: {
          number: pool.number,
          stages,
          generation,
          commands: number === generation ? commands : 0,
          workersPerTask: workersPerTaskOf(snapshot, pool),
        },
      });
    }
  }
  return jobs;
}

/** How many pools have work, no worker, and none among these jobs. */
export function poolsLeftOut(snapshot: Snapshot, jobs: PlannedJob[]): number {
  const isServed = ({ number }: PoolRecord) =>
    jobs.some(({ pool }) => pool?.number === number) || byId(snapshot.pools, number).workers.some(isQueued);
  return workersWanted(snapshot, []).filter(({ pool }) => !isServed(pool)).length;
}
