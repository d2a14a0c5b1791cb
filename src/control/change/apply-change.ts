// Writes a planned change into a run. If the plan is still right and the run is at rest, a few ledger entries do.
// Otherwise a run at rest gets a new revision of its plan, and a live one gets another part.
import { byId } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import type { Stage, StageDraft } from '../../plan/types.js';
import { removeCutoffs, writeCutoffs } from '../../record/formats/cutoffs.js';
import { type Run, type RunSource, startRevision } from '../../record/formats/run.js';
import { emptyLayer, type Layer, stack } from '../../settings/layers.js';
import { applyLearntMemory } from '../learn.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import { cancelTasks } from '../submit/cancel-jobs.js';
import { LedgerLock } from '../submit/ledger-lock.js';
import { contentsOf } from './carry.js';
import { clearTheWay } from './clear-the-way.js';
import { confirmChange } from './confirm-change.js';
import {
  altersResults,
  entriesAgainstSkipping,
  entriesOfUpdate,
  entriesSuffice,
  givesUpSuccess,
} from './invalidate.js';
import { addEditedPart, confirmStops, keepInPlace, liveJob, requireEditable } from './live-edit.js';
import { type Outcome, outcomeOf } from './outcome.js';
import { type Project, readPast } from './past.js';
import { departedAfter, imagined, type Contents, placeCommands, writeWithPlan } from './placing.js';
import { type Change, cutoffPlanOf, planChange, presentIdOf, type Proposal } from './plan-change.js';
import { observeWithRacesSettled } from './rerun-raced.js';

export interface Edit extends Proposal {
  /** The infile as it is now. Missing if it was not read again. */
  source?: RunSource;
  isEdited: boolean;
  /** The settings given now that beat the infile's. */
  overrides: Layer;
  invocation: Layer;
  project: Project;
}

/** Whether the run's record must be told anything before it is resumed. */
export function hasEffect(change: Change, edit: Edit): boolean {
  return (
    edit.isEdited ||
    (change.skips?.denied.length ?? 0) > 0 ||
    (edit.update !== undefined && (altersResults(change) || concernsFiles(change)))
  );
}

function concernsFiles({ oldOutputs, strays, fileOrder }: Change): boolean {
  return oldOutputs.size + strays.files.length + fileOrder.size > 0;
}

export function applyChange(
  opened: Run,
  edit: Edit,
  planned: Change,
  session: Session,
): Promise<{ run: Run; outcome: Outcome }> {
  return LedgerLock.hold(opened, session, edit.project.isDryRun, async (lock) => {
    const snapshot = await observeWithRacesSettled(lock, session, Infinity);
    lock.write(...snapshot.resolutions);
    const { source, stages, update } = edit;
    const keepsOverrides = liveJob(snapshot) !== undefined || !edit.isEdited;
    const layerOf = (stage: Stage) =>
      stack(stage, keepsOverrides ? snapshot.ledger.overrides : emptyLayer(), edit.overrides);

    // The change was planned without the lock, so the run may have moved on since, or even have another plan.
    const hasSamePlan = lock.run.plan === opened.plan;
    let change = planned;
    if (!hasSamePlan || progressOf(snapshot) !== progressOf(planned.past.snapshot)) {
      const plan = hasSamePlan ? edit.plan : (source?.plan ?? lock.run.plan);
      change = await planChange(
        { ...edit, plan, layerOf },
        await readPast(edit.project, snapshot, session),
        session.signal,
      );
    }

    const needsNewPlan = edit.isEdited || !hasSamePlan || (update && !entriesSuffice(change, snapshot));
    if (needsNewPlan && source && stages) {
      const outcome = await writeNewPlan(
        lock,
        { ...edit, source, stages, layerOf },
        change,
        snapshot,
        session,
      );
      return { run: lock.run, outcome };
    }
    if (update && altersResults(change)) await confirmChange(edit, change, session);
    if (update && !lock.dry) clearTheWay(lock.run.paths, change, session);
    const invalidates = update && !lock.dry && givesUpSuccess(change);
    const cutoffs = invalidates ? cutoffPlanOf(change, (id) => presentIdOf(change, id)) : undefined;
    if (invalidates) removeCutoffs(lock.run.paths);
    if (cutoffs) writeCutoffs(lock.run.paths, cutoffs);
    lock.write(
      ...entriesAgainstSkipping(change, snapshot),
      ...(update ? entriesOfUpdate(change, snapshot, cutoffs) : []),
    );
    const run = lock.run.imagined ? imagined(lock.run, lock.unwritten) : lock.run;
    return { run, outcome: outcomeOf(change, (id) => presentIdOf(change, id)) };
  });
}

/** Differs for two snapshots of one plan if any result does. */
function progressOf(snapshot?: Snapshot): string {
  const { statuses = [], withdrawnButLive = [], epochs, automatic, leftOut } = snapshot ?? {};
  const all = [...statuses, ...withdrawnButLive];
  const states = all.map(({ state, attempts }) => `${state}${attempts.length}`);
  return [states, epochs?.invalidations.length, leftOut, all.some(isUnfinished) && automatic].join(' ');
}

async function writeNewPlan(
  lock: LedgerLock,
  edit: Edit & { source: RunSource; stages: StageDraft[] },
  change: Change,
  snapshot: Snapshot,
  session: Session,
): Promise<Outcome> {
  const { source, stages, layerOf } = edit;
  const job = liveJob(snapshot);
  const isLive = job !== undefined;
  if (isLive) requireEditable(snapshot, job);
  const { plan, drafts } = change.shape;
  for (const draft of drafts) draft.id = undefined;
  const toStop = isLive ? keepInPlace(change, snapshot) : [];
  await confirmChange(edit, change, session);
  await confirmStops(toStop, lock.run, edit.invocation, session);
  if (edit.update && !lock.dry) clearTheWay(lock.run.paths, change, session);

  // An unchanged infile was checked against the run's own plan, and its new plan has the same ids.
  const contents = await contentsOf(
    { ...change, shape: { drafts, plan: plan === lock.run.plan ? source.plan : plan } },
    stages,
  );
  const nextShape = contents.shape;
  applyLearntMemory(
    { ...source, plan: nextShape.plan },
    nextShape.plan.stages.map(layerOf),
    edit.project.outdir,
  );
  const ids = isLive
    ? await addEditedPart(lock, source, contents, { snapshot, changed: toStop }, session)
    : await replacePlan(lock, source, contents, change, session);
  return outcomeOf(change, (id) => ids.get(byId(drafts, id)), nextShape, ids);
}

async function replacePlan(
  lock: LedgerLock,
  source: RunSource,
  contents: Contents,
  { past }: Change,
  session: Session,
) {
  const { snapshot, memory } = past;
  if (snapshot && !lock.dry) {
    await cancelTasks([...snapshot.tasks, ...snapshot.followUps].filter(isQueued), snapshot, session);
  }
  const next = placeCommands(contents);
  const departed = departedAfter(next, [...memory.inPlan, ...(memory.elsewhere[0] ?? [])]);
  const write = (run: Run) => writeWithPlan(run, next, departed);
  const run = startRevision(
    lock.run,
    { ...source, plan: next.plan, growing: next.growing },
    lock.dry ? undefined : write,
  );
  lock.run = lock.dry ? imagined(run, next.entries, next) : run;
  return next.ids;
}
