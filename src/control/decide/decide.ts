import type { TaskState } from '../../record/states.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import type { Action, Decision, Situation } from './actions.js';
import { dueBatches, wantsFor } from './due-commands.js';
import { decideNewJobs, NO_ROOM } from './new-jobs.js';
import { workersWanted } from './new-workers.js';
import { poolUpkeep } from './pool-upkeep.js';
import { staleTasks, takeBack } from './stale-jobs.js';

const thenLookAgain = (...actions: Action[]): Decision => ({ actions, isFinal: false, deferred: 0 });

/** What to do next about a run. It reads no clock, file or scheduler. */
export function decide(situation: Situation): Decision {
  const { snapshot, progress } = situation;
  if (snapshot.resolutions.length > 0) {
    return thenLookAgain({ type: 'record', entries: snapshot.resolutions });
  }
  if (snapshot.halted) return { actions: [], isFinal: true, deferred: 0 };

  // The ledger must know that a command is wanted again, and with how much memory or time, before it gets a job.
  const newlyDue = snapshot.statuses.filter(({ due }) => due === 'new');
  const stale = staleTasks(situation);
  if (newlyDue.length + stale.length > 0) {
    return thenLookAgain(
      { type: 'record', entries: wantsFor(newlyDue, snapshot.nextNumber) },
      ...takeBack(snapshot, stale),
    );
  }
  const upkeep = situation.dry ? [] : poolUpkeep(snapshot);
  if (upkeep.length > 0) return thenLookAgain(...upkeep);
  if (!progress.followUpRefusal?.isQuota) return decideNewJobs(situation);

  const last = taskToGiveWay(situation);
  if (last) return thenLookAgain(...takeBack(snapshot, [last], true));
  const unattended = `${NO_ROOM}. The scheduler said: ${progress.followUpRefusal.words}`;
  return { actions: [], isFinal: true, deferred: dueBatches(snapshot).length, unattended };
}

/** Whether a run with pools has anything for `decide`. Asking costs no turn at the ledger. */
export function poolsNeedAdvance(snapshot: Snapshot): boolean {
  if (snapshot.halted || !snapshot.ledger.isAutomatic) return false;
  const hasDue = snapshot.statuses.some(({ due }) => due === 'new') || dueBatches(snapshot).length > 0;
  const hasInvalid = snapshot.resolutions.some(({ type }) => type === 'invalidate');
  return hasDue || hasInvalid || poolUpkeep(snapshot).length > 0 || workersWanted(snapshot, []).length > 0;
}

/** Under a full quota, the follow-up job gets the place of the task that was queued last. */
function taskToGiveWay({ snapshot: { tasks }, progress }: Situation): TaskState | undefined {
  if (tasks.filter(isQueued).length < 2) return undefined;
  const own = new Set(progress.jobs.map(({ number }) => number));
  return tasks.findLast(({ phase, job }) => phase === 'pending' && own.has(job.number));
}
