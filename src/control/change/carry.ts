// What each command takes along into a new plan, and which results are left without a command.
import { byId } from '../../common/collections.js';
import { onlyRemakes, type Reason } from '../../common/reasons.js';
import { listsOf, planOutline, unreadLists, withListsRead } from '../../plan/outline.js';
import type { CommandDraft, StageDraft } from '../../plan/types.js';
import type { BatchEntry } from '../../record/formats/batch-journal.js';
import { resultsWithoutProducers } from '../../results/late-lists.js';
import { hasSuccess, lastSuccessOf, type Result, traceOf } from '../../results/memory.js';
import type { Trace } from '../../results/trace.js';
import { withMetricsFromLog } from '../inspect.js';
import { acceptedTrace } from './accept.js';
import type { Contents } from './placing.js';
import type { Change } from './plan-change.js';

/** A new plan can no longer tell these by itself. */
const ABOUT_PREREQUISITES: Reason['cause'][] = [
  'prerequisite',
  'new_prerequisite',
  'newer_prerequisite',
  'lost_prerequisite',
];

/** Also marks the drafts that must not keep what they left. */
export async function attemptsToCarry(
  change: Pick<
    Change,
    'shape' | 'facts' | 'past' | 'reasons' | 'leftOut' | 'results' | 'accepted' | 'findings' | 'skips'
  >,
  isMoving: (draft: CommandDraft) => boolean = () => true,
): Promise<NonNullable<Contents['carried']>> {
  const { shape, facts, past, reasons, leftOut, results, accepted, findings } = change;
  const [carried, denied] = [
    new Map<CommandDraft, { entries: BatchEntry[]; result: Result }>(),
    new Set(change.skips?.denied),
  ];
  for (const command of shape.plan.commands) {
    const { id } = command;
    const [draft, reason, result] = [byId(shape.drafts, id), reasons.get(id), results[id - 1]];
    if (!isMoving(draft)) continue;
    const former = result ?? facts.matching.former(id);
    const hasLeftFiles = former && (former.attempts.length > 0 || former.state !== 'none');
    const keepsResult =
      !reason || (leftOut.has(id) && result?.state === 'success' && reason.cause !== 'forced');
    if (keepsResult) draft.rerun = undefined;
    else if (reason.cause === 'forced') draft.rerun = 'forced';
    else if (onlyRemakes(reason) && hasSuccess(result)) draft.rerun = 'missing';
    else if (hasLeftFiles || denied.has(id) || draft.rerun) draft.rerun = 'edit';

    const isOurs = result?.origin === 'plan' || result?.origin === 'departed';
    if (!result?.attempts.length || !(isOurs || !reason || onlyRemakes(reason))) continue;
    const found = [reason ?? [], findings.get(id) ?? []]
      .flat()
      .find(({ cause }) => ABOUT_PREREQUISITES.includes(cause));
    const outdated = found && {
      ...found,
      cause: found.cause === 'prerequisite' ? 'newer_prerequisite' : found.cause,
    };
    const trace = accepted.has(id)
      ? await acceptedTrace(command, result, facts)
      : {
          ...(isOurs ? traceOf(result) : withFilesInside(result, change)),
          outdated: outdated ?? result.outdated,
        };
    const { metric } = facts.matching.settingsOf(command);
    const run = reason ? undefined : past.snapshot?.run;
    const attempts = result.attempts.map((attempt) =>
      run ? withMetricsFromLog(run, attempt, metric) : attempt,
    );
    carried.set(draft, { result, entries: entriesOf({ ...result, attempts }, trace) });
  }
  return carried;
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
  const { shape, facts, reasons, leftOut, results, texts, readFrom, part, chosen, conditions } = change;
  const carried = await attemptsToCarry(change);
  const ids = new Map(shape.drafts.map((draft, index) => [draft, index + 1]));
  const idOf = (draft: CommandDraft) => ids.get(draft) ?? 0;
  const hasLists = listsOf(stages).length > 0;
  const setAside = hasLists
    ? resultsWithoutProducers({ stages, drafts: shape.drafts, listFiles: Object.keys(texts) }, facts)
    : undefined;

  const inPart = new Set<CommandDraft>();
  const markPart = (draft: CommandDraft) => {
    const members = [draft, ...withListsRead([draft])].map(idOf);
    if (members.some((id) => part?.has(id) ?? true)) inPart.add(draft);
    draft.wanted = chosen && (members.some((id) => chosen.has(id)) ? draft.list && conditions : false);
    draft.list?.reading?.commands.forEach(markPart);
  };
  for (const stage of stages) stage.commands.forEach(markPart);
  const isRenewed = (producer: CommandDraft) =>
    (reasons.has(idOf(producer)) && !leftOut.has(idOf(producer))) ||
    (!reasons.has(idOf(producer)) && results[idOf(producer) - 1] !== readFrom.get(producer));
  if (hasLists) unreadLists(stages, ({ producers }) => producers.some(isRenewed));

  const departing = (draft: CommandDraft): Result | undefined => {
    const result = carried.get(draft)?.result;
    if (result && reasons.get(idOf(draft))?.cause === 'forced') return { ...result, state: 'given_up' };
    return result?.state === 'success' && result === facts.matching.own(idOf(draft))
      ? setAside?.get(idOf(draft))
      : undefined;
  };
  return {
    outline: { stages, texts },
    shape: hasLists ? planOutline(stages) : shape,
    carried,
    departing: new Map(
      shape.drafts.flatMap((draft) => (departing(draft) ? [[draft, departing(draft) as Result]] : [])),
    ),
    isLeftOut: (draft, isProvisional) => !inPart.has(draft) && (isProvisional || reasons.has(idOf(draft))),
  };
}
