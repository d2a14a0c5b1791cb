// The entry of a follow-up job, bundled on its own and copied into the runs that need it.

import { messageOf } from '../common/errors.js';
import type { RunEvent } from '../common/events.js';
import { followUp } from '../control/follow-up.js';
import { Session } from '../control/session.js';

const [dir = '', option] = process.argv.slice(2);
const options = {
  onEvent: (event: RunEvent) => console.log(JSON.stringify(event)),
};

Session.run(options, (session) => followUp(dir, option === '--from-worker', session)).catch(
  (error: unknown) => {
    console.error(`slurmrunner: ${messageOf(error)}`);
    process.exitCode = 1;
  },
);
