// Which commands `resume` wants again.
import { byId } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { hasEndedBadly, isUnfinished } from '../../common/events.js';
import { NO_BATCH } from '../../plan/types.js';
import { invalidation } from '../../record/rules/invalidations.js';
import { mayStillRun, type TaskState } from '../../record/rules/states.js';
import type { Layer } from '../../settings/layers.js';
import type { RetryLevel } from '../../settings/requests.js';
import { isAttended } from '../../settings/schedulers.js';
import { epochAfter, isQueued, type Snapshot } from '../observe/snapshot.js';
import type { Action } from './actions.js';
import { noteEndedByUs } from './stale-jobs.js';
import { wantsFor } from './unassigned-commands.js';

export function actionsToResume(snapshot: Snapshot, overrides: Layer, chosen?: Set<number>): Action[] {
  const { statuses, nextNumber, pools, tasks, followUps } = snapshot;
  const { mem, mem_per_cpu, walltime, command_mem, command_walltime } = overrides.given;
  const restart = (old: RetryLevel): RetryLevel => ({
    mem: (mem ?? mem_per_cpu) ? undefined : old.mem,
    walltime: walltime ? undefined : old.walltime,
    megabytes: command_mem ? undefined : old.megabytes,
    seconds: command_walltime ? undefined : old.seconds,
  });
  // A pool with no workers starts afresh. One with workers keeps all that still waits in its queue.
  const closing = pools
    .filter(({ isClosed, workers, hasLiveCopy }) => !isClosed && !hasLiveCopy && !workers.some(isQueued))
    .map(({ number }) => number);
  const ended = statuses.filter((status) => {
    const { pooled, needsJob, command } = status;
    if (command.standing || (chosen && !isUnfinished(status) && !chosen.has(command.id))) return false;
    if (pooled && closing.includes(pooled.pool)) return true;
    // What was only halted may be in a worker's hands, and goes on by itself.
    if (pooled && (pooled.waitsIn ?? status.state === 'cancelled') && !byId(pools, pooled.pool).isClosed) {
      return false;
    }
    return needsJob ?? hasEndedBadly(status);
  });
  const retried = ended.flatMap(({ attempts, command }) => (attempts.at(-1)?.end?.ignored ? command.id : []));
  const epoch = epochAfter(pools, nextNumber);
  const gone =
    pools.length > 0
      ? [...tasks, ...followUps].filter((task) => task.batch === NO_BATCH && !isQueued(task))
      : [];
  return [
    {
      type: 'record',
      entries: [
        ...invalidation(retried, epoch, 'retry'),
        { type: 'resume', layer: overrides },
        ...wantsFor(ended, retried.length > 0 ? epoch : nextNumber, restart),
      ],
    },
    ...noteEndedByUs(gone),
    ...closing.map((pool): Action => ({ type: 'close-pool', pool })),
  ];
}

/** The task of an attended run that is still at it. Throws if the run would move to another scheduler while it has jobs. */
export function liveAttendedTask({ tasks, settings }: Snapshot, overrides: Layer): TaskState | undefined {
  const next = overrides.given.scheduler ?? settings.scheduler;
  const live = tasks.find(
    (task) =>
      isQueued(task) && mayStillRun(task) && (task.job.scheduler !== next || isAttended({ scheduler: next })),
  );
  if (!live || live.job.scheduler === next) return live;
  throw new InputError({
    message: `job ${live.id} of this run is still on ${live.job.scheduler}`,
    mend: 'Cancel the run, or wait for it, before moving it.',
  });
}
