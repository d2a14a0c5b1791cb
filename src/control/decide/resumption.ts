// What `resume` makes due again.
import { InputError } from '../../common/errors.js';
import { isDone, isUnfinished } from '../../common/events.js';
import type { LedgerEntry } from '../../record/ledger.js';
import { isHeld, type TaskState } from '../../record/states.js';
import type { Escalation } from '../../settings/escalation.js';
import type { Layer } from '../../settings/layers.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import { wantsFor } from './due-commands.js';

export function entriesToResume({ statuses, nextNumber }: Snapshot, overrides: Layer): LedgerEntry[] {
  const { mem, mem_per_cpu, walltime } = overrides.given;
  const restart = (old: Escalation): Escalation => ({
    mem: (mem ?? mem_per_cpu) ? undefined : old.mem,
    walltime: walltime ? undefined : old.walltime,
  });
  const ended = statuses.filter((status) => status.due ?? (!isDone(status) && !isUnfinished(status)));
  return [{ type: 'resume', layer: overrides }, ...wantsFor(ended, nextNumber, restart)];
}

/** A local worker that is still at it. Throws if the run would move to another scheduler while it has jobs. */
export function liveLocalTask({ tasks, settings }: Snapshot, overrides: Layer): TaskState | undefined {
  const next = overrides.given.scheduler ?? settings.scheduler;
  const live = tasks.find(
    (task) => isQueued(task) && isHeld(task) && (task.job.scheduler !== next || next === 'local'),
  );
  if (!live || live.job.scheduler === next) return live;
  throw new InputError({
    message: `job ${live.id} of this run is still on ${live.job.scheduler}`,
    mend: 'Cancel the run, or wait for it, before moving it.',
  });
}
