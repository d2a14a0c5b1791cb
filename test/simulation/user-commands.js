// What the simulated user can type. It is bundled with the source.
import { reconcile } from '../../src/control/reconcile.js';
import { cancel } from '../../src/control/cancel.js';
import { observe } from '../../src/control/observe/snapshot.js';
import { infileSource, readPlan } from '../../src/control/prepare/read-plan.js';
import { resume } from '../../src/control/resume.js';
import { Session } from '../../src/control/session.js';
import { start } from '../../src/control/start.js';
import { LedgerLock } from '../../src/control/submit/ledger-lock.js';
import { watch } from '../../src/control/watch.js';
import { addPart, openRun } from '../../src/record/formats/run.js';
import { readLayer } from '../../src/settings/layers.js';

const flags = (given = {}) => readLayer(Object.entries(given), (source) => ({ source }));
const inSession = (body) => (dir, given) => Session.run({}, (session) => body(dir, given, session));

/** Adds the stages that the infile has gained at its end. No command of the product does that yet. */
async function grow(dir, _, session) {
  const opened = openRun(dir);
  const diagnostics = { errors: [], warnings: [] };
  const { plan } = await readPlan(
    infileSource('cmds.in'),
    opened.manifest.settings,
    '/project',
    diagnostics,
    session.signal,
  );
  const grown = await LedgerLock.hold(opened, session, false, async ({ run }) => {
    const part = Object.fromEntries(
      Object.keys(plan).map((key) => [key, plan[key].slice(run.plan[key].length)]),
    );
    return part.stages.length > 0 ? addPart(run, part) : run;
  });
  return reconcile(grown, session, { by: 'user', dry: false });
}

export const commands = {
  start: inSession((_, given, session) => start(infileSource('cmds.in'), flags(given), session)),
  status: inSession((dir, _, session) => observe(openRun(dir), session)),
  wait: inSession((dir, options, session) => watch(openRun(dir), session, options)),
  resume: inSession((dir, given, session) => resume(openRun(dir), flags(given), session)),
  grow: inSession(grow),
  cancel: inSession((dir, _, session) => cancel(openRun(dir), session)),
};
