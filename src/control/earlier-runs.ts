// What the other runs of an outdir tell about a run that is to be submitted.
import { dirname } from 'node:path';
import { unique } from '../common/collections.js';
import { InputError, messageOf, RecordError, tolerantly } from '../common/errors.js';
import { isDone } from '../common/events.js';
import { Ledger } from '../record/formats/ledger.js';
import { openRun, readManifest, type Run } from '../record/formats/run.js';
import { type Layer, stack } from '../settings/layers.js';
import { targetOf } from './compare/comparison.js';
import { findSkips, type Skips, skipsExisting } from './compare/skips.js';
import { observe, type Snapshot } from './observe/snapshot.js';
import { submittedRuns } from './observe/submitted-runs.js';
import { workingDirectoryOf } from './prepare/moved-run.js';
import type { Session } from './session.js';

const MOST_RUNS = 20;

/** Undefined unless the run has `skip_existing`. `home` is where it really is, if `run` is a scratch copy. */
export async function skipsOf(
  run: Run,
  overrides: Layer,
  session: Session,
  home = run.paths,
): Promise<Skips | undefined> {
  const earlier = Ledger.read(run.paths).overrides;
  const target = targetOf(
    run.plan,
    run.plan.stages.map((stage) => stack(stage, earlier, overrides)),
    run.manifest.cwd,
  );
  if (!skipsExisting(target)) return undefined;
  const { statusOf, epochs } = await observe(run, session);
  const isToRun = (id: number) => !isDone(statusOf(id)) && !statusOf(id).command.standing;
  const { stale, skipped } = await findSkips(
    target,
    home,
    isToRun,
    earlierRuns({ ...run, paths: home }, session),
  );
  session.enter(run.paths);
  const isOpen = (id: number) => epochs.mayBeSkipped(id);
  return { stale: stale.filter(isOpen), skipped: skipped.filter(isOpen) };
}

/** The latest first, and at last the latest of the same infile. */
export async function* earlierRuns(run: Run, session: Session): AsyncGenerator<Snapshot> {
  const { paths, manifest } = run;
  const dirs = submittedRuns(dirname(paths.dir)).filter((dir) => dir !== paths.dir);
  const ofInfile = dirs.findLast((dir) => tolerantly(() => readManifest(dir).infile) === manifest.infile);
  for (const dir of unique([...dirs.slice(-MOST_RUNS).reverse(), ...(ofInfile ? [ofInfile] : [])])) {
    try {
      const earlier = openRun(dir);
      if (workingDirectoryOf(earlier) === manifest.cwd) yield await observe(earlier, session);
    } catch (error) {
      // A purge of old files must not stand in the way of new runs.
      if (!(error instanceof RecordError || error instanceof InputError)) throw error;
      session.warn({ message: `skip_existing trusts what ${dir} left: ${messageOf(error)}` });
    }
  }
}
