import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { byId } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { markLatest } from '../record/formats/outdir.js';
import { writeProvenance } from '../record/formats/provenance.js';
import { createRun, type Run } from '../record/formats/run.js';
import type { Scheduler } from '../schedulers/types.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { type FirstPlan, firstPlan } from './change/first-plan.js';
import type { UpdateOptions } from './change/plan-change.js';
import { applyLearntMemory } from './learn.js';
import { liveTwinOf } from './observe/live-twin.js';
import { openOutsideJobs } from './observe/outside-jobs.js';
import { beatenFlagWarnings } from './prepare/beaten-flags.js';
import { readCode, saveCode } from './prepare/copy-code.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import { checkGivenVariables } from './prepare/given-variables.js';
import { missingImages } from './prepare/images.js';
import { checkNeeds } from './prepare/needs.js';
import { provenanceOf } from './prepare/provenance.js';
import {
  lasting,
  readPlan,
  saveTemplates,
  type Source,
  validateCluster,
  validateSettings,
} from './prepare/read-plan.js';
import { configOf } from './prepare/remembered-settings.js';
import { reconcile, type Reconciled } from './reconcile.js';
import type { Session } from './session.js';

/** Makes a new run and submits it, or with `--nosubmit` only writes it. Only `update` uses remembered results. */
export async function start(
  source: Source,
  layer: Layer,
  session: Session,
  update?: UpdateOptions,
): Promise<Reconciled> {
  const { submit, check } = resolveSettings(layer.given);
  session.direct = !submit && !check;
  const { run, told } = await create(source, layer, session, update);
  session.enter(run.paths);
  const settings = resolveSettings(byId(run.plan.stages, 1).given);
  if (submit) session.usePlugins(settings);
  // It loads while the jobs are written.
  if (submit && settings.scheduler === 'local') session.startWorker();
  markLatest(run.paths.dir);
  session.emit({ type: 'run_created', commands: run.plan.commands.length });
  return { ...(await reconcile(run, session, { by: 'user', dry: !submit, check })), ...told };
}

async function create(
  source: Source,
  layer: Layer,
  session: Session,
  update?: UpdateOptions,
): Promise<{ run: Run; told: FirstPlan['told'] }> {
  const settings = resolveSettings(layer.given);
  const cwd = process.cwd();
  const diagnostics: Diagnostics = { errors: [], warnings: [] };
  const read = await readPlan(source, layer, cwd, diagnostics, session.signal, update && {});
  const { plan } = read;
  if (source.scope) await checkGivenVariables(layer, source.scope, diagnostics);
  if (update) diagnostics.warnings.push(...beatenFlagWarnings(layer, plan));
  applyLearntMemory(read, plan.stages, settings.outdir);
  const jobs = await checkNeeds(
    { plan, layers: plan.stages, source: source.name, cwd },
    diagnostics,
    session,
  );
  const templates = await validateSettings(jobs, diagnostics, session);
  diagnostics.errors.push(...missingImages(plan.stages, plan.commands, source.name, cwd));
  const hasWarnings = reportDiagnostics(diagnostics, source.name, layer, session);

  const first = byId(plan.stages, 1);
  const scheduler = await session.schedulerFor(resolveSettings(first.given));
  validateDirectories(scheduler, cwd, resolve(settings.outdir));
  await validateCluster(jobs, layer, cwd, session);
  if (hasWarnings) await confirm('Run it as it is?', layer, session);
  const twin = await liveTwinOf(read, resolve(settings.outdir), session);
  if (twin) {
    session.warn(twin);
    await confirm('Start a second run beside it?', layer, session, 'To start one all the same, add --yes.');
  }
  if (settings.submit) await openOutsideJobs(scheduler, first);

  session.signal.throwIfAborted();
  const project = {
    outdir: resolve(settings.outdir),
    logdir: settings.logdir,
    cwd,
    infile: source.name,
    isDryRun: !settings.submit,
  };
  const code = readCode(plan.stages, project);
  const { planned, writeBeside, told } = await firstPlan(read, project, session, update);
  const remembered = { settings: lasting(layer), config: await configOf(layer), isUpdated: update && true };
  const whole = { ...read, ...planned, ...remembered };
  const provenance = await provenanceOf(whole, session);
  if (!settings.submit) provenance.isDryRun = true;
  const run = createRun(settings.outdir, settings.jobname, whole, (created) => {
    writeBeside(created);
    saveCode(created.paths, code);
    writeProvenance(created.paths, provenance, source);
  });
  try {
    if (settings.submit) await session.transportFor(settings).requireShared(run.paths.dir);
    saveTemplates(run.paths, templates);
    return { run, told };
  } catch (error) {
    rmSync(run.paths.dir, { recursive: true, force: true });
    throw error;
  }
}

function validateDirectories(scheduler: Scheduler, cwd: string, outdir: string): void {
  const broken = [cwd, outdir].find((dir) => /[\r\n]/.test(dir));
  if (broken) {
    throw new InputError({
      message: `the directory ${JSON.stringify(broken)} has a line break in its name`,
      mend: 'Rename it: job scripts cannot hold that.',
    });
  }
  const problem = scheduler.validateDirectory?.(outdir);
  if (problem) throw new InputError(problem);
}
