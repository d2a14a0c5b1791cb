// What each command takes along into a new plan, and which results are left without a command.
import { byId } from '../../common/collections.js';
import { onlyRemakes, type Reason } from '../../common/reasons.js';
import { idsOfDrafts, listsOf, planOutline, unreadLists, withListsRead } from '../../plan/outline.js';
import type { Command, CommandDraft, StageDraft } from '../../plan/types.js';
import type { BatchEntry } from '../../record/formats/batch-journal.js';
import { resultsWithoutProducers } from '../../results/late-lists.js';
import { hasSuccess, lastSuccessOf, type Result, traceOf } from '../../results/memory.js';
import type { Trace } from '../../results/trace.js';
import { withMetricsFromLog } from '../inspect.js';
import { acceptedTrace, takenAsDone } from './accept.js';
import type { Contents } from './placing.js';
import { type Change, cutoffPlanOf } from './plan-change.js';

/** A result that is kept in spite of one of these must say so itself, since the new plan will not show it. */
const ABOUT_PREREQUISITES: Reason['cause'][] = [
  'prerequisite',
  'new_prerequisite',
  'newer_prerequisite',
  'lost_prerequisite',
];

type Checked = Pick<
  Change,
  | 'shape'
  | 'facts'
  | 'past'
  | 'reasons'
  | 'leftOut'
  | 'results'
  | 'accepted'
  | 'findings'
  | 'skips'
  | 'stopped'
>;
type Carried = NonNullable<Contents['carried']>;

/** Readies the drafts for new places: marks those whose results must not count there, and gives the attempts of each. */
export async function prepareToMove(
  change: Checked,
  isMoving: (draft: CommandDraft) => boolean = () => true,
): Promise<Carried> {
  const { shape, results, reasons } = change;
  const carried: Carried = new Map();
  const deniedSkips = new Set(change.skips?.denied);
  for (const command of shape.plan.commands) {
    const { id } = command;
    const [draft, former] = [byId(shape.drafts, id), results[id - 1]];
    if (!isMoving(draft)) continue;
    const isTakenAsDone = change.accepted.has(id) && former?.state !== 'success';
    const result = isTakenAsDone ? takenAsDone(command, former, change.facts) : former;
    draft.rerun = rerunOf(id, change, draft.rerun !== undefined || deniedSkips.has(id));
    // Another run keeps the history of a result that this one has no use for.
    const isOfUse = isOfThisRun(result) || !reasons.has(id) || onlyRemakes(reasons.get(id));
    if (result?.attempts.length && isOfUse) {
      carried.set(draft, {
        result: former ?? result,
        entries: await entriesToCarry(command, result, change),
      });
    }
  }
  return carried;
}

/** `missing` is the record's word for a remake, and `edit` for any other rerun that was not forced. */
function rerunOf(
  id: number,
  { facts, reasons, leftOut, results, stopped }: Checked,
  mustNotBeSkipped: boolean,
): CommandDraft['rerun'] {
  const [reason, result] = [reasons.get(id), results[id - 1]];
  if (reason?.cause === 'forced') return 'forced';
  if (stopped.has(id)) return 'edit';
  if (!reason || (leftOut.has(id) && result?.state === 'success')) return undefined;
  if (onlyRemakes(reason) && hasSuccess(result)) return 'missing';
  const former = result ?? facts.matching.ownOrReplaced(id);
  const mayHaveLeftFiles = former && (former.attempts.length > 0 || former.state !== 'none');
  return mayHaveLeftFiles || mustNotBeSkipped ? 'edit' : undefined;
}

async function entriesToCarry(command: Command, result: Result, change: Checked): Promise<BatchEntry[]> {
  const { facts, past, reasons, accepted } = change;
  const { metric } = facts.matching.settingsOf(command);
  const run = reasons.has(command.id) ? undefined : past.snapshot?.run;
  const attempts = result.attempts.map((attempt) =>
    run && !attempt.end?.isTakenAsDone ? withMetricsFromLog(run, attempt, metric) : attempt,
  );
  if (accepted.has(command.id)) {
    return entriesOf({ ...result, attempts }, await acceptedTrace(command, result, facts));
  }
  const trace = isOfThisRun(result) ? traceOf(result) : withFilesInside(result, change);
  return entriesOf(
    { ...result, attempts },
    { ...trace, outdated: whyOutdated(command.id, change) ?? result.outdated },
  );
}

function whyOutdated(id: number, { reasons, findings }: Checked): Reason | undefined {
  const all: Reason[] = [reasons.get(id) ?? [], findings.get(id) ?? []].flat();
  const { cause, subject } = all.find((reason) => ABOUT_PREREQUISITES.includes(reason.cause)) ?? {};
  return cause && { cause: cause === 'prerequisite' ? 'newer_prerequisite' : cause, subject };
}

function isOfThisRun(result: Result | undefined): boolean {
  return result?.origin === 'plan' || result?.origin === 'departed';
}

/** Another run's stored files may be purged, and the result must outlast that. */
function withFilesInside(result: Result, { facts }: Pick<Change, 'facts'>): Trace {
  return { ...traceOf(result), ...facts.history.filesOf(result), stored: undefined, storedInputs: undefined };
}

/** Its attempts as a journal has them, with the trace that its success is to have. */
function entriesOf(result: Result, trace: Trace): BatchEntry[] {
  const success = hasSuccess(result) ? lastSuccessOf(result) : undefined;
  return result.attempts.flatMap((attempt): BatchEntry[] => {
    const { start, end, id, node } = attempt;
    return [
      { ...start, origin: { id, node }, lot: undefined, fromJob: undefined },
      ...(end ? [{ ...end, basis: attempt === success ? trace : end.basis }] : []),
    ];
  });
}

/** Puts back the placeholders of the lists whose producers must run, and gives all that a new plan is made from. */
export async function contentsOf(change: Change, stages: StageDraft[]): Promise<Contents> {
  const { shape, facts, reasons, leftOut, results, texts, readFrom, stopped, lastingStops } = change;
  const carried = await prepareToMove(change);
  const idOf = idsOfDrafts(shape.drafts);
  const selected = markWanted(stages, change, idOf);
  const hasLists = listsOf(stages).length > 0;
  const setAside = hasLists
    ? resultsWithoutProducers({ stages, drafts: shape.drafts, listFiles: Object.keys(texts) }, facts)
    : undefined;
  const departing = new Map<CommandDraft, Result>();
  for (const [draft, { result }] of carried) {
    const id = idOf(draft);
    const withoutProducers =
      result.state === 'success' && result === facts.matching.own(id) && setAside?.get(id);
    if (reasons.get(id)?.cause === 'forced') departing.set(draft, { ...result, state: 'given_up' });
    else if (withoutProducers) departing.set(draft, withoutProducers);
  }

  const getsOtherResult = (producer: CommandDraft) => {
    const id = idOf(producer);
    if (stopped.has(id)) return false;
    return reasons.has(id) ? !leftOut.has(id) : results[id - 1] !== readFrom.get(producer);
  };
  if (hasLists) unreadLists(stages, ({ producers }) => producers.some(getsOtherResult));
  return {
    outline: { stages, texts },
    shape: hasLists ? planOutline(stages) : shape,
    carried,
    departing,
    fileOrder: fileOrderOfDrafts(change),
    stopped: { lasting: lastingStops, has: (draft) => stopped.has(idOf(draft)) },
    isLeftOut: (draft, isProvisional) => !selected.has(draft) && (isProvisional || reasons.has(idOf(draft))),
    cutoffPlanOf: (idInRun) => cutoffPlanOf(change, (id) => idInRun(byId(shape.drafts, id))),
  };
}

export function fileOrderOfDrafts({
  fileOrder,
  shape,
}: Pick<Change, 'fileOrder' | 'shape'>): Contents['fileOrder'] {
  const draftOf = (id: number) => byId(shape.drafts, id);
  return new Map([...fileOrder].map(([id, makers]) => [draftOf(id), makers.map(draftOf)]));
}

/** Notes on each draft whether it was asked for, which counts when its list is read. Gives the drafts of the selection. */
function markWanted(
  stages: StageDraft[],
  { selection, chosen, conditions }: Change,
  idOf: (draft: CommandDraft) => number,
): Set<CommandDraft> {
  const selected = new Set<CommandDraft>();
  const mark = (draft: CommandDraft) => {
    // A placeholder stands for the commands of its list.
    const ids = withListsRead([draft]).map(idOf);
    if (!selection || ids.some((id) => selection.has(id))) selected.add(draft);
    draft.wanted = chosen && (ids.some((id) => chosen.has(id)) ? draft.list && conditions : false);
    draft.list?.reading?.commands.forEach(mark);
  };
  for (const stage of stages) stage.commands.forEach(mark);
  return selected;
}
