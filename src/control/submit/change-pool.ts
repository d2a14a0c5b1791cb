import { rmSync } from 'node:fs';
import { touch } from '../../record/files.js';
import { workerName } from '../../record/pool/journals.js';
import { addLot } from '../../record/pool/lots.js';
import { escalated } from '../../settings/escalation.js';
import type { Action } from '../decide/actions.js';
import type { Snapshot } from '../observe/snapshot.js';
import { stageSpecOf } from './job-spec.js';
import type { LedgerLock } from './ledger-lock.js';

export function changePool(
  action: Extract<Action, { type: 'add-lots' | 'dismiss' | 'close-pool' }>,
  snapshot: Snapshot,
  lock: LedgerLock,
): void {
  const { paths } = lock.run;
  if (action.type === 'add-lots') {
    lock.requireStillHeld();
    const { workers = [], escalation = {} } = snapshot.pools[action.pool - 1] ?? {};
    for (const lot of action.lots) {
      const isKnown = workers.every(({ job }) => job.pool?.stages.includes(lot.stage));
      const settings = escalated(snapshot.settingsOf(lot.stage), escalation);
      const stageSpec = isKnown ? undefined : stageSpecOf(snapshot, lot.stage, settings);
      addLot(paths.pool(action.pool), action.known, { ...lot, stageSpec });
    }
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
