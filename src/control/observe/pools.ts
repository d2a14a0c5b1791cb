// Joins each pool's queue with what the scheduler says of its workers.
import { fromRanges, groupBy, largest } from '../../common/collections.js';
import { isFollowUp, type Ledger, type PoolRecord } from '../../record/ledger.js';
import type { PoolPaths, RunPaths } from '../../record/paths.js';
import { readClaims } from '../../record/pool/claims.js';
import { workerName, type WorkerTurn } from '../../record/pool/journals.js';
import { readLots } from '../../record/pool/lots.js';
import type { Evidence, PoolState, TaskState } from '../../record/states.js';
import { seemsLive } from '../../record/turns.js';
import { poolSize } from '../../settings/pools.js';
import type { Settings } from '../../settings/table.js';

/** How many generations of workers in a row may end without starting a command. */
const MOST_IN_VAIN = 2;

export function observePools(
  paths: RunPaths,
  ledger: Ledger,
  tasks: TaskState[],
  turns: WorkerTurn[],
  settingsOf: (stage: number) => Settings,
): PoolState[] {
  const wasCancelledByHand = (task: TaskState) => wasCancelled(task) && !ledger.dismissed.has(task.id);
  const followUp = tasks.findLast(({ job }) => isFollowUp(job));
  return ledger.pools.map((pool) => {
    const settings = settingsOf(pool.stages[0] ?? 1);
    const workers = tasks.filter(({ job }) => job.pool?.number === pool.number);
    const cancelled = workers.filter(wasCancelledByHand).length;
    const size = Math.max(0, poolSize(settings) - cancelled);
    const inVain = endedInVain(
      workers.filter((task) => !wasCancelled(task) && !ledger.dismissed.has(task.id)),
      turns,
    );
    // One that says why it left tells more than one that never found a node.
    const last = inVain.flat().findLast(({ turn }) => turn?.departure?.detail) ?? inVain.at(-1)?.at(-1);
    const isStalled =
      inVain.length >= (last?.turn?.departure?.why === 'unhealthy' ? settings.retry_steps + 1 : MOST_IN_VAIN);

    const state = { ...pool, ...readQueue(paths.pool(pool.number), pool), workers, size, isStalled };
    if (pool.isClosed || workers.some(({ phase }) => phase !== 'ended')) return state;
    // `scancel -u` takes the follow-up job too, and nothing may come back after it.
    const isCalledOff =
      cancelled > 0 && (size === 0 || (followUp?.ending === 'cancelled' && wasCancelledByHand(followUp)));
    if (isCalledOff) return { ...state, stop: { state: 'cancelled' } };
    return isStalled && last ? { ...state, stop: failureOf(last) } : state;
  });
}

/** Not every scheduler remembers a cancel, so a job that was told to stop or never started counts too. */
function wasCancelled({ phase, ending, turn, scriptRan, job }: TaskState): boolean {
  if (phase !== 'ended') return false;
  if (ending) return ending === 'cancelled';
  return turn
    ? turn.departure?.why === 'signal'
    : !isFollowUp(job) && !scriptRan && job.scheduler !== 'slurm';
}

/** The generations that were submitted after the pool last started a command, and have ended. */
function endedInVain(workers: TaskState[], turns: WorkerTurn[]): TaskState[][] {
  const jobs = new Set(workers.map(({ job }) => job.number));
  const lastStart = largest(turns, ({ header, entries }) =>
    jobs.has(header?.job ?? 0) ? (entries.findLast((entry) => entry.type === 'start')?.time ?? 0) : 0,
  );
  const hasWorked = ({ turn }: TaskState) => turn?.entries.some(({ type }) => type === 'start');
  return [...groupBy(workers, ({ job }) => job.pool?.generation).values()].filter((generation) =>
    generation.every((task) => task.phase === 'ended' && task.job.time > lastStart && !hasWorked(task)),
  );
}

function failureOf({ turn, ending, output }: TaskState): PoolState['stop'] {
  const { why, detail, log } = turn?.departure ?? {};
  return {
    state: 'failed',
    reason:
      why === 'unhealthy'
        ? 'node_failure'
        : ending === 'cancelled' || ending === 'dependency'
          ? 'setup'
          : (ending ?? 'setup'),
    detail: detail ?? 'one worker after another ended without starting a command',
    log: log ?? output,
  };
}

function readQueue(
  paths: PoolPaths,
  { isClosed }: PoolRecord,
): Pick<PoolState, 'lots' | 'places' | 'lastClaimedJob'> {
  const lots = readLots(paths);
  const claims = groupBy(isClosed ? [] : readClaims(paths), ([lot]) => lot);
  const places: PoolState['places'] = [];
  lots.forEach(({ commands }, index) => {
    const [ids, unclaimed] = [fromRanges(commands), { lot: index + 1 }];
    for (const id of ids) places[id] = unclaimed;
    for (const [lot, { start, end, owner }] of claims.get(index + 1) ?? []) {
      const claimed = { lot, owner };
      for (const id of ids.slice(start, end)) places[id] = claimed;
    }
  });
  return {
    lots,
    places,
    lastClaimedJob: largest(lots.entries(), ([index, { fromJob }]) =>
      (isClosed ?? claims.has(index + 1)) ? fromJob : 0,
    ),
  };
}

/** A worker is gone when the scheduler says so and it has fallen silent. Neither is enough alone. */
export function workerLookup(
  tasks: TaskState[],
  turnsByWorker: Map<string, WorkerTurn[]>,
  askedAt: number,
): Evidence['workerOf'] {
  const workers = new Map<string, ReturnType<Evidence['workerOf']>>();
  for (const task of tasks) {
    for (const turn of turnsByWorker.get(workerName(task.job.number, task.index)) ?? []) {
      // A turn that began after the scheduler was asked belongs to a job that has just started.
      const wasRequeued =
        turn !== task.turn || (task.phase === 'pending' && (turn.header?.time ?? Infinity) < askedAt);
      const isGone = (wasRequeued || task.phase === 'ended') && !seemsLive(turn, 0);
      workers.set(turn.name, { isGone, task: wasRequeued ? undefined : task });
    }
  }
  return (turn) => workers.get(turn);
}
