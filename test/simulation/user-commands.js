// What the simulated user can type. It is bundled with the source.
import { cancel } from '../../src/control/cancel.js';
import { observe } from '../../src/control/observe/snapshot.js';
import { infileSource } from '../../src/control/prepare/read-plan.js';
import { resume } from '../../src/control/resume.js';
import { Session } from '../../src/control/session.js';
import { start } from '../../src/control/start.js';
import { stopCommands } from '../../src/control/stop.js';
import { update } from '../../src/control/update.js';
import { watch } from '../../src/control/watch.js';
import { openRun } from '../../src/record/formats/run.js';
import { readLayer } from '../../src/settings/layers.js';

const flags = (given = {}) => readLayer(Object.entries(given), (source) => ({ source }));
const inSession = (body) => (dir, given) => Session.run({}, (session) => body(dir, given, session));
/** Puts the reasons that `update` gives into the seed's story. */
const print = ({ message }) => message && console.log(message);

export const commands = {
  start: inSession((_, given, session) => start(infileSource('cmds.in'), flags(given), session)),
  update: (_, { options, ...given }) =>
    Session.run({ onEvent: print }, (session) => update(flags(given), options, session)),
  status: inSession((dir, _, session) => observe(openRun(dir), session)),
  wait: inSession((dir, options, session) => watch(openRun(dir), session, options)),
  resume: inSession((dir, given, session) => resume(openRun(dir), flags(given), session)),
  cancel: inSession((dir, _, session) => cancel(openRun(dir), session)),
  stop: inSession((dir, choice, session) => stopCommands(openRun(dir), choice, session)),
};
