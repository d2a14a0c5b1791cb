// Jobs that must leave the queue, because they would start too early or never.
import { isDone } from '../../common/events.js';
import { NO_BATCH } from '../../plan/types.js';
import type { TaskState } from '../../record/rules/states.js';
import { isQueued, type Snapshot, statusesOf } from '../observe/snapshot.js';
import type { Action, DecisionInput } from './actions.js';
import { wantsFor } from './unassigned-commands.js';

export function staleTasks(input: DecisionInput): TaskState[] {
  const { snapshot, progress, losesOrphans } = input;
  const needsAnotherJob = (task: TaskState) =>
    statusesOf(snapshot, task).some(
      (status) => status.command.standing ?? status.needsJob ?? status.task !== task,
    );
  // A task with other work keeps its place in the queue, and its worker passes the stopped commands by.
  const hasOnlyStopped = (task: TaskState) => {
    const open = statusesOf(snapshot, task).filter((status) => !isDone(status));
    return open.length > 0 && open.every(({ state }) => state === 'stopped');
  };
  const stale = [...snapshot.tasks, ...snapshot.followUps].filter(
    (task) => task.phase === 'pending' && (task.stranded ?? (needsAnotherJob(task) || hasOnlyStopped(task))),
  );
  const cancelled = new Set(progress.cancelled);
  return [...stale, ...(losesOrphans ? orphans(input) : [])].filter(({ id }) => !cancelled.has(id));
}

/** The commands are wanted again before their tasks go, so that a crash in between loses none. */
export function takeBack(snapshot: Snapshot, tasks: TaskState[], makesRoom?: boolean): Action[] {
  const unfinished = tasks.flatMap((task) =>
    statusesOf(snapshot, task).filter(
      (status) =>
        status.task === task &&
        !status.command.standing &&
        !status.needsJob &&
        !isDone(status) &&
        status.state !== 'failed' &&
        status.state !== 'stopped',
    ),
  );
  return [
    { type: 'record', entries: wantsFor(unfinished, snapshot.nextNumber) },
    ...noteEndedByUs(tasks.filter(({ batch }) => batch === NO_BATCH && snapshot.pools.length > 0)),
    { type: 'cancel', tasks, makesRoom },
  ];
}

/** Notes that we end these tasks ourselves: one that is cancelled by hand shrinks its pool. */
export function noteEndedByUs(tasks: TaskState[]): Action[] {
  const ids = tasks.flatMap(({ id }) => id ?? []);
  return ids.length > 0 ? [{ type: 'record', entries: [{ type: 'dismissed', ids }] }] : [];
}

/** Jobs just submitted that PBS accepted and then dropped or held, because a parent had just ended. */
function orphans({ snapshot, progress }: DecisionInput): TaskState[] {
  const all = [...snapshot.tasks, ...snapshot.followUps];
  const own = new Set(progress.jobs.map(({ number }) => number));
  const queued = new Set(all.filter(isQueued).map(({ job }) => job.number));
  // With no such parent it was held or deleted on purpose, and would be again.
  const isLost = (task: TaskState) => {
    const parentHasEnded = task.job.parents?.some((parent) => !queued.has(parent)) ?? false;
    return isQueued(task)
      ? task.waitReason === 'JobHeldUser' && parentHasEnded
      : !task.scriptRan && (parentHasEnded || snapshot.settings.afterok.length > 0);
  };
  return all.filter((task) => own.has(task.job.number) && isLost(task) && !task.journalFile);
}
