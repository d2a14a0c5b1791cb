// What one who is about to act must know, beyond what a watcher needs.
import { sum } from '../../common/collections.js';
import { isDone } from '../../common/events.js';
import { eventually, pause } from '../../common/time.js';
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import type { Run } from '../../record/formats/run.js';
import { leftByItself, type TaskState } from '../../record/rules/states.js';
import type { Capacity } from '../../schedulers/types.js';
import { backOff } from '../scheduler-errors.js';
import type { Session } from '../session.js';
import { observe, type Snapshot, statusesOf } from './snapshot.js';

/** A wait this short needs no explanation. */
const QUIET_SECONDS = 2;
/** How long a scheduler may take to wind a job up. */
const WIND_UP_SECONDS = 45;
/** A controller that has just woken may answer us before it reads the submission that timed out. */
const LATE_JOB_SECONDS = 1.5;

/**
 * A snapshot that can be acted on: the scheduler has answered, and every submission's outcome is known.
 * It waits up to `timeoutSeconds` for the records of jobs that have just ended.
 */
export async function observeWhenCertain(
  run: Run,
  session: Session,
  unwritten: LedgerEntry[] = [],
  timeoutSeconds = 0,
): Promise<Snapshot> {
  const look = () => observe(run, session, unwritten);
  for (let retries = 0, lookedTwice = false; ;) {
    session.signal.throwIfAborted();
    const snapshot = await look();
    if (snapshot.silence) {
      await backOff(
        { headline: 'The scheduler does not answer', words: snapshot.silence },
        retries++,
        run,
        session,
      );
    } else if (!lookedTwice && snapshot.resolutions.some(({ type }) => type === 'not_queued')) {
      lookedTwice = true;
      await pause(LATE_JOB_SECONDS * 1000, session.signal);
    } else if (timeoutSeconds > 0 && isUncertain(snapshot)) {
      const longest = Math.min(timeoutSeconds, snapshot.settings.file_system_delay + WIND_UP_SECONDS);
      timeoutSeconds = 0;
      const isCertainWithin = (seconds: number) =>
        eventually(async () => !isUncertain(await look()), seconds * 1000, session.signal);
      if (await isCertainWithin(QUIET_SECONDS)) continue;
      session.signal.throwIfAborted();
      session.notice('A job has just ended. Waiting for its records, so that nothing runs twice.');
      await isCertainWithin(longest);
    } else {
      return snapshot;
    }
  }
}

/** What the scheduler would take now. It is not asked in a dry run, or when nothing needs a job. */
export async function observeCapacity(
  { run, statuses, settings, settingsOf, pools }: Snapshot,
  session: Session,
  dry = false,
): Promise<{ capacity: Capacity; losesOrphans: boolean }> {
  const scheduler = await session.schedulerFor(settings);
  const batches = new Set<number>();
  for (const { needsJob, command } of dry ? [] : statuses) if (needsJob) batches.add(command.batch);
  const tasks = batches.size + sum(pools, ({ size, isClosed }) => (isClosed ? 0 : size));
  const capacity =
    tasks > 0 ? await scheduler.capacity(tasks, run.plan.order.map(settingsOf)) : scheduler.defaultCapacity;
  return { capacity, losesOrphans: scheduler.losesOrphans ?? false };
}

/** A job is on its way out, and what it did is not yet certain. */
function isUncertain(snapshot: Snapshot): boolean {
  const workerIsGone = ({ journalFile }: TaskState) =>
    journalFile !== undefined && !snapshot.isLive(journalFile);
  const isLeaving = (task: TaskState) =>
    task.phase === 'ending' ||
    task.phase === 'awaiting_files' ||
    (task.phase === 'running' && task.job.scheduler !== 'local' && workerIsGone(task));
  // A pool's worker that has said why it leaves has nothing more to tell.
  const mayTellMore = (task: TaskState) =>
    task.job.pool
      ? !leftByItself(task)
      : statusesOf(snapshot, task).some(
          (status) => status.task === task && !isDone(status) && status.state !== 'blocked',
        );
  return snapshot.tasks.some((task) => isLeaving(task) && (task.awaitsOutput === true || mayTellMore(task)));
}
