// The entry of a follow-up job, bundled on its own and copied into the runs that need it.
import { messageOf } from '../common/errors.js';
import { Ledger } from '../record/ledger.js';
import { openRun } from '../record/run.js';
import { advance } from './advance.js';
import { poolsNeedAdvance } from './decide/decide.js';
import { hasEnded, observe, stageSettings } from './observe/snapshot.js';
import { Session } from './session.js';
import { conclude } from './watch.js';

// A pool's worker runs it too, now and then, with --errand.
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
    if (option === '--errand' && !poolsNeedAdvance(await observe(opened, session))) return;
    session.usePlugins(stageSettings(opened, Ledger.read(opened.paths)).settingsOf(1));
    const { run } = await advance(opened, session, { by: 'follow-up' });
    const snapshot = await observe(run, session);
    if (hasEnded(snapshot) && option !== '--errand') await conclude(snapshot, session);
  },
).catch((error: unknown) => {
  console.error(`slurmrunner: ${messageOf(error)}`);
  process.exitCode = 1;
});
