import { InputError, RecordError, tolerantly } from '../common/errors.js';
import { isAlive, type ProcessId } from '../common/processes.js';
import { shellQuote } from '../common/shell.js';
import { eventually } from '../common/time.js';
import { touch } from '../record/files.js';
import type { Run } from '../record/formats/run.js';
import { finishRun } from './ending.js';
import { hasEnded, isQueued, observe, type Snapshot } from './observe/snapshot.js';
import { observeWhenCertain } from './observe/when-certain.js';
import { originalOf } from './prepare/moved-run.js';
import type { Session } from './session.js';
import { cancelTasks } from './submit/cancel-jobs.js';
import { LedgerLock } from './submit/ledger-lock.js';

const TIMEOUT_MS = 90_000;

export interface Cancellation {
  /** How many jobs were still queued or running. */
  jobs: number;
  snapshot: Snapshot;
}

/** Ends all of a run's jobs, and waits for them to go, so that `resume` can follow at once. */
export async function cancel(run: Run, session: Session): Promise<Cancellation> {
  const allQueued = ({ tasks, followUps }: Snapshot) => [...tasks, ...followUps].filter(isQueued);
  const queuedIn = (seen: Snapshot) => allQueued(seen).filter(({ job }) => !originalOf(run, job));
  let snapshot = await observe(run, session);
  const [original] = allQueued(snapshot).flatMap(({ job }) => originalOf(run, job) ?? []);
  if (original) {
    const problem = {
      message: `this is a copy, and jobs that belong to ${original} are left alone`,
      mend: `To end them: slurmrunner cancel ${shellQuote(original)}`,
    };
    if (queuedIn(snapshot).length === 0) throw new InputError(problem);
    session.warn(problem);
  }
  if (hasEnded(snapshot) && !snapshot.silence && queuedIn(snapshot).length === 0) {
    await finishRun(snapshot, session);
    return { jobs: 0, snapshot };
  }
  const local = queuedIn(snapshot).filter(({ job }) => job.scheduler === 'local');
  const jobs = new Set(local.map(({ job }) => job.number));

  const endJobs = async (current: Run, lock?: LedgerLock) => {
    const look = async () => queuedIn((snapshot = await observeWhenCertain(current, session)));
    const queued = await look();
    for (const { job } of queued) jobs.add(job.number);
    await cancelTasks(queued, snapshot, session);
    lock?.write(...snapshot.resolutions);
    await eventually(async () => (await look()).length === 0, TIMEOUT_MS, session.signal);
  };
  try {
    // First, because it also stops whoever is submitting, and any job that starts after all.
    if (!hasEnded(snapshot)) touch(run.paths.cancelled);
    await LedgerLock.hold(run, session, false, (lock) => endJobs(lock.run, lock));
  } catch (error) {
    // A full disk is a good reason to cancel, so it must not stand in the way.
    if (!(error instanceof RecordError)) throw error;
    for (const { job } of local) terminate(job.receipt?.process);
    await endJobs(run);
    session.warn({
      message: `the jobs have been cancelled, but that could not be recorded: ${error.message}`,
      mend: 'Once the run can be written again, repeat the cancel, so that nothing submits the rest.',
    });
  }
  // A full disk has been warned of already.
  if (hasEnded(snapshot)) {
    await finishRun(snapshot, session).catch((error: unknown) => {
      if (!(error instanceof RecordError)) throw error;
    });
  }
  return { jobs: jobs.size, snapshot };
}

/** A local worker otherwise learns of a cancel from the mark. */
function terminate(worker?: ProcessId): void {
  if (worker && isAlive(worker)) tolerantly(() => process.kill(worker.pid, 'SIGTERM'));
}
