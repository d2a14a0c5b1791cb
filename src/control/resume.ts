import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { modifiedAt } from '../record/files.js';
import { Ledger } from '../record/ledger.js';
import type { Run } from '../record/run.js';
import { readConfig } from '../settings/config.js';
import type { Findings } from '../settings/conflicts.js';
import { type Layer, resolveSettings, stack, unset } from '../settings/layers.js';
import type { Key } from '../settings/table.js';
import { type Advance, advance } from './advance.js';
import { infileSource, lasting, readPlan, saveTemplates, vetCluster, vetSettings } from './prepare.js';
import { revise } from './revise.js';
import type { Session } from './session.js';

/** These shape the plan, so they can only change when the infile is read again. */
const SHAPING: Key[] = ['commands_per_node', 'cwd', 'jobname', 'serial', 'sticky', 'syntax_check'];

/** Submits what has not succeeded and is not queued. The settings given now beat all earlier ones. */
export async function resume(opened: Run, flags: Layer, session: Session): Promise<Advance> {
  const { infile, configfile } = flags.given;
  const invocation = configfile ? stack(await readConfig(configfile), flags) : flags;
  refuseUnchangeable(flags);
  const overrides = lasting(invocation);
  for (const key of [...SHAPING, 'outdir' as const]) unset(overrides, key);

  session.enter(opened.paths);
  const { cwd } = opened.manifest;
  const earlier = Ledger.read(opened.paths).overrides;
  const findings: Findings = { errors: [], warnings: [] };
  // In an edited infile the `#HPC` lines are the latest word, and beat what an earlier `resume` gave.
  const settings = stack(opened.manifest.settings, earlier, lasting(invocation));
  const source = infile === undefined ? undefined : infileSource(infile);
  const plan = source && (await readPlan(source, settings, findings));
  const layers =
    plan?.stages.map((stage) => stack(stage, overrides)) ??
    opened.plan.stages.map((stage) => stack(stage, earlier, overrides));
  const templates = await vetSettings(layers, findings, session, plan ? layers : [overrides]);
  await vetCluster(layers, invocation, cwd, session);

  if (!source) warnOfEdits(opened, session);
  saveTemplates(opened.paths, templates);
  const run =
    source && plan ? await revise(opened, { cwd, infile: source.name, settings, plan }, session) : opened;
  const { submit, check } = resolveSettings(invocation.given);
  if (submit) session.usePlugins(resolveSettings(layers[0]?.given ?? {}));
  return advance(run, session, { by: 'user', overrides, dry: !submit, check });
}

function warnOfEdits({ paths, manifest }: Run, session: Session): void {
  const infile = resolve(manifest.cwd, manifest.infile);
  if (!existsSync(infile) || modifiedAt(infile) <= modifiedAt(paths.manifest)) return;
  session.warn({
    message: `${manifest.infile} has changed since this run read it, and the run keeps its old commands`,
    mend: `To take the new ones, add --infile ${shellQuote(manifest.infile)}`,
  });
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
