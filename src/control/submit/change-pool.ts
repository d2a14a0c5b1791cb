import { rmSync } from 'node:fs';
import { touch } from '../../record/files.js';
import { workerName } from '../../record/pool/journals.js';
import { addLot } from '../../record/pool/lots.js';
import type { Action } from '../decide/actions.js';
import type { LedgerLock } from './ledger-lock.js';

export function changePool(
  action: Extract<Action, { type: 'add-lots' | 'dismiss' | 'close-pool' }>,
  lock: LedgerLock,
): void {
  const { paths } = lock.run;
  if (action.type === 'add-lots') {
    lock.requireStillHeld();
    action.lots.forEach((lot, index) => addLot(paths.pool(action.pool), action.known + index, lot));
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
