// The first half of `resume` and `update`, which only reads: the infile, the settings, and what has changed.
import { byId } from '../../common/collections.js';
import { withOptions } from '../../common/values.js';
import type { EarlierGlobs } from '../../infile/sweep/globs.js';
import type { Command, Plan, Stage } from '../../plan/types.js';
import { isSuccess } from '../../record/formats/batch-journal.js';
import { readGlobs, type Run } from '../../record/formats/run.js';
import type { FileHistory, Write } from '../../results/file-history.js';
import { skipsExisting } from '../../results/skips.js';
import { RESULT_SETTINGS } from '../../results/trace.js';
import { staleResultWarnings, updateNotices } from '../../results/warnings.js';
import { REQUEST_KEYS } from '../../settings/command-options.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { emptyLayer, type Layer, resolveSettings, stack, unset } from '../../settings/layers.js';
import { jobSettingsOf } from '../../settings/pools.js';
import type { Key, Settings } from '../../settings/table.js';
import { observe, type Snapshot } from '../observe/snapshot.js';
import { beatenFlagWarnings } from '../prepare/beaten-flags.js';
import { confirm, reportDiagnostics } from '../prepare/diagnostics.js';
import {
  checkGivenVariables,
  forgetVariables,
  rememberedVariablesNotices,
} from '../prepare/given-variables.js';
import { missingImages } from '../prepare/images.js';
import { checkNeeds } from '../prepare/needs.js';
import {
  identityOf,
  lasting,
  readPlan,
  type Source,
  validateCluster,
  validateSettings,
} from '../prepare/read-plan.js';
import { rememberedSettings } from '../prepare/remembered-settings.js';
import type { Session } from '../session.js';
import type { Edit } from './apply-change.js';
import { type Project, projectOf, readPast } from './past.js';
import { type Change, planChange, type UpdateOptions } from './plan-change.js';

/** These shape the plan, so they can only change when the infile is read again. */
export const SHAPING: Key[] = [
  'commands_per_node',
  'cwd',
  'each',
  'jobname',
  'serial',
  'sticky',
  'syntax_check',
  'variables',
];
const OF_THE_PLAN: Key[] = [...SHAPING, 'metric', ...RESULT_SETTINGS];

interface Request {
  run: Run;
  source?: Source;
  invocation: Layer;
  update?: UpdateOptions;
}

interface Reading {
  edit: Edit;
  change: Change;
  snapshot: Snapshot;
  /** Each stage's settings, as they will be. */
  layers: Layer[];
  templates: Map<string, string>;
}

export async function readAgain(request: Request, session: Session): Promise<Reading> {
  const { run, source, invocation, update } = request;
  const snapshot = await observe(run, session);
  const infile = source?.name ?? run.manifest.infile;
  const isDryRun = !resolveSettings(invocation.given).submit;
  const project: Project = { ...projectOf(snapshot, isDryRun), infile, otherRunsFor: update && 'update' };
  let past = await readPast(project, snapshot, session);
  const diagnostics: Diagnostics = { errors: [], warnings: [] };
  const edit = await readEdit(request, { project, snapshot, history: past.history }, diagnostics, session);
  if (!update && skipsExisting(edit.plan, edit.plan.stages.map(edit.layerOf))) {
    project.otherRunsFor = 'skip_existing';
    past = await readPast(project, snapshot, session);
  }

  // An infile with errors cannot be checked. They are reported together with those of the settings.
  const checked = diagnostics.errors.length === 0 ? await planChange(edit, past, session.signal) : undefined;
  if (checked && edit.plan !== run.plan) {
    edit.isEdited ||= hasOtherShape(checked, snapshot, update !== undefined);
  }
  const plan = edit.isEdited ? (checked?.shape.plan ?? edit.plan) : run.plan;
  const layers = plan.stages.map(edit.layerOf);
  const beatingInfile = stack(edit.isEdited ? emptyLayer() : snapshot.ledger.overrides, edit.overrides);
  const jobs = await checkNeeds(
    { plan, layers, source: infile, cwd: project.cwd, overrides: beatingInfile.given },
    diagnostics,
    session,
  );
  const templates = await validateSettings(jobs, diagnostics, session, source ? layers : [edit.overrides]);
  diagnostics.errors.push(...missingImages(layers, edit.source?.plan.commands ?? [], infile, project.cwd));
  const hasWarnings = reportDiagnostics(diagnostics, infile, invocation, session);
  const change = checked ?? (await planChange(edit, past, session.signal));

  if (update) {
    for (const notice of updateNotices(change, change.facts, infile)) session.notice(notice);
    if (!isDryRun) past.now.saveFingerprints();
  } else if (!edit.isEdited) {
    const warnings = staleResultWarnings(change, change.facts, infile);
    reportDiagnostics({ errors: [], warnings }, infile, invocation, session);
  }
  const hasWork = edit.isEdited || !update || change.reasons.size > change.leftOut.size;
  if (hasWork) await validateCluster(jobs, invocation, project.cwd, session);
  if (source && hasWarnings && hasWork) await confirm('Run it as it is?', invocation, session);
  return { edit, change, snapshot, layers, templates };
}

/** Reads the infile and the settings as they are now, and sees whether they differ from the run's. */
export async function readEdit(
  { run, source, invocation, update }: Request,
  { project, snapshot, history }: { project: Project; snapshot: Snapshot; history: FileHistory },
  diagnostics: Diagnostics,
  session: Session,
): Promise<Edit> {
  const { manifest } = run;
  const earlierOverrides = snapshot.ledger.overrides;
  const { config, ...remembered } = await rememberedSettings(manifest, update && invocation, session);
  // In an edited infile the `#HPC` lines are the latest word, and beat what an earlier `resume` gave.
  const settings = stack(remembered.settings, earlierOverrides, lasting(invocation));
  forgetVariables(settings, update?.forget, config?.given);
  const reviewed = update && !invocation.given.strict ? identityOf(manifest) : undefined;
  const globs = source && globsOf(snapshot, update && history);
  const read =
    source &&
    (await readPlan(source, settings, project.cwd, diagnostics, session.signal, { globs, reviewed }));
  if (read && source.scope) {
    await checkGivenVariables(invocation, source.scope, diagnostics);
    const notices = await rememberedVariablesNotices(settings, { invocation, config }, source.scope);
    for (const notice of notices) session.notice(notice);
    if (update) diagnostics.warnings.push(...beatenFlagWarnings(invocation, read.plan));
  }
  const isSameFile =
    !read ||
    (read.infileDigest !== undefined && identityOf(read) === identityOf(manifest) && !remembered.hasChanged);

  const overrides = update ? overridesOfUpdate(snapshot, invocation, isSameFile) : lasting(invocation);
  for (const key of [...SHAPING, 'outdir' as const]) unset(overrides, key);
  const isSameShape = (stage: Stage) =>
    shapeOf(resolveSettings(stack(stage, overrides).given)) === shapeOf(snapshot.settingsOf(stage.id));
  // Every hint has `--infile`, so with nothing edited it must do just what a bare `resume` does.
  const hasOtherFlags = update
    ? !run.growth && isSameFile && !read?.plan.stages.every(isSameShape)
    : OF_THE_PLAN.some((key) => key in invocation.given);
  const isEdited = !isSameFile || hasOtherFlags;
  return {
    infile: project.infile,
    // With the same infile, a late list may differ, which only a check of the new plan can show.
    plan: read && (isEdited || run.growth) ? read.plan : run.plan,
    stages: read?.stages,
    source: read && {
      ...read,
      settings,
      config,
      isUpdated: update ? true : (manifest.isUpdated ?? snapshot.ledger.isUpdated),
    },
    layerOf: (stage) => stack(stage, isEdited ? emptyLayer() : earlierOverrides, overrides),
    update,
    isEdited,
    overrides,
    invocation,
    project,
  };
}

function hasOtherShape(
  { shape: { plan }, facts: { matching } }: Change,
  snapshot: Snapshot,
  comparesSettings: boolean,
): boolean {
  const statusOf = (id: number) => matching.inPlan(id)?.status;
  if (plan.commands.length !== snapshot.statuses.length || !plan.commands.every(({ id }) => statusOf(id))) {
    return true;
  }
  const differs = ({ commands: { first }, id }: Stage) =>
    shapeOf(matching.settingsOfStage(id)) !==
    shapeOf(snapshot.settingsOf(statusOf(first)?.command.stage ?? 1));
  // A command that was running at a live edit has kept its old resources, which its next attempt should not.
  const hasOldSettings = (command: Command) => {
    const status = statusOf(command.id);
    return (
      status?.state === 'failed' &&
      requestsOf(snapshot.run.plan, status.command) !== requestsOf(plan, command)
    );
  };
  return (
    (snapshot.run.manifest.withdrawn !== undefined && plan.commands.some(hasOldSettings)) ||
    (comparesSettings && plan.stages.some(differs))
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
  const isOwn = (write?: Write) => write?.result.origin === 'plan' || write?.result.origin === 'departed';
  const isTouched = (path: string) =>
    history?.sureWritesOf(path).some((write) => isOwn(write) && !write.entry.foundBy) ||
    isOwn(history?.removalOf(path));
  const isRecorded = begun.every(({ attempts }) =>
    attempts.some(({ end }) => end?.basis && !end.basis.lacksFiles),
  );
  return {
    matches,
    begun: new Set(begun.flatMap(({ command }) => Object.values(command.values ?? {}).flat())),
    isOfTheRun: history && isRecorded ? isTouched : undefined,
  };
}
