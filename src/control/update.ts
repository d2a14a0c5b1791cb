import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError, tolerantly } from '../common/errors.js';
import type { Reasons } from '../common/reasons.js';
import { takeInTurn } from '../record/formats/journal.js';
import { listRuns, markLatest } from '../record/formats/outdir.js';
import { openRun, readManifest } from '../record/formats/run.js';
import { RunPaths } from '../record/paths.js';
import { withConfigFiles } from '../settings/config.js';
import { emptyLayer, type Layer, resolveSettings, stack, unset } from '../settings/layers.js';
import type { UpdateOptions } from './compare/changes.js';
import { isDryRun } from './observe/submitted-runs.js';
import { workingDirectoryOf } from './prepare/moved-run.js';
import { infileSource } from './prepare/read-plan.js';
import type { Reconciled } from './reconcile.js';
import { resume } from './resume.js';
import type { Session } from './session.js';
import { start } from './start.js';

/** Brings the infile's latest run in the outdir up to date, or starts one. `implied` is only for a new run. */
export async function update(
  flags: Layer,
  options: UpdateOptions,
  session: Session,
  implied = emptyLayer(),
): Promise<Reconciled> {
  const layer = await withConfigFiles(stack(implied, flags));
  const { infile, outdir, submit } = resolveSettings(layer.given);
  if (infile === undefined || infile === '-') {
    throw new InputError({
      message: 'update needs an infile that has a name',
      mend: 'Write: slurmrunner update pipeline.in',
    });
  }
  if (!options.force && (options.ids ?? options.where)) {
    throw new InputError({
      message: '--where and --id choose what --force runs again',
      mend: 'Add --force.',
    });
  }
  let dir = latestRunOf(infile, outdir);
  if (!dir) {
    // Two first updates at once must not start two runs.
    const lock = submit
      ? await takeInTurn(RunPaths.firstUpdateIn(outdir, resolve(infile)), {}, session.signal)
      : undefined;
    try {
      dir = lock && latestRunOf(infile, outdir);
      if (!dir) return asNew(await start({ ...infileSource(infile), isUpdated: true }, layer, session));
    } finally {
      lock?.close();
    }
  }
  const own = stack(flags);
  own.given.infile = infile;
  unset(own, 'outdir');
  if (submit) markLatest(dir);
  return resume(openRun(dir), own, session, { update: options });
}

/** A dry run is no run to go on with. One that cannot be read is, so that its work is not done twice unasked. */
function latestRunOf(infile: string, outdir: string): string | undefined {
  const real = (path: string) => tolerantly(() => realpathSync(path)) ?? resolve(path);
  return listRuns(outdir).findLast((dir) => {
    const manifest = readManifest(dir);
    const cwd = tolerantly(() =>
      workingDirectoryOf({ paths: new RunPaths(dir, 0), manifest }, process.cwd()),
    );
    return real(resolve(cwd ?? manifest.cwd, manifest.infile)) === real(infile) && !isDryRun(dir);
  });
}

function asNew(started: Reconciled): Reconciled {
  const reasons: Reasons = new Map(started.run.plan.commands.map(({ id }) => [id, { cause: 'new' }]));
  return { ...started, changes: { reasons, accepted: new Set(), redone: 0, workSeconds: 0, summary: [] } };
}
