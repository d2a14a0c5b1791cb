// Writes a planned change into a run. If the plan is still right and the run is at rest, a few ledger entries do.
// Otherwise a run at rest gets a new revision of its plan, and a live one gets another part.
import { byId, toRanges } from '../../common/collections.js';
import { onlyRemakes } from '../../common/reasons.js';
import type { Stage } from '../../plan/types.js';
import type { LedgerEntry } from '../../record/formats/ledger.js';
import { FORMAT, type Run, type RunSource, startRevision } from '../../record/formats/run.js';
import { invalidation } from '../../record/rules/invalidations.js';
import { hasSuccess } from '../../results/memory.js';
import { emptyLayer, type Layer, stack } from '../../settings/layers.js';
import { applyLearntMemory } from '../learn.js';
import { epochAfter, isQueued, type Snapshot } from '../observe/snapshot.js';
import { observeWhenCertain } from '../observe/when-certain.js';
import type { Session } from '../session.js';
import { cancelTasks } from '../submit/cancel-jobs.js';
import { LedgerLock } from '../submit/ledger-lock.js';
import { contentsOf } from './carry.js';
import { confirmChange } from './confirm-change.js';
import { addEditedPart, confirmStops, keepInPlace, liveJob, requireEditable } from './live-edit.js';
import { type Outcome, outcomeOf } from './outcome.js';
import { type Project, readPast } from './past.js';
import { departedAfter, imagined, type Contents, placeCommands, writeWithPlan } from './placing.js';
import { type Change, planChange, presentIdOf, type Proposal } from './plan-change.js';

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
    (edit.update !== undefined && altersResults(change))
  );
}

function altersResults(change: Change): boolean {
  return (
    givenUp(change).length > 0 ||
    bringsResults(change) ||
    leftOutNow(change) !== change.past.snapshot?.leftOut
  );
}

/** `planned` was worked out without the ledger's lock, and is worked out again if the run has moved on since. */
export function applyChange(
  opened: Run,
  edit: Edit,
  planned: Change,
  session: Session,
): Promise<{ run: Run; outcome: Outcome }> {
  return LedgerLock.hold(opened, session, edit.project.isDryRun, async (lock) => {
    const snapshot = await observeWhenCertain(lock.run, session, [], Infinity);
    lock.write(...snapshot.resolutions);
    const job = liveJob(snapshot);
    const isSameRun = lock.run.plan === opened.plan;
    const earlier = job !== undefined || !edit.isEdited ? snapshot.ledger.overrides : emptyLayer();
    const layerOf = (stage: Stage) => stack(stage, earlier, edit.overrides);
    const plan = (!isSameRun && edit.source?.plan) || edit.plan;
    const change =
      isSameRun && progressOf(snapshot) === progressOf(planned.past.snapshot)
        ? planned
        : await planChange(
            { ...edit, plan, layerOf },
            await readPast(edit.project, snapshot, session),
            session.signal,
          );

    const { source, stages } = edit;
    const fitsPlan = !edit.isEdited && isSameRun && (!edit.update || fitsPresentPlan(change, snapshot));
    if (fitsPlan || !source || !stages) {
      if (edit.update && altersResults(change)) await confirmChange(edit, change, session);
      lock.write(...entriesForPresentPlan(change, snapshot, edit.update !== undefined));
      const outcome = outcomeOf(change, (id) => presentIdOf(change, id));
      return { run: lock.run.imagined ? imagined(lock.run, lock.unwritten) : lock.run, outcome };
    }

    if (job !== undefined) requireEditable(snapshot, job);
    const shape = {
      ...change.shape,
      plan: change.shape.plan === lock.run.plan ? source.plan : change.shape.plan,
    };
    for (const draft of shape.drafts) draft.id = undefined;
    const changed = job === undefined ? undefined : keepInPlace(change, snapshot);
    await confirmChange(edit, change, session);
    await confirmStops(changed ?? [], lock.run, edit.invocation, session);
    const contents = await contentsOf({ ...change, shape }, stages);
    const { plan: final } = contents.shape;
    applyLearntMemory({ ...source, plan: final }, final.stages.map(layerOf), edit.project.outdir);
    const ids = changed
      ? await addEditedPart(lock, source, contents, { snapshot, changed }, session)
      : await replacePlan(lock, source, contents, change, session);
    return {
      run: lock.run,
      outcome: outcomeOf(change, (id) => ids.get(byId(shape.drafts, id)), contents.shape, ids),
    };
  });
}

/** Differs for two snapshots of one plan if any result does. */
function progressOf(snapshot?: Snapshot): string {
  const { statuses = [], withdrawnButLive = [], epochs, automatic, leftOut } = snapshot ?? {};
  const states = [...statuses, ...withdrawnButLive].map(
    ({ state, attempts }) => `${state}${attempts.length}`,
  );
  return `${states.join()} ${epochs?.invalidations.length} ${leftOut} ${states.some((each) => /^(pend|runn)/.test(each)) && automatic}`;
}

/** Queued jobs have been told which results count, and late lists which results they were read from. */
function fitsPresentPlan(change: Change, { run, tasks, followUps }: Snapshot): boolean {
  const isAtRest =
    ![...tasks, ...followUps].some(isQueued) && !change.results.some((result) => result?.isRunning);
  const mayAlter = isAtRest && !run.growth && run.manifest.format === FORMAT && !bringsResults(change);
  return mayAlter || !altersResults(change);
}

/** The commands that give up a success, or turn a remake into a full rerun. */
function givenUp({ reasons, leftOut, results }: Change): number[] {
  return [...reasons].flatMap(([id, reason]) => {
    const result = results[id - 1];
    const isNews = result?.state === 'success' || (hasSuccess(result) && !onlyRemakes(reason));
    return isNews && result?.origin === 'plan' && !leftOut.has(id) ? id : [];
  });
}

/** Some command is to have a result that the plan's journals lack. */
function bringsResults({ accepted, results, reasons }: Change): boolean {
  const isKept = (id: number) => !reasons.has(id) || onlyRemakes(reasons.get(id));
  return (
    accepted.size > 0 || results.some((result, at) => result && result.origin !== 'plan' && isKept(at + 1))
  );
}

function leftOutNow(change: Change): string {
  return toRanges([...change.leftOut].map((id) => presentIdOf(change, id)).sort((a, b) => a - b));
}

function entriesForPresentPlan(change: Change, snapshot: Snapshot, isUpdate: boolean): LedgerEntry[] {
  const { reasons, leftOut, skips } = change;
  const entries = (ids: number[], epoch: number, why: 'edit' | 'missing') =>
    invalidation(
      ids.map((id) => presentIdOf(change, id)),
      epoch,
      why,
    );
  // Every attempt of this run has an epoch of 1 or more, so this is only about what other runs left.
  const denied = entries(
    (skips?.denied ?? []).filter((id) => snapshot.epochs.mayBeSkipped(presentIdOf(change, id))),
    1,
    'edit',
  );
  if (!isUpdate) return denied;
  const hasStarted = (id: number) =>
    change.results[id - 1]?.attempts.length || reasons.get(id)?.cause !== 'unfinished';
  const toRun =
    givenUp(change).length > 0 ? [...reasons.keys()].filter((id) => !leftOut.has(id) && hasStarted(id)) : [];
  // Also above the epoch that any carried attempt was checked against.
  const epoch = Math.max(epochAfter(snapshot.pools, snapshot.nextNumber), (snapshot.epochs.highest || 1) + 1);
  const commands = leftOutNow(change);
  return [
    ...denied,
    ...entries(
      toRun.filter((id) => !onlyRemakes(reasons.get(id))),
      epoch,
      'edit',
    ),
    ...entries(
      toRun.filter((id) => onlyRemakes(reasons.get(id))),
      epoch,
      'missing',
    ),
    ...(commands === snapshot.leftOut
      ? []
      : [{ type: 'left_out' as const, parts: snapshot.run.manifest.parts ?? 1, commands }]),
  ];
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
