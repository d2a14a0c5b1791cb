// Gives a run the plan of an edited infile, in which only the successes that still hold count. A run that is at rest
// gets a new revision, and a live one another part.

import { dirname } from 'node:path';
import { byId } from '../common/collections.js';
import { onlyRemakes, type Reason } from '../common/reasons.js';
import { plural } from '../common/words.js';
import { planOutline, unreadLists } from '../plan/outline.js';
import type { CommandDraft, Stage } from '../plan/types.js';
import { replaceFile } from '../record/files.js';
import type { BatchEntry } from '../record/formats/batch-journal.js';
import { commitRevision, draftRevision, outlineOf, type Run } from '../record/formats/run.js';
import { RunPaths } from '../record/paths.js';
import { emptyLayer, resolveSettings, stack } from '../settings/layers.js';
import { acceptedBasis } from './compare/accept.js';
import { type Changes, findChanges } from './compare/changes.js';
import { type Comparison, targetOf } from './compare/comparison.js';
import { entriesOf, resultsToSetAside } from './compare/earlier-results.js';
import { type Compared, compareEdit, type Edit } from './compare/edits.js';
import { historyOfFiles } from './compare/file-history.js';
import { keptOutOfDate } from './compare/remarks.js';
import { markStale } from './grow.js';
import { withMetricsFromLog } from './inspect.js';
import { applyLearntMemory } from './learn.js';
import { commitLiveEdit, confirmStops, keepUnchanged, liveJob, requireEditable } from './live-edit.js';
import { nextPlan, type NextPlan, type Planning, writeCarried } from './next-plan.js';
import { isQueued } from './observe/snapshot.js';
import { observeWhenCertain } from './observe/when-certain.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import type { Session } from './session.js';
import { cancelTasks } from './submit/cancel-jobs.js';
import { LedgerLock } from './submit/ledger-lock.js';

/** Before more than this is redone, a person at the terminal is asked. */
const LONG_WORK_SECONDS = 3600;
const TO_KEEP = 'To keep the results as they are, add --accept. To go on without this question, add --yes.';

export async function revise(
  opened: Run,
  edit: Edit,
  session: Session,
): Promise<{ run: Run; changes: Changes }> {
  const { source, invocation } = edit;
  return LedgerLock.hold(opened, session, false, async (lock) => {
    const snapshot = await observeWhenCertain(lock.run, session, [], Infinity);
    lock.write(...snapshot.resolutions);
    const job = liveJob(snapshot);
    const live = job !== undefined;
    if (live) requireEditable(snapshot, job);
    const layerOf = (stage: Stage) =>
      stack(stage, live ? snapshot.ledger.overrides : emptyLayer(), edit.overrides);
    const compared = await compareEdit(
      { ...edit, layerOf },
      snapshot,
      historyOfFiles(snapshot),
      session.signal,
    );
    const { shape, comparison } = compared;
    const changes = findChanges(comparison, edit.update);
    for (const draft of shape.drafts) draft.id = undefined;
    const changed = live ? keepUnchanged(shape, comparison, changes) : [];
    await confirmChanges(edit, comparison, changes, session);
    await confirmStops(changed, lock.run, invocation, session);

    const planning = {
      ...(await planningOf({ ...edit, layerOf }, compared, changes)),
      isLive: live,
    };
    const next = live
      ? await commitLiveEdit(lock, edit, planning, changed, session)
      : await startRevision(lock, edit, planning, session);
    const total = shape.drafts.length;
    const more =
      planning.outline.earlier.length > 0
        ? ' A list will be read again, and those of its commands that the change does not reach will keep theirs too.'
        : '';
    session.notice(
      `${total - changes.reasons.size} of the ${total} commands in ${source.infile} keep their success.${more}`,
    );
    const byDraft = new Map([...changes.reasons].map(([id, reason]) => [byId(shape.drafts, id), reason]));
    const reasons = planning.shape.drafts.flatMap((draft, index): [number, Reason][] => {
      const reason = byDraft.get(draft) ?? (draft.list && { cause: 'prerequisite' });
      return reason ? [[byId(next.ids, index + 1), reason]] : [];
    });
    return { run: lock.run, changes: { ...changes, reasons: new Map(reasons) } };
  });
}

async function confirmChanges(
  { source, invocation, update }: Edit,
  comparison: Comparison,
  changes: Changes,
  session: Session,
): Promise<void> {
  if (update) {
    if (resolveSettings(invocation.given).submit) for (const line of changes.summary) session.notice(line);
    const question = `Run ${plural(changes.redone, 'command')} again?`;
    if (changes.workSeconds > LONG_WORK_SECONDS) await confirm(question, invocation, session, TO_KEEP);
  } else {
    const warnings = keptOutOfDate(comparison, changes, source.infile);
    reportDiagnostics({ errors: [], warnings }, source.infile, invocation, session);
    if (warnings.length > 0) await confirm('Keep what succeeded?', invocation, session);
  }
}

/** Decides what each command takes along, and puts back the placeholders of the lists whose producers must run. */
async function planningOf(
  { source, stages, layerOf, update }: Edit,
  { shape, comparison, texts }: Compared,
  changes: Changes,
): Promise<Planning> {
  const { snapshot, matching } = comparison;
  const { run, epochs } = snapshot;
  const { reasons, accepted } = changes;
  const wasEdited = run.paths.revision > 1 || Boolean(run.manifest.withdrawn);
  const carried = new Map<CommandDraft, BatchEntry[]>();
  for (const [index, draft] of shape.drafts.entries()) {
    const id = index + 1;
    const former = comparison.formerOf(id);
    // A provisional command has no record, and may stand where an earlier edit took a result away.
    const hadResult =
      former &&
      ((former.command.standing && wasEdited) ||
        former.attempts.length > 0 ||
        !epochs.mayBeSkipped(former.command.id));
    if (reasons.has(id) && hadResult) draft.rerun = onlyRemakes(reasons.get(id)) ? 'missing' : 'edit';
    const status = accepted.has(id) ? former : matching.same.get(id);
    if (!status || status.attempts.length === 0) continue;
    const basis = accepted.has(id)
      ? await acceptedBasis(comparison, id, run.paths)
      : comparison.basisToCarry(status);
    const { metric } = comparison.settingsOf(byId(shape.plan.commands, id));
    const attempts = status.attempts.map((attempt) =>
      reasons.has(id) ? attempt : withMetricsFromLog(run, attempt, metric),
    );
    carried.set(draft, entriesOf({ ...status, attempts }, basis));
  }
  await markStale(shape, comparison.target, run, [snapshot], (id) => reasons.has(id));

  const outline = { stages, texts, earlier: update?.force ? [] : (outlineOf(run)?.earlier ?? []) };
  let final = shape;
  if (stages.some(({ hasLists }) => hasLists)) {
    const setAside = resultsToSetAside(stages, { shape, comparison, texts }, changes);
    const toRun = new Set([...reasons.keys()].map((id) => byId(shape.drafts, id)));
    unreadLists(stages, ({ producers }) => producers.some((producer) => toRun.has(producer)));
    final = planOutline(stages);
    for (const draft of final.drafts) setAside.delete(draft);
    outline.earlier = [...setAside.values(), ...outline.earlier];
    // Results that wait in the outline are not among the snapshot's, and have left files too.
    for (const draft of outline.earlier.length > 0 ? final.drafts : []) if (draft.list) draft.rerun = 'edit';
  }
  const layers = final.plan.stages.map(layerOf);
  applyLearntMemory({ ...source, plan: final.plan }, layers, dirname(run.paths.dir));
  return { outline, shape: final, target: targetOf(final.plan, layers, source.cwd), snapshot, carried };
}

async function startRevision(
  lock: LedgerLock,
  { source, invocation }: Edit,
  planning: Planning,
  session: Session,
): Promise<NextPlan> {
  const { snapshot } = planning;
  if (snapshot && resolveSettings(invocation.given).submit) {
    await cancelTasks([...snapshot.tasks, ...snapshot.followUps].filter(isQueued), snapshot, session);
  }
  const { paths, manifest } = lock.run;
  const next = nextPlan(planning);
  const run = draftRevision(new RunPaths(paths.dir, paths.revision + 1), manifest.created, {
    ...source,
    plan: next.plan,
    growing: next.growing,
  });
  writeCarried(run.paths, next);
  replaceFile(run.paths.editInvalidations, JSON.stringify(next.invalidations));
  commitRevision(run);
  lock.run = run;
  return next;
}
