import { isAbsolute, normalize, relative, resolve } from 'node:path';
import { byId } from '../common/collections.js';
import { InputError, tolerantly } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { ONE_LINER, readTextFile, REPEAT_ONE_LINER, sourceName } from '../common/text-file.js';
import { digest, someOf } from '../common/words.js';
import { latestCopy } from '../record/formats/code-copies.js';
import { Ledger } from '../record/formats/ledger.js';
import { writeProvenance } from '../record/formats/provenance.js';
import { commitRevision, type Run } from '../record/formats/run.js';
import { modifiedAt, statOf } from '../record/shared-files.js';
import { allocationId } from '../schedulers/here/allocation.js';
import { readConfig } from '../settings/config.js';
import { emptyLayer, type Layer, resolveSettings, stack } from '../settings/layers.js';
import { usesPool } from '../settings/pools.js';
import { ONLY_FOR_CLUSTERS } from '../settings/schedulers.js';
import type { Given } from '../settings/table.js';
import { applyChange, hasEffect } from './change/apply-change.js';
import { outcomeOf } from './change/outcome.js';
import type { Project } from './change/past.js';
import { imagined } from './change/placing.js';
import { presentIdOf, type UpdateOptions } from './change/plan-change.js';
import { readAgain, SHAPING } from './change/read-again.js';
import { type RetryChoice, isChoosing } from './decide/choice.js';
import { changedSinceCopy, type CodeToCopy, readCode, saveCode } from './prepare/copy-code.js';
import { confirm } from './prepare/diagnostics.js';
import { movedTo, warnOfFixedDirectories, workingDirectoryOf } from './prepare/moved-run.js';
import { provenanceOf } from './prepare/provenance.js';
import { infileSource, saveTemplates } from './prepare/read-plan.js';
import { reconcile, type Reconciled } from './reconcile.js';
import type { Session } from './session.js';

/**
 * Submits what has not succeeded and is not queued. The settings given now beat all earlier ones. With `update`, what
 * is out of date runs again too.
 */
export async function resume(
  run: Run,
  flags: Layer,
  session: Session,
  { update, only }: { update?: UpdateOptions; only?: RetryChoice } = {},
): Promise<Reconciled> {
  const { infile, configfile } = flags.given;
  const given = configfile ? stack(await readConfig(configfile), flags) : flags;
  const invocation = stack(afterAllocation(run, given, session), given);
  refuseUnchangeable(flags);
  refuseClusterSettings(run, given);

  session.enter(run.paths);
  const cwd = workingDirectoryOf(run, infile && process.cwd());
  if (cwd !== run.manifest.cwd) {
    session.notice(`This run has moved from ${run.manifest.cwd}. Its commands now run in ${cwd}.`);
    warnOfFixedDirectories(run, session);
  }
  const edited = infile === undefined ? await editedFile(run, cwd) : undefined;
  if (edited) {
    session.warn({
      message: `${edited} has changed since this run read it, and the run keeps its old commands`,
      mend: howToTake('the new ones', run, cwd),
    });
    await confirm('Run the old commands?', invocation, session);
  }
  const source = infile === undefined ? undefined : infileSource(infile, nameFrom(cwd, infile));
  const { submit, check } = resolveSettings(invocation.given);
  let current = cwd === run.manifest.cwd ? run : movedTo(cwd, run);
  const { edit, change, snapshot, layers, templates } = await readAgain(
    { run: current, source, invocation, update },
    session,
  );
  const { overrides } = edit;
  if (edit.isEdited && isChoosing(only)) {
    throw new InputError({
      message: 'the infile has changed, and an edit tries every failure again',
      mend: 'Leave out --infile to choose among the old commands, or leave out the choice to take the edit.',
    });
  }

  let outcome = outcomeOf(change, (id) => presentIdOf(change, id));
  const mustApply = hasEffect(change, edit);
  const isAsItWas =
    snapshot.state === 'succeeded' &&
    !snapshot.silence &&
    current === run &&
    Object.keys(overrides.given).length === 0;
  if (update && !mustApply && outcome.reasons.size === 0 && (isAsItWas || !submit)) {
    const { settingsOf, sizes } = snapshot;
    return { run, settingsOf, sizes, jobs: [], deferred: 0, changes: outcome, ended: snapshot };
  }

  // A run whose commands are read again, or that has not begun, takes the code as it is now.
  const takesCode = source !== undefined || snapshot.state === 'planned';
  const code = codeToCopy(current, layers, edit.project, takesCode, session);
  if (submit) saveCode(current.paths, code, true);

  // A dry run of a bare `resume` writes its scripts, as that of a new run does.
  if (!submit && source) current = imagined(current);
  else if (current !== run) commitRevision(current);
  const provenance = submit && (await provenanceOf(edit.source ?? current.manifest, session));
  if (mustApply) ({ run: current, outcome } = await applyChange(current, edit, change, session));
  if (submit && takesCode) saveCode(current.paths, code);
  if (provenance) writeProvenance(current.paths, provenance, source);
  if (!current.imagined) saveTemplates(current.paths, templates);
  // The release that wrote format 1 knew no pools and no packed logs, and must now refuse the run.
  const needsFormat2 = ({ given }: Layer) => usesPool(resolveSettings(given)) || given.keep_logs === 'packed';
  if (submit && current.manifest.format === 1 && layers.some(needsFormat2)) {
    commitRevision({ ...current, manifest: { ...current.manifest, format: 2 } });
  }
  session.enter(current.paths);
  if (submit) session.usePlugins(resolveSettings(layers[0]?.given ?? {}));
  const reconciled = await reconcile(current, session, {
    by: 'user',
    overrides,
    dry: !submit,
    check,
    only,
    isUpdate: update !== undefined,
  });
  return { ...reconciled, skipped: outcome.skipped, changes: update && outcome };
}

function howToTake(changes: string, { manifest }: Run, cwd: string): string {
  if (manifest.infile === ONE_LINER) return `To take ${changes}, ${REPEAT_ONE_LINER}.`;
  return `To take ${changes}, add --infile ${shellQuote(relative('.', resolve(cwd, manifest.infile)))}`;
}

function codeToCopy(
  run: Run,
  layers: Layer[],
  project: Project,
  takesCode: boolean,
  session: Session,
): CodeToCopy[] {
  if (takesCode) return readCode(layers, project);
  const changed = changedSinceCopy(run.paths, layers, project.cwd);
  if (changed.length > 0) {
    session.warn({
      message: `the run keeps its snapshot, which is older than your changes to ${someOf(changed, 3)}`,
      mend: howToTake('those', run, project.cwd),
    });
  }
  return readCode(
    layers.filter(({ given }) => !latestCopy(run.paths, given.snapshot ?? [])),
    project,
  );
}

/** A run that began under `--here` goes on in the allocation that the user is in, and outside one in jobs of its own. */
function afterAllocation(run: Run, { given }: Layer, session: Session): Layer {
  if (given.scheduler ?? (schedulerOf(run) !== 'here' || allocationId())) return emptyLayer();
  session.notice(
    'This run last ran under --here. This shell is in no allocation, so what is left goes to Slurm.',
  );
  return { given: { scheduler: 'slurm' }, origins: {} };
}

/** After a trial with `--local`, `update -p main` must not run the whole grid on the login node. */
function refuseClusterSettings(run: Run, { given, origins }: Layer): void {
  const key = given.scheduler ? undefined : ONLY_FOR_CLUSTERS.find((each) => each in given);
  if (!key || schedulerOf(run) !== 'local') return;
  throw new InputError({
    place: origins[key],
    message: `this run last ran on this machine, and only a scheduler can honour ${key}`,
    mend: 'To submit it, add --nolocal. To stay on this machine all the same, add --local.',
  });
}

function schedulerOf(run: Run): Given['scheduler'] {
  return stack(byId(run.plan.stages, 1), Ledger.read(run.paths).overrides).given.scheduler;
}

/** The run remembers its infile relative to where its commands run. */
function nameFrom(cwd: string, infile: string): string {
  return infile === '-' || isAbsolute(infile) || cwd === process.cwd()
    ? sourceName(infile)
    : relative(cwd, infile);
}

/** The infile, or a table that it names, if it is not as the run read it. */
async function editedFile({ paths, manifest }: Run, cwd: string): Promise<string | undefined> {
  const { infile, infileDigest, sweeps } = manifest;
  for (const [name, known] of [[infile, infileDigest] as const, ...Object.entries(sweeps?.files ?? {})]) {
    const path = resolve(cwd, name);
    if (!tolerantly(() => statOf(path))?.target.isFile()) continue;
    const hasChanged = known
      ? digest(await readTextFile(path, 'file').catch(() => '')) !== known
      : modifiedAt(path) > modifiedAt(paths.manifest);
    if (hasChanged) return normalize(name);
  }
  return undefined;
}

function refuseUnchangeable({ given, origins }: Layer): void {
  if (given.outdir !== undefined) {
    throw new InputError({
      place: origins.outdir,
      message: 'a run cannot move to another outdir',
      mend: `Name the run itself: slurmrunner resume ${given.outdir}`,
    });
  }
  const key = given.infile === undefined ? SHAPING.find((each) => each in given) : undefined;
  if (key) {
    throw new InputError({
      place: origins[key],
      message: `${key} changes the plan`,
      mend: 'Add --infile, so that it is made again.',
    });
  }
}
