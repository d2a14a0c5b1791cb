// The entry of a follow-up job, bundled on its own and copied into the runs that need it.
import { messageOf } from '../common/errors.js';
import { Ledger } from '../record/formats/ledger.js';
import { openRun } from '../record/formats/run.js';
import { reconcile } from './reconcile.js';
import { poolsNeedReconciling } from './decide/decide.js';
import { hasEnded, observe, stageSettings } from './observe/snapshot.js';
import { Session } from './session.js';
import { finishRun } from './watch.js';

// A pool's worker runs it too, now and then, with --from-worker.
const [dir = '', option] = process.argv.slice(2);

Session.run(
  {
    onEvent: (event) => {
      console.log(JSON.stringify(event));
    },
  },
  async (session) => {
    session.direct = true;
    const opened = openRun(dir);
    session.enter(opened.paths);
    if (option === '--from-worker' && !poolsNeedReconciling(await observe(opened, session))) return;
    session.usePlugins(stageSettings(opened, Ledger.read(opened.paths)).settingsOf(1));
    const { run } = await reconcile(opened, session, { by: 'follow-up' });
    const snapshot = await observe(run, session);
    if (hasEnded(snapshot) && option !== '--from-worker') await finishRun(snapshot, session);
  },
).catch((error: unknown) => {
  console.error(`slurmrunner: ${messageOf(error)}`);
  process.exitCode = 1;
});
