import { Ledger } from '../record/formats/ledger.js';
import { openRun } from '../record/formats/run.js';
import { poolsNeedReconciling } from './decide/decide.js';
import { finishRun } from './ending.js';
import { hasEnded, observe, stageSettings } from './observe/snapshot.js';
import { reconcile } from './reconcile.js';
import type { Session } from './session.js';

/** The work of a follow-up job. A pool's worker does the same now and then, but leaves the end of the run to others. */
export async function followUp(dir: string, isFromWorker: boolean, session: Session): Promise<void> {
  session.direct = true;
  const opened = openRun(dir);
  session.enter(opened.paths);
  if (isFromWorker && !poolsNeedReconciling(await observe(opened, session))) return;
  session.usePlugins(stageSettings(opened, Ledger.read(opened.paths)).settingsOf(1));
  const { run } = await reconcile(opened, session, { by: 'follow-up' });
  if (isFromWorker) return;
  const snapshot = await observe(run, session);
  if (hasEnded(snapshot)) await finishRun(snapshot, session);
}
