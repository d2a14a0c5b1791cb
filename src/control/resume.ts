import { isAbsolute, normalize, relative, resolve } from 'node:path';
import { InputError, tolerantly } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { readTextFile, sourceName } from '../common/text-file.js';
import { digest } from '../common/words.js';
import { Ledger } from '../record/formats/ledger.js';
import { commitRevision, type Manifest, type Run, type RunSource } from '../record/formats/run.js';
import { modifiedAt, statOf } from '../record/shared-files.js';
import { readConfig } from '../settings/config.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { type Layer, resolveSettings, stack, unset } from '../settings/layers.js';
import { usesPool } from '../settings/pools.js';
import type { Key } from '../settings/table.js';
import { type Reconciled, reconcile } from './reconcile.js';
import { invalidateOutputsBefore } from './invalidate-outputs.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import { missingImages } from './prepare/images.js';
import { moveTo, warnOfFixedDirectories, workingDirectoryOf } from './prepare/moved-run.js';
import {
  infileSource,
  lasting,
  readPlan,
  saveTemplates,
  type Source,
  validateCluster,
  validateSettings,
} from './prepare/read-plan.js';
import { dryRunOnCopy } from './dry-run-on-copy.js';
import { ENVIRONMENT_KEYS, globsOf, revise } from './resume-edited.js';
import type { Session } from './session.js';

/** These shape the plan, so they can only change when the infile is read again. */
const SHAPING: Key[] = ['commands_per_node', 'cwd', 'each', 'jobname', 'serial', 'sticky', 'syntax_check'];

/** Submits what has not succeeded and is not queued. The settings given now beat all earlier ones. */
export async function resume(run: Run, flags: Layer, session: Session): Promise<Reconciled> {
  const { infile, configfile } = flags.given;
  const invocation = configfile ? stack(await readConfig(configfile), flags) : flags;
  refuseUnchangeable(flags);
  const { submit } = resolveSettings(invocation.given);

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
      mend: `To take the new ones, add --infile ${shellQuote(relative('.', resolve(cwd, run.manifest.infile)))}`,
    });
    await confirm('Run the old commands?', invocation, session);
  }
  const source = infile === undefined ? undefined : infileSource(infile, nameFrom(cwd, infile));
  const goOn = (opened: Run) =>
    resumeWith(cwd === opened.manifest.cwd ? opened : moveTo(cwd, opened), source, invocation, session);
  return source && !submit ? dryRunOnCopy(run, goOn) : goOn(run);
}

async function resumeWith(
  opened: Run,
  source: Source | undefined,
  invocation: Layer,
  session: Session,
): Promise<Reconciled> {
  const overrides = lasting(invocation);
  for (const key of [...SHAPING, 'outdir' as const]) unset(overrides, key);
  const { cwd, infile } = opened.manifest;
  const earlier = Ledger.read(opened.paths).overrides;
  const diagnostics: Diagnostics = { errors: [], warnings: [] };
  // In an edited infile the `#HPC` lines are the latest word, and beat what an earlier `resume` gave.
  const settings = stack(opened.manifest.settings, earlier, lasting(invocation));
  const read =
    source &&
    (await readPlan(source, settings, cwd, diagnostics, session.signal, await globsOf(opened, session)));
  const edit = read && changesThePlan(opened, read, invocation) && { ...read, settings };

  const layers = edit
    ? edit.plan.stages.map((stage) => stack(stage, overrides))
    : opened.plan.stages.map((stage) => stack(stage, earlier, overrides));
  const templates = await validateSettings(layers, diagnostics, session, read ? layers : [overrides]);
  diagnostics.errors.push(...missingImages(layers, read?.plan.commands ?? [], source?.name ?? infile, cwd));
  const hasWarnings = reportDiagnostics(diagnostics, source?.name ?? infile, invocation, session);
  await validateCluster(layers, invocation, cwd, session);
  if (source && hasWarnings) await confirm('Run it as it is?', invocation, session);

  const run = edit ? await revise(opened, edit, invocation, session) : opened;
  saveTemplates(run.paths, templates);
  const { submit, check } = resolveSettings(invocation.given);
  // The release that wrote format 1 knew no pools and no packed logs, and must now refuse the run.
  const needsFormat2 = ({ given }: Layer) => usesPool(resolveSettings(given)) || given.keep_logs === 'packed';
  if (submit && run.manifest.format === 1 && layers.some(needsFormat2)) {
    commitRevision({ ...run, manifest: { ...run.manifest, format: 2 } });
  }
  if (submit) await invalidateOutputsBefore(run, session);
  session.enter(run.paths);
  if (submit) session.usePlugins(resolveSettings(layers[0]?.given ?? {}));
  return reconcile(run, session, { by: 'user', overrides, dry: !submit, check });
}

/** Every hint has `--infile`, so with nothing edited it must do just what a bare `resume` does. */
function changesThePlan({ manifest }: Run, read: Omit<RunSource, 'settings'>, { given }: Layer): boolean {
  const identityOf = ({ infile, infileDigest, sweeps }: typeof read | Manifest) =>
    `${normalize(infile)} ${infileDigest} ${sweeps?.digest}`;
  const isSameFile = read.infileDigest !== undefined && identityOf(read) === identityOf(manifest);
  return !isSameFile || [...SHAPING, ...ENVIRONMENT_KEYS].some((key) => key in given);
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
