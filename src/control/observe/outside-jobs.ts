import { InputError } from '../../common/errors.js';
import type { Scheduler } from '../../schedulers/types.js';
import type { Layer } from '../../settings/layers.js';

/**
 * The `afterok` jobs that are still to be waited for. Naming one that is forgotten would let the run start, or be
 * refused.
 */
export async function openOutsideJobs(scheduler: Scheduler, { given, origins }: Layer): Promise<string[]> {
  const ids = given.afterok ?? [];
  if (ids.length === 0) return [];
  const states = await scheduler.outsideStates(ids);
  const problems = ids.flatMap((id) => {
    const state = states.get(id);
    if (state === 'open' || state === 'succeeded') return [];
    const message =
      state === 'failed'
        ? `job ${id} did not succeed`
        : `${scheduler.label} knows no job ${id}, so it cannot say whether that succeeded`;
    return {
      place: origins.afterok,
      message,
      mend: "To run without it, drop it from afterok (with resume: --afterok '').",
    };
  });
  if (problems.length > 0) throw new InputError(problems);
  return ids.filter((id) => states.get(id) === 'open');
}
