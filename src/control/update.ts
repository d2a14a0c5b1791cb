import { resolve } from 'node:path';
import { InputError } from '../common/errors.js';
import { takeInTurn } from '../record/formats/journal.js';
import { markLatest } from '../record/formats/outdir.js';
import { openRun } from '../record/formats/run.js';
import { firstUpdateIn } from '../record/outdir-paths.js';
import { withConfigFiles } from '../settings/config.js';
import { emptyLayer, type Layer, resolveSettings, stack, unset } from '../settings/layers.js';
import type { UpdateOptions } from './change/plan-change.js';
import { latestRunOf } from './observe/run-of-infile.js';
import { infileSource } from './prepare/read-plan.js';
import type { Reconciled } from './reconcile.js';
import { resume } from './resume.js';
import type { Session } from './session.js';
import { start } from './start.js';
import { hasObserver } from './submit/install-programs.js';

/** Brings the infile's latest run in the outdir up to date, or starts one. `implied` is only for a new run. */
export async function update(
  flags: Layer,
  options: UpdateOptions,
  session: Session,
  implied = emptyLayer(),
): Promise<Reconciled> {
  const layer = await withConfigFiles(stack(implied, flags));
  const { infile, outdir, submit, observe } = resolveSettings(layer.given);
  if (infile === undefined || infile === '-') {
    throw new InputError({
      message: 'update needs an infile that has a name',
      mend: 'Write: slurmrunner update pipeline.in',
    });
  }
  if (observe !== false && !hasObserver()) {
    session.notice(
      'update cannot observe commands, because this slurmrunner was built with no C compiler. Install it again where cc or zig is on the PATH.',
    );
  }
  let dir = await latestRunOf(infile, outdir);
  if (!dir) {
    // Two first updates at once must not start two runs.
    const lock = submit
      ? await takeInTurn(firstUpdateIn(outdir, resolve(infile)), {}, session.signal)
      : undefined;
    try {
      dir = lock && (await latestRunOf(infile, outdir, false));
      if (!dir) return await start(infileSource(infile), layer, session, options);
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
