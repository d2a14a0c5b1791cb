import { rmSync } from 'node:fs';
import { byId, IdList } from '../../common/collections.js';
import { touch } from '../../record/files.js';
import { Claimer, WITHDRAWER } from '../../record/formats/claims.js';
import { addQueueEntry } from '../../record/formats/queue-entries.js';
import { workerName } from '../../record/formats/worker-journal.js';
import type { Action } from '../decide/actions.js';
import type { Snapshot } from '../observe/snapshot.js';
import { stageSpecOf } from './job-spec.js';
import type { LedgerLock } from './ledger-lock.js';

export function changePool(
  action: Extract<Action, { type: 'add-to-queue' | 'claim' | 'dismiss' | 'close-pool' }>,
  snapshot: Snapshot,
  lock: LedgerLock,
): void {
  const { paths } = lock.run;
  if (action.type === 'add-to-queue') {
    lock.requireStillHeld();
    const { workers = [], retryLevel = {}, jobSize } = snapshot.pools[action.pool - 1] ?? {};
    for (const queueEntry of action.queueEntries) {
      const isKnown = workers.every(({ job }) => job.pool?.stages.includes(queueEntry.stage));
      const stageSpec = isKnown
        ? undefined
        : stageSpecOf(snapshot, queueEntry.stage, { retryLevel, size: jobSize });
      const invalidations =
        stageSpec && snapshot.epochs.invalidations.filter(({ why }) => why === 'edit' || why === 'missing');
      addQueueEntry(paths.pool(action.pool), action.known, { ...queueEntry, stageSpec, invalidations });
    }
  } else if (action.type === 'claim') {
    const { commands, singly } = byId(byId(snapshot.pools, action.pool).queueEntries, action.entry);
    const ids = new IdList(commands);
    const claimer = new Claimer(
      paths.pool(action.pool),
      { number: action.entry, size: ids.length },
      WITHDRAWER,
    );
    if (singly) for (const id of action.commands) claimer.claimAt(ids.positionOf(id) ?? 0);
    else claimer.claimNext((left) => left);
  } else if (action.type === 'dismiss') {
    for (const { job, index } of action.tasks) {
      if (job.pool) touch(paths.pool(job.pool.number).dismissal(workerName(job.number, index)));
    }
  } else {
    // The mark keeps out a worker that is requeued by hand, which would find no claims and start over.
    if (!lock.dry) touch(paths.pool(action.pool).closed);
    lock.write({ type: 'pool_closed', number: action.pool });
    if (!lock.dry) rmSync(paths.pool(action.pool).claims, { recursive: true, force: true });
  }
}
