// From the user's input to a plan that is fit to run. Writes nothing, and reports every problem at once.
import { statSync } from 'node:fs';
import { normalize } from 'node:path';
import { unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { ONE_LINER, readTextFile, sourceName } from '../../common/text-file.js';
import { breather } from '../../common/time.js';
import { digest } from '../../common/words.js';
import { parseCommand, parseInfile } from '../../infile/parse.js';
import { replaceWithArrayAdvice } from '../../infile/review/array-scripts.js';
import { findEarlyRemovals } from '../../infile/review/early-removals.js';
import { findFileRaces } from '../../infile/review/file-races.js';
import { findLostEffects } from '../../infile/review/lost-effects.js';
import { findSnapshotSlips } from '../../infile/review/snapshot-use.js';
import { findForeignTaskNumbers } from '../../infile/review/task-numbers.js';
import { expandSweeps } from '../../infile/sweep/expand.js';
import { type EarlierGlobs, Globs } from '../../infile/sweep/globs.js';
import { checkSyntax } from '../../infile/syntax.js';
import { fillInCommand } from '../../infile/variables/fill-in.js';
import { Scope } from '../../infile/variables/scope.js';
import { buildPlan } from '../../plan/build.js';
import { planOutline } from '../../plan/outline.js';
import type { StageDraft } from '../../plan/types.js';
import { replaceFile } from '../../record/files.js';
import type { Manifest, RunSource } from '../../record/formats/run.js';
import type { RunPaths } from '../../record/paths.js';
import { readUserTemplate } from '../../schedulers/user-template.js';
import { type Diagnostics, findConflicts } from '../../settings/conflicts.js';
import { type Layer, resolveSettings, stack, unset } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import { isAttended } from '../../settings/schedulers.js';
import type { Key } from '../../settings/table.js';
import type { Session } from '../session.js';
import { tidy } from './diagnostics.js';

/** These say what to do now, and are no part of the run. */
const MOMENTARY: Key[] = [
  'infile',
  'configfile',
  'submit',
  'wait',
  'json',
  'graph',
  'check',
  'yes',
  'strict',
];

/** Where the stages come from: an infile, a one-liner or a program. */
export interface Source {
  name: string;
  /** A person wrote it as shell, and may have the habits of a script. */
  isShellText?: boolean;
  /** Of what `stages` has read, if it can be read again. */
  digest?: string;
  /** What `stages` has read. */
  text?: string;
  /** The variables, as `stages` has left them. */
  scope?: Scope;
  stages(initial: Layer, diagnostics: Diagnostics, cwd: string): Promise<StageDraft[]> | StageDraft[];
}

export function infileSource(path: string, name = sourceName(path)): Source {
  return {
    name,
    isShellText: true,
    async stages(initial, diagnostics, cwd) {
      const text = (this.text = await readTextFile(path, 'infile'));
      if (!/^(-$|\/dev\/(stdin|fd\/)|\/proc\/)/.test(path) && statSync(path).isFile()) {
        this.digest = digest(text);
      }
      this.scope = new Scope(text, initial.given, cwd);
      return parseInfile(text, name, initial, diagnostics, this.scope);
    },
  };
}

export function oneLinerSource(command: string): Source {
  return {
    name: ONE_LINER,
    isShellText: true,
    text: `${command}\n`,
    stages(initial, diagnostics, cwd) {
      this.scope = new Scope(command, initial.given, cwd);
      return parseCommand(command, ONE_LINER, initial, diagnostics, this.scope);
    },
  };
}

export function lasting(layer: Layer): Layer {
  const kept = stack(layer);
  for (const key of MOMENTARY) unset(kept, key);
  return kept;
}

/** `cwd` is the directory of submission. The `stages` take much memory, and are given only for an edit or late lists. */
export async function readPlan(
  source: Source,
  layer: Layer,
  cwd: string,
  diagnostics: Diagnostics,
  signal: AbortSignal,
  edit?: {
    globs?: EarlierGlobs;
    /** The identity of an infile whose warnings the user has had. */ reviewed?: string;
  },
): Promise<Omit<RunSource, 'settings'> & { stages?: StageDraft[] }> {
  const drafts = await source.stages(lasting(layer), diagnostics, cwd);
  const scope = (source.scope ??= withGivenVariables(drafts, source.name, layer, diagnostics));
  if (resolveSettings(layer.given).syntax_check) {
    diagnostics.errors.push(...(await checkSyntax(drafts, source.name)));
  }
  const globs = new Globs(edit?.globs);
  const sweeps = await expandSweeps(drafts, source.name, { cwd, diagnostics, globs, signal });
  const breathe = breather(signal);
  await breathe();
  const stages = (edit ?? drafts.some(({ hasLists }) => hasLists)) ? drafts : undefined;
  const plan = stages ? planOutline(stages, diagnostics).plan : buildPlan(drafts, diagnostics);
  await breathe();
  const read = {
    plan,
    stages,
    cwd,
    infile: source.name,
    infileDigest: source.digest,
    sweeps,
    variables: scope.summary(),
    globs: globs.matches,
  };
  if (source.digest && identityOf(read) === edit?.reviewed) return read;
  diagnostics.warnings.push(...findFileRaces(plan, source.name), ...findSnapshotSlips(plan, source.name));
  findEarlyRemovals(plan, source.name, diagnostics);
  if (source.isShellText) {
    const advised = findLostEffects(plan, source.name, diagnostics, scope.lines.refusals);
    diagnostics.warnings.push(...findForeignTaskNumbers(plan, source.name, advised));
    const isScript = source.name !== ONE_LINER && !layer.given.each?.length;
    if (isScript) replaceWithArrayAdvice(source.text ?? '', source.name, cwd, diagnostics);
  }
  await breathe();
  return read;
}

/** For the stages that a program has made, which have only the variables of their settings. */
function withGivenVariables(
  drafts: StageDraft[],
  source: string,
  { given }: Layer,
  diagnostics: Diagnostics,
): Scope {
  const scope = new Scope('', given, process.cwd());
  for (const { commands, layer } of drafts) {
    for (const command of commands) fillInCommand(command, layer, { scope, source, diagnostics });
  }
  return scope;
}

/** Adds what is wrong with the stages' settings to the diagnostics. Returns the templates, by path. */
export async function validateSettings(
  layers: Layer[],
  diagnostics: Diagnostics,
  session: Session,
  wanted = layers,
): Promise<Map<string, string>> {
  const [first] = layers;
  const scheduler = first && (await session.schedulerFor(resolveSettings(first.given)));
  const hasBatches = layers.some(({ given }) => !usesPool(resolveSettings(given)));
  for (const layer of layers) {
    findConflicts(layer, diagnostics, hasBatches);
    scheduler?.validate(layer, diagnostics);
  }
  const templates = new Map<string, string>();
  for (const path of unique(wanted.flatMap(({ given }) => given.template_file ?? []))) {
    templates.set(path, await readUserTemplate(path, diagnostics));
  }
  return templates;
}

export function saveTemplates(paths: RunPaths, templates: Map<string, string>): void {
  for (const [original, text] of templates) replaceFile(paths.template(original), text);
}

/** Makes sure that the scheduler is there and could run every stage, before anything is queued. */
export async function validateCluster(
  layers: Layer[],
  invocation: Layer,
  cwd: string,
  session: Session,
): Promise<void> {
  const { submit, check = submit } = resolveSettings(invocation.given);
  const [first] = layers;
  if (!first || !(submit || check)) return;
  const settings = resolveSettings(first.given);
  const scheduler = await session.schedulerFor(settings);
  await scheduler.requireTools();
  await session.transportFor(settings).requireShared(cwd);
  if (!check) return;
  if (!scheduler.check && invocation.given.check && !isAttended(settings)) {
    session.warn({ message: `only Slurm's limits can be checked, not those of ${scheduler.label}` });
  }
  const { errors = [], warnings = [] } = (await scheduler.check?.(layers)) ?? {};
  if (errors.length > 0) throw new InputError(tidy(errors));
  for (const warning of tidy(warnings)) session.warn(warning);
}

/** The same for the same infile with the same values. */
export function identityOf({
  infile,
  infileDigest,
  sweeps,
  variables,
}: Pick<Manifest, 'infile' | 'infileDigest' | 'sweeps' | 'variables'>): string {
  return `${normalize(infile)} ${infileDigest} ${sweeps?.digest} ${variables?.digest}`;
}
