import { InputError } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { eventually } from '../common/time.js';
import { touch } from '../record/files.js';
import type { Run } from '../record/run.js';
import { hasEnded, isQueued, observe, type Snapshot } from './observe/snapshot.js';
import { observeSettled } from './observe/settled.js';
import { originalOf } from './prepare/moved-run.js';
import { LedgerLock } from './submit/ledger-lock.js';
import type { Session } from './session.js';
import { cancelTasks } from './submit/cancel-jobs.js';

const PATIENCE_MS = 90_000;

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
    return { jobs: 0, snapshot };
  }
  // First, because it also stops whoever is submitting, and any job that starts after all.
  if (!hasEnded(snapshot)) touch(run.paths.cancelled);
  const local = queuedIn(snapshot).filter(({ job }) => job.scheduler === 'local');

  return LedgerLock.hold(run, session, false, async (lock) => {
    const look = async () => queuedIn((snapshot = await observeSettled(lock.run, session)));
    const queued = await look();
    lock.write(...snapshot.resolutions);
    await cancelTasks(queued, snapshot, session);
    await eventually(async () => (await look()).length === 0, PATIENCE_MS, session.signal);
    return { jobs: new Set([...local, ...queued].map(({ job }) => job.number)).size, snapshot };
  });
}
