import type { TaskState } from '../../record/rules/states.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import type { Action, Decision, DecisionInput } from './actions.js';
import { decideNewJobs, followUpAfterAbort, NO_ROOM } from './new-jobs.js';
import { workersWanted } from './new-workers.js';
import { poolChanges } from './pool-changes.js';
import { staleTasks, takeBack } from './stale-jobs.js';
import { unassignedBatches, wantsFor } from './unassigned-commands.js';

const thenLookAgain = (...actions: Action[]): Decision => ({ actions, isFinal: false, deferred: 0 });

/** What to do next about a run. It reads no clock, file or scheduler. */
export function decide(input: DecisionInput): Decision {
  const { snapshot, progress } = input;
  if (snapshot.resolutions.length > 0) {
    return thenLookAgain({ type: 'record', entries: snapshot.resolutions });
  }
  if (snapshot.halted) return { actions: followUpAfterAbort(input), isFinal: true, deferred: 0 };

  // The ledger must know that a command is wanted again, and with how much memory or time, before it gets a job.
  const unrecorded = snapshot.statuses.filter(({ needsJob }) => needsJob === 'unrecorded');
  const stale = staleTasks(input);
  if (unrecorded.length + stale.length > 0) {
    return thenLookAgain(
      { type: 'record', entries: wantsFor(unrecorded, snapshot.nextNumber) },
      ...takeBack(snapshot, stale),
    );
  }
  // A local worker takes no more jobs, so the rest waits until it has ended.
  if (
    snapshot.tasks.some((task) => task.job.scheduler === 'local' && isQueued(task)) &&
    progress.jobs.length === 0
  ) {
    return { actions: [], isFinal: true, deferred: 0 };
  }
  const changes = input.dry ? [] : poolChanges(snapshot);
  if (changes.length > 0) return thenLookAgain(...changes);
  if (!progress.followUpRefusal?.isQuota) return decideNewJobs(input);

  const last = taskToGiveWay(input);
  if (last) return thenLookAgain(...takeBack(snapshot, [last], true));
  const unattended = `${NO_ROOM}. The scheduler said: ${progress.followUpRefusal.words}`;
  return { actions: [], isFinal: true, deferred: unassignedBatches(snapshot).length, unattended };
}

/** Whether a run with pools has anything for `decide`. Asking does not lock the ledger. */
export function poolsNeedReconciling(snapshot: Snapshot): boolean {
  if (snapshot.halted || !snapshot.ledger.isAutomatic) return false;
  if (snapshot.mustGrow || snapshot.mustClear || snapshot.races.entries.length > 0) return true;
  const hasUnassigned =
    snapshot.statuses.some(({ needsJob }) => needsJob === 'unrecorded') ||
    unassignedBatches(snapshot).length > 0;
  const hasInvalid = snapshot.resolutions.some(({ type }) => type === 'invalidate');
  return (
    hasUnassigned || hasInvalid || poolChanges(snapshot).length > 0 || workersWanted(snapshot, []).length > 0
  );
}

/** Under a full quota, the follow-up job gets the place of the task that was queued last. */
function taskToGiveWay({ snapshot: { tasks }, progress }: DecisionInput): TaskState | undefined {
  if (tasks.filter(isQueued).length < 2) return undefined;
  const own = new Set(progress.jobs.map(({ number }) => number));
  return tasks.findLast(({ phase, job }) => phase === 'pending' && own.has(job.number));
}
