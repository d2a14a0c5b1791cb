// The part of `resume` and `update` that only reads: the infile, the settings, and what has changed.
import { byId } from '../common/collections.js';
import { withOptions } from '../common/values.js';
import type { EarlierGlobs } from '../infile/sweep/globs.js';
import type { Command, Plan, Stage } from '../plan/types.js';
import { RESULT_SETTINGS } from '../record/formats/basis.js';
import { isSuccess } from '../record/formats/batch-journal.js';
import { readGlobs, type Run } from '../record/formats/run.js';
import { REQUEST_KEYS } from '../settings/command-options.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { emptyLayer, type Layer, resolveSettings, stack, unset } from '../settings/layers.js';
import { jobSettingsOf } from '../settings/pools.js';
import type { Key, Settings } from '../settings/table.js';
import { type Changes, findChanges, type UpdateOptions } from './compare/changes.js';
import { Comparison, targetOf } from './compare/comparison.js';
import { compareEdit, type Edit } from './compare/edits.js';
import { type FileHistory, historyOfFiles, saveFingerprints } from './compare/file-history.js';
import { doubtsOf, keptOutOfDate } from './compare/remarks.js';
import { observe, type Snapshot } from './observe/snapshot.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import { missingImages } from './prepare/images.js';
import { movedTo } from './prepare/moved-run.js';
import { validateNeeds } from './prepare/needs.js';
import {
  identityOf,
  lasting,
  readPlan,
  type Source,
  validateCluster,
  validateSettings,
} from './prepare/read-plan.js';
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
const OF_THE_PLAN: Key[] = [...SHAPING, 'metric', ...RESULT_SETTINGS];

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
  edit?: Edit;
  /** Each stage's settings, as they will be. */
  layers: Layer[];
  overrides: Layer;
  templates: Map<string, string>;
  /** For `update`. */
  changes?: Changes;
  /** The run, if `update` finds that it has succeeded and nothing at all has changed. */
  upToDate?: Snapshot;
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
  const read =
    source &&
    (await readPlan(source, settings, cwd, diagnostics, session.signal, {
      globs,
      reviewed: update && !invocation.given.strict ? identityOf(run.manifest) : undefined,
    }));
  const isSameFile =
    !read || (read.infileDigest !== undefined && identityOf(read) === identityOf(run.manifest));

  const overrides = update ? overridesOfUpdate(snapshot, invocation, isSameFile) : lasting(invocation);
  for (const key of [...SHAPING, 'outdir' as const]) unset(overrides, key);
  const layerOf = (stage: Stage) => stack(stage, overrides);
  const edit = read?.stages && {
    source: { ...read, settings, isUpdated: update ? true : run.manifest.isUpdated },
    stages: read.stages,
    layerOf,
    overrides,
    invocation,
    update,
  };
  const name = source?.name ?? run.manifest.infile;
  const isSameShape = (stage: Stage) =>
    shapeOf(resolveSettings(layerOf(stage).given)) === shapeOf(snapshot.settingsOf(stage.id));
  // Every hint has `--infile`, so with nothing edited it must do just what a bare `resume` does.
  const hasOtherFlags = update
    ? !run.growth && isSameFile && !read?.plan.stages.every(isSameShape)
    : OF_THE_PLAN.some((key) => key in invocation.given);
  const mayDiffer = !isSameFile || hasOtherFlags || run.growth !== undefined;
  // What cannot be planned cannot be compared either.
  const compared =
    edit && mayDiffer && diagnostics.errors.length === 0 && (update ?? run.growth)
      ? await compareEdit(edit, snapshot, history, session.signal)
      : undefined;
  const isEdited =
    !isSameFile ||
    hasOtherFlags ||
    (compared !== undefined && hasOtherShape(compared.comparison, update !== undefined));
  const plan = read && isEdited ? (compared?.shape.plan ?? read.plan) : run.plan;
  const layers = plan.stages.map((stage) =>
    plan === run.plan ? stack(stage, earlier, overrides) : layerOf(stage),
  );
  const jobs = validateNeeds(
    plan,
    layers,
    name,
    diagnostics,
    stack(plan === run.plan ? earlier : emptyLayer(), overrides).given,
  );
  const templates = await validateSettings(jobs, diagnostics, session, read ? layers : [overrides]);
  diagnostics.errors.push(...missingImages(layers, read?.plan.commands ?? [], name, cwd));
  const hasWarnings = reportDiagnostics(diagnostics, name, invocation, session);

  let changes: Changes | undefined;
  const asItIs = () => new Comparison(snapshot, targetOf(run.plan, layers, cwd), history);
  if (update) {
    const comparison = compared?.comparison ?? asItIs();
    changes = findChanges(comparison, update);
    for (const doubt of doubtsOf(comparison, changes)) session.notice(doubt);
    if (resolveSettings(invocation.given).submit) saveFingerprints(run.paths, history);
    // Without a new plan, the commands keep the ids that they have.
    const reasons = [...changes.reasons].map(
      ([id, reason]) => [comparison.formerOf(id)?.command.id ?? id, reason] as const,
    );
    if (!isEdited) changes = { ...changes, reasons: new Map(reasons) };
  } else if (plan === run.plan) {
    const comparison = asItIs();
    const warnings = keptOutOfDate(comparison, findChanges(comparison), name);
    reportDiagnostics({ errors: [], warnings }, name, invocation, session);
  }
  const hasWork = isEdited || !changes || changes.reasons.size > 0;
  if (hasWork) await validateCluster(jobs, invocation, cwd, session);
  if (source && hasWarnings && hasWork) await confirm('Run it as it is?', invocation, session);
  const touchesSuccesses = changes !== undefined && changes.redone + changes.accepted.size > 0;
  const isAsItWas =
    !hasWork && !touchesSuccesses && run === request.run && Object.keys(overrides.given).length === 0;
  const upToDate = isAsItWas && snapshot.state === 'succeeded' && !snapshot.silence ? snapshot : undefined;
  return {
    upToDate,
    edit: isEdited || touchesSuccesses ? edit : undefined,
    layers,
    overrides,
    templates,
    changes,
  };
}

/** With the same infile, a late list may differ, and so may the flags that shape the plan. */
function hasOtherShape({ snapshot, target, matching }: Comparison, comparesSettings: boolean): boolean {
  const { same } = matching;
  if (same.size !== snapshot.statuses.length || same.size !== target.plan.commands.length) return true;
  const differs = ({ commands: { first }, id }: Stage) =>
    shapeOf(target.settingsOf(id)) !== shapeOf(snapshot.settingsOf(same.get(first)?.command.stage ?? 1));
  // A command that was running at a live edit has kept its old resources, which its next attempt should not.
  const hasOldSettings = (command: Command) => {
    const status = same.get(command.id);
    return (
      status?.state === 'failed' &&
      requestsOf(snapshot.run.plan, status.command) !== requestsOf(target.plan, command)
    );
  };
  return (
    (snapshot.run.manifest.withdrawn !== undefined && target.plan.commands.some(hasOldSettings)) ||
    (comparesSettings && target.plan.stages.some(differs))
  );
}

function requestsOf({ stages }: Plan, command: Command): string {
  const given = withOptions(byId(stages, command.stage).given, command);
  return jobSettingsOf(given) + JSON.stringify(REQUEST_KEYS.map((key) => given[key]));
}

function shapeOf(settings: Settings): string {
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
