import { driverFor } from './attempt/drivers.js';
import { runInSlot } from './attempt/run-command.js';
import type { Worker } from './attempt/worker.js';
import type { Source } from './sources/source.js';

/**
 * Runs all that the sources give: one source on a cluster, one for each job in a local run. Says whether all passed.
 */
export async function serve(sources: Source[], worker: Worker): Promise<boolean> {
  const passed = await Promise.all(
    sources.map(async (source) => {
      await Promise.all(Array.from({ length: source.width }, () => loop(source, worker)));
      return source.close();
    }),
  );
  await worker.close();
  return passed.every(Boolean);
}

/** Takes the next command and runs it in a free slot. The source's recorder is given each start and end. */
async function loop(source: Source, worker: Worker): Promise<void> {
  for (let work; (work = await source.next());) {
    const { commands, spec, recorder } = work;
    const slot = await worker.slots.acquire();
    // After the slot: one that waited for a slot with its share in hand could hold up a command that needs more.
    const allotment = await work.allot?.();
    const environment = worker.mayStart(spec) ? await work.prepare(slot) : undefined;
    // The worker may have been told to stop while it prepared.
    if (environment && worker.mayStart(spec)) {
      const run = driverFor(spec.settings) ?? runInSlot;
      await run({ worker, spec, recorder, slot, environment, allotment }, commands);
    }
    worker.slots.release(slot);
    if (allotment) worker.shares?.free.release(allotment);
    work.done();
  }
}
