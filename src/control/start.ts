import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { byId } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { markLatest } from '../record/outdir.js';
import { createRun, type Run } from '../record/run.js';
import type { Scheduler } from '../schedulers/types.js';
import type { Findings } from '../settings/conflicts.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { type Advance, advance } from './advance.js';
import { distrustOutputsBefore } from './distrust-outputs.js';
import { confirm, reportFindings } from './prepare/findings.js';
import { openOutsideJobs } from './observe/outside-jobs.js';
import { missingImages } from './prepare/images.js';
import {
  lasting,
  readPlan,
  saveTemplates,
  type Source,
  vetCluster,
  vetSettings,
} from './prepare/read-plan.js';
import type { Session } from './session.js';

/** Makes a new run and submits it, or with `--nosubmit` only writes it. */
export async function start(source: Source, layer: Layer, session: Session): Promise<Advance> {
  const { submit, check } = resolveSettings(layer.given);
  session.direct = !submit && !check;
  const run = await create(source, layer, session);
  if (submit) await distrustOutputsBefore(run, session);
  session.enter(run.paths);
  const settings = resolveSettings(byId(run.plan.stages, 1).given);
  if (submit) session.usePlugins(settings);
  // It loads while the jobs are written.
  if (submit && settings.scheduler === 'local') session.startWorker();
  markLatest(run.paths.dir);
  session.emit({ type: 'run_created', commands: run.plan.commands.length });
  return advance(run, session, { by: 'user', dry: !submit, check });
}

async function create(source: Source, layer: Layer, session: Session): Promise<Run> {
  const settings = resolveSettings(layer.given);
  const cwd = process.cwd();
  const findings: Findings = { errors: [], warnings: [] };
  const read = await readPlan(source, layer, cwd, findings, session.signal);
  const { plan } = read;
  const templates = await vetSettings(plan.stages, findings, session);
  findings.errors.push(...missingImages(plan.stages, plan.commands, source.name, cwd));
  const hasDoubts = reportFindings(findings, source.name, layer, session);

  const first = byId(plan.stages, 1);
  const scheduler = await session.schedulerFor(resolveSettings(first.given));
  vetDirectories(scheduler, cwd, resolve(settings.outdir));
  await vetCluster(plan.stages, layer, cwd, session);
  if (hasDoubts) await confirm('Run it as it is?', layer, session);
  if (settings.submit) await openOutsideJobs(scheduler, first);

  session.signal.throwIfAborted();
  const run = createRun(settings.outdir, settings.jobname, { ...read, settings: lasting(layer) });
  try {
    if (settings.submit) await session.transportFor(settings).requireShared(run.paths.dir);
    saveTemplates(run.paths, templates);
    return run;
  } catch (error) {
    rmSync(run.paths.dir, { recursive: true, force: true });
    throw error;
  }
}

function vetDirectories(scheduler: Scheduler, cwd: string, outdir: string): void {
  const broken = [cwd, outdir].find((dir) => /[\r\n]/.test(dir));
  if (broken) {
    throw new InputError({
      message: `the directory ${JSON.stringify(broken)} has a line break in its name`,
      mend: 'Rename it: job scripts cannot hold that.',
    });
  }
  const problem = scheduler.vetDirectory?.(outdir);
  if (problem) throw new InputError(problem);
}
