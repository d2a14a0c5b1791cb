// Joins each pool's queue with what the scheduler says of its workers.
import { fromRanges, groupBy, largest } from '../../common/collections.js';
import type { PoolPaths } from '../../record/folder-paths.js';
import { isFollowUp, type PoolRecord } from '../../record/formats/ledger-entries.js';
import type { Ledger } from '../../record/formats/ledger.js';
import type { RunPaths } from '../../record/paths.js';
import { readClaims } from '../../record/formats/claims.js';
import type { WorkerJournalFile } from '../../record/formats/worker-journal.js';
import { readQueueEntries } from '../../record/formats/queue-entries.js';
import type { StateInput, PoolState, TaskState } from '../../record/rules/states.js';
import { HEARTBEAT_MS, lastSignOfLife, seemsLive } from '../../record/formats/journal.js';
import { poolSize } from '../../settings/pools.js';
import type { Settings } from '../../settings/table.js';
import { workerNamesOf } from './node-workers.js';

/** How many generations of workers in a row may end without starting a command. */
const MOST_IN_VAIN = 2;

export function observePools(
  paths: RunPaths,
  ledger: Ledger,
  tasks: TaskState[],
  journalFiles: WorkerJournalFile[],
  settingsOf: (stage: number) => Settings,
): PoolState[] {
  const wasCancelledByHand = (task: TaskState) => wasCancelled(task) && !ledger.endedByUs.has(task.id);
  const followUp = tasks.findLast(({ job }) => isFollowUp(job));
  return ledger.pools.map((pool) => {
    const settings = settingsOf(pool.stages[0] ?? 1);
    const workers = tasks.filter(({ job }) => job.pool?.number === pool.number);
    const cancelled = workers.filter(wasCancelledByHand).length;
    const size = Math.max(0, poolSize(settings) - cancelled);
    const inVain = endedInVain(
      workers.filter((task) => !wasCancelled(task) && !ledger.endedByUs.has(task.id)),
      journalFiles,
    );
    // One that says why it left tells more than one that never found a node.
    const last =
      inVain.flat().findLast(({ journalFile }) => journalFile?.departure?.detail) ?? inVain.at(-1)?.at(-1);
    const isStalled =
      inVain.length >=
      (last?.journalFile?.departure?.why === 'unhealthy' ? settings.retry_steps + 1 : MOST_IN_VAIN);

    const queue = readQueue(paths.pool(pool.number), pool);
    const state = {
      ...pool,
      ...queue,
      workers,
      size,
      isStalled,
      hasLiveCopy: hasLiveCopy(workers, journalFiles),
    };
    if (pool.isClosed || workers.some(({ phase }) => phase !== 'ended')) return state;
    if (workers.some(hasUsedUpAllocation)) {
      return { ...state, stop: { state: 'cancelled', detail: 'the allocation had too little time for it' } };
    }
    // `scancel -u` takes the follow-up job too, and nothing may come back after it.
    const isCalledOff =
      cancelled > 0 && (size === 0 || (followUp?.ending === 'cancelled' && wasCancelledByHand(followUp)));
    if (isCalledOff) return { ...state, stop: { state: 'cancelled' } };
    return isStalled && last ? { ...state, stop: failureOf(last) } : state;
  });
}

/** Under `--here`, a new worker would have no more time than this one. */
function hasUsedUpAllocation({ job, ending, workerFiles = [] }: TaskState): boolean {
  const leftForTime = workerFiles.some((file) => file?.departure?.why === 'walltime');
  return job.scheduler === 'here' && (ending === 'walltime' || leftForTime);
}

/** One that is suspended does not count, since it looks for the pool's mark when it wakes. */
function hasLiveCopy(workers: TaskState[], journalFiles: WorkerJournalFile[]): boolean {
  const [jobs, ids] = [new Set(workers.map(({ job }) => job.number)), new Set(workers.map(({ id }) => id))];
  const isCopy = ({ header }: WorkerJournalFile) => header && jobs.has(header.job) && !ids.has(header.id);
  return journalFiles.some(
    (file) => isCopy(file) && !file.closed && Date.now() - lastSignOfLife(file) < 2 * HEARTBEAT_MS,
  );
}

/** Not every scheduler remembers a cancel, so a job that was told to stop or never started counts too. */
function wasCancelled({ phase, ending, journalFile, scriptRan, job }: TaskState): boolean {
  if (phase !== 'ended') return false;
  if (ending) return ending === 'cancelled';
  return journalFile
    ? journalFile.departure?.why === 'signal'
    : !isFollowUp(job) && !scriptRan && job.scheduler !== 'slurm';
}

/** The generations that were submitted after the pool last started a command, and have ended. */
function endedInVain(workers: TaskState[], journalFiles: WorkerJournalFile[]): TaskState[][] {
  const jobs = new Set(workers.map(({ job }) => job.number));
  const lastStart = largest(journalFiles, ({ header, entries }) =>
    jobs.has(header?.job ?? 0) ? (entries.findLast((entry) => entry.type === 'start')?.time ?? 0) : 0,
  );
  const hasWorked = ({ workerFiles = [] }: TaskState) =>
    workerFiles.some((file) => file?.entries.some(({ type }) => type === 'start'));
  return [...groupBy(workers, ({ job }) => job.pool?.generation).values()].filter((generation) =>
    generation.every((task) => task.phase === 'ended' && task.job.time > lastStart && !hasWorked(task)),
  );
}

function failureOf({ journalFile, ending, output }: TaskState): PoolState['stop'] {
  const { why, detail, log } = journalFile?.departure ?? {};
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
): Pick<PoolState, 'queueEntries' | 'places' | 'lastClaimedJob'> {
  const queueEntries = readQueueEntries(paths);
  const claims = groupBy(isClosed ? [] : readClaims(paths), ([queueEntry]) => queueEntry);
  const places: PoolState['places'] = [];
  queueEntries.forEach(({ commands }, index) => {
    const [ids, unclaimed] = [fromRanges(commands), { queueEntry: index + 1 }];
    for (const id of ids) places[id] = unclaimed;
    for (const [queueEntry, { start, end, owner }] of claims.get(index + 1) ?? []) {
      const claimed = { queueEntry, owner };
      for (const id of ids.slice(start, end)) places[id] = claimed;
    }
  });
  return {
    queueEntries,
    places,
    lastClaimedJob: largest(queueEntries.entries(), ([index, { fromJob }]) =>
      (isClosed ?? claims.has(index + 1)) ? fromJob : 0,
    ),
  };
}

/** A worker is gone when the scheduler says so and it has fallen silent. Neither is enough alone. */
export function workerLookup(
  tasks: TaskState[],
  workerJournals: Map<string, WorkerJournalFile[]>,
  askedAt: number,
): StateInput['workerOf'] {
  const workers = new Map<string, ReturnType<StateInput['workerOf']>>();
  for (const task of tasks) {
    const latest = new Set(task.workerFiles);
    for (const journalFile of workerNamesOf(task.job, task.index).flatMap(
      (name) => workerJournals.get(name) ?? [],
    )) {
      // A journal file that began after the scheduler was asked belongs to a job that has just started.
      const wasRequeued =
        !latest.has(journalFile) ||
        (task.phase === 'pending' && (journalFile.header?.time ?? Infinity) < askedAt);
      const hasEnded =
        task.phase === 'ended' || task.lostNodes?.includes(journalFile.header?.node ?? '') === true;
      const isGone = (wasRequeued || hasEnded) && !seemsLive(journalFile, 0);
      workers.set(journalFile.name, { isGone, task: wasRequeued ? undefined : task });
    }
  }
  return (journalFile) => workers.get(journalFile);
}
