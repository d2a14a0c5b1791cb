// The part of `resume` and `update` that only reads: the infile, the settings, and what has changed.
import { dirname, normalize } from 'node:path';
import type { EarlierGlobs } from '../infile/sweep/globs.js';
import { RESULT_SETTINGS } from '../record/formats/basis.js';
import { isSuccess } from '../record/formats/batch-journal.js';
import { type Manifest, readGlobs, type Run } from '../record/formats/run.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { emptyLayer, type Layer, resolveSettings, stack, unset } from '../settings/layers.js';
import type { Key } from '../settings/table.js';
import { type Changes, findChanges, type UpdateOptions } from './compare/changes.js';
import { Comparison, targetOf } from './compare/comparison.js';
import { type FileHistory, historyOfFiles, saveFingerprints } from './compare/file-history.js';
import { doubtsOf, keptOutOfDate } from './compare/remarks.js';
import { applyLearntMemory } from './learn.js';
import { observe, type Snapshot } from './observe/snapshot.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import { missingImages } from './prepare/images.js';
import { movedTo } from './prepare/moved-run.js';
import { validateNeeds } from './prepare/needs.js';
import { lasting, readPlan, type Source, validateCluster, validateSettings } from './prepare/read-plan.js';
import type { Revision } from './revise.js';
import type { Session } from './session.js';

/** These shape the plan, so they can only change when the infile is read again. */
export const SHAPING: Key[] = [
  'commands_per_node',
  'cwd',
  'each',
  'jobname',
  'serial',
  'sticky',
  'syntax_check',
];
const OF_THE_PLAN: Key[] = [...SHAPING, ...RESULT_SETTINGS];

interface Request {
  run: Run;
  /** Where its commands belong now. */
  cwd: string;
  source?: Source;
  invocation: Layer;
  update?: UpdateOptions;
}

interface Considered {
  /** If the plan must be replaced. */
  revision?: Revision;
  /** Each stage's settings, as they will be. */
  layers: Layer[];
  overrides: Layer;
  templates: Map<string, string>;
  /** For `update`. */
  changes?: Changes;
}

export async function consider(request: Request, session: Session): Promise<Considered> {
  const { source, cwd, invocation, update } = request;
  const run = cwd === request.run.manifest.cwd ? request.run : movedTo(cwd, request.run);
  const snapshot = await observe(run, session);
  const history = historyOfFiles(snapshot);
  const earlier = snapshot.ledger.overrides;
  const diagnostics: Diagnostics = { errors: [], warnings: [] };
  // In an edited infile the `#HPC` lines are the latest word, and beat what an earlier `resume` gave.
  const settings = stack(run.manifest.settings, earlier, lasting(invocation));
  const globs = source && globsOf(snapshot, update && history);
  const read = source && (await readPlan(source, settings, cwd, diagnostics, session.signal, globs));
  const isSameFile =
    !read || (read.infileDigest !== undefined && identityOf(read) === identityOf(run.manifest));

  const overrides = update ? overridesOfUpdate(snapshot, invocation, isSameFile) : lasting(invocation);
  for (const key of [...SHAPING, 'outdir' as const]) unset(overrides, key);
  const asRead = read?.plan.stages.map((stage) => stack(stage, overrides));
  // Every hint has `--infile`, so with nothing edited it must do just what a bare `resume` does.
  const differs = update
    ? asRead?.some((layer, at) => !isSameFile || shapeOf(layer) !== shapeOf(snapshot.layerOf(at + 1)))
    : OF_THE_PLAN.some((key) => key in invocation.given);
  const edit = read && (!isSameFile || differs) ? read : undefined;
  const layers = (edit && asRead) ?? run.plan.stages.map((stage) => stack(stage, earlier, overrides));

  const name = source?.name ?? run.manifest.infile;
  if (read && (edit ?? update)) applyLearntMemory(read, layers, dirname(run.paths.dir));
  const jobs = validateNeeds(
    edit?.plan ?? run.plan,
    layers,
    name,
    diagnostics,
    stack(edit ? emptyLayer() : earlier, overrides).given,
  );
  const templates = await validateSettings(jobs, diagnostics, session, read ? layers : [overrides]);
  diagnostics.errors.push(...missingImages(layers, read?.plan.commands ?? [], name, cwd));
  const hasWarnings = reportDiagnostics(diagnostics, name, invocation, session);
  let changes: Changes | undefined;
  if (update) {
    const comparison = new Comparison(snapshot, targetOf(edit?.plan ?? run.plan, layers, cwd), history);
    changes = findChanges(comparison, update);
    for (const doubt of doubtsOf(comparison, changes)) session.notice(doubt);
    if (resolveSettings(invocation.given).submit) saveFingerprints(run.paths, history);
  } else if (!edit) {
    const comparison = new Comparison(snapshot, { ...snapshot, plan: run.plan, cwd }, history);
    const warnings = keptOutOfDate(comparison, findChanges(comparison), name);
    reportDiagnostics({ errors: [], warnings }, name, invocation, session);
  }
  const hasWork = edit !== undefined || !changes || changes.reasons.size > 0;
  if (hasWork) await validateCluster(jobs, invocation, cwd, session);
  if (source && hasWarnings && hasWork) await confirm('Run it as it is?', invocation, session);

  const touchesSuccesses = changes && changes.redone + changes.accepted.size > 0;
  const revision =
    read && (edit ?? touchesSuccesses)
      ? { source: { ...read, settings }, layers, invocation, update }
      : undefined;
  return { revision, layers, overrides, templates, changes };
}

function identityOf({
  infile,
  infileDigest,
  sweeps,
}: Pick<Manifest, 'infile' | 'infileDigest' | 'sweeps'>): string {
  return `${normalize(infile)} ${infileDigest} ${sweeps?.digest}`;
}

function shapeOf({ given }: Layer): string {
  const settings = resolveSettings(given);
  return JSON.stringify(OF_THE_PLAN.map((key) => settings[key]));
}

/**
 * The same `update` is typed again and again, and must mean the same each time. So a flag that the run began with stays
 * beneath the `#HPC` lines, and only a new one beats them. One that can change a result never does.
 */
function overridesOfUpdate({ run, ledger }: Snapshot, invocation: Layer, isSameFile: boolean): Layer {
  const overrides = stack(isSameFile ? ledger.overrides : emptyLayer(), lasting(invocation));
  for (const key of Object.keys(overrides.given) as Key[]) {
    const isAsBefore =
      JSON.stringify(overrides.given[key]) === JSON.stringify(run.manifest.settings.given[key]);
    if (OF_THE_PLAN.includes(key) || (isAsBefore && !(key in ledger.overrides.given))) unset(overrides, key);
  }
  return overrides;
}

/** With the `history` of `update`, only what the run itself did to the matches is held back. */
function globsOf({ run, statuses }: Snapshot, history?: FileHistory): EarlierGlobs | undefined {
  const matches = readGlobs(run.paths);
  if (!matches) return undefined;
  const begun = statuses.filter(({ attempts }) => attempts.some(({ end }) => isSuccess(end)));
  const isTouched = (path: string) =>
    history !== undefined && (history.writesOf(path).length > 0 || history.wasRemoved(path));
  const isRecorded = begun.every(({ attempts }) =>
    attempts.some(({ end }) => end?.basis && !end.basis.lacksFiles),
  );
  return {
    matches,
    begun: new Set(begun.flatMap(({ command }) => Object.values(command.values ?? {}).flat())),
    isOfTheRun: history && isRecorded ? isTouched : undefined,
  };
}
