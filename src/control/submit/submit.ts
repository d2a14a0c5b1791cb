// Carries out a decision's actions, in order, until one does not go as planned.
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import { exists } from '../../record/shared-files.js';
import type { Action, Progress, DecisionInput } from '../decide/actions.js';
import { isQueued } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import { cancelTasks } from './cancel-jobs.js';
import { changePool } from './change-pool.js';
import { JobFiles } from './job-files.js';
import type { LedgerLock } from './ledger-lock.js';
import { announce, queueJob } from './queue-job.js';

export async function submit(
  actions: Action[],
  input: DecisionInput,
  lock: LedgerLock,
  session: Session,
): Promise<{ progress: Progress; all: boolean }> {
  const { snapshot, capacity, dry } = input;
  const began = Date.now();
  let progress = { ...input.progress };
  let files: JobFiles | undefined;
  for (const action of actions) {
    if (action.type === 'record') {
      lock.write(...action.entries);
      progress = { ...progress, jobs: [...progress.jobs, ...foundJobs(action.entries, input, session)] };
    } else if (
      action.type === 'add-to-queue' ||
      action.type === 'claim' ||
      action.type === 'dismiss' ||
      action.type === 'close-pool'
    ) {
      changePool(action, snapshot, lock);
    } else if (action.type === 'cancel') {
      if (!dry) await cancelTasks(action.tasks.filter(isQueued), snapshot, session, 'pending');
      progress = { ...progress, cancelled: [...progress.cancelled, ...action.tasks.map(({ id }) => id)] };
      if (action.makesRoom) progress = { ...progress, room: 0, followUpRefusal: undefined };
    } else {
      // Never name a parent that may be forgotten by now.
      const hasParents =
        action.type === 'submit' && action.job.afterok.length + action.job.afterany.length > 0;
      const isOutdated = files && hasParents && Date.now() - began > capacity.memorySeconds * 500;
      if (!dry && (isOutdated || exists(lock.run.paths.cancelled))) return { progress, all: false };

      files ??= await JobFiles.open(snapshot, session, dry, action.type === 'submit');
      lock.requireStillHeld();
      const prepared = await (action.type === 'submit' ? files.write(action) : files.writeFollowUp(action));
      const before = progress.jobs.length;
      progress = dry
        ? { ...progress, jobs: [...progress.jobs, prepared.intent] }
        : await queueJob(prepared, progress, lock, session);
      const queued = progress.jobs[before];
      if (!queued) return { progress, all: false };
      files.addParent(queued);
    }
  }
  return { progress, all: true };
}

/** Those whose submission was in doubt, and that have turned up in the queue. */
function foundJobs(entries: LedgerEntry[], { snapshot, dry }: DecisionInput, session: Session) {
  const jobs = entries.flatMap((entry) =>
    entry.type === 'queued' && !dry ? (snapshot.ledger.job(entry.number) ?? []) : [],
  );
  for (const job of jobs) announce(job, session);
  return jobs;
}
