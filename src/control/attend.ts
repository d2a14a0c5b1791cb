// Sees a run under `--here` to its end. Nobody else starts its workers, so it ends when we go.
import { touch } from '../record/files.js';
import { HEARTBEAT_MS } from '../record/formats/journal.js';
import { refreshRun, type Run } from '../record/formats/run.js';
import { cancel } from './cancel.js';
import type { Snapshot } from './observe/snapshot.js';
import { Session } from './session.js';
import { tolerantly } from '../common/errors.js';

export async function attend(run: Run, session: Session, watch: () => Promise<Snapshot>): Promise<Snapshot> {
  const beat = () => tolerantly(() => touch(run.paths.heartbeat));
  const heartbeat = setInterval(beat, HEARTBEAT_MS);
  beat();
  try {
    return await watch();
  } catch (error) {
    // The session that was aborted can make no more calls.
    const cancelling = Session.run({ onEvent: session.relay }, (own) => cancel(refreshRun(run), own));
    const { snapshot } = await cancelling;
    if (!session.signal.aborted) throw error;
    return snapshot;
  } finally {
    clearInterval(heartbeat);
  }
}
