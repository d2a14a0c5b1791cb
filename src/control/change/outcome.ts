// What `update` tells of a change, by the ids that the commands have in the run.
import { sum } from '../../common/collections.js';
import type { Reason, Reasons } from '../../common/reasons.js';
import type { Planned } from '../../plan/outline.js';
import type { CommandDraft } from '../../plan/types.js';
import { hasSuccess, lastSuccessOf } from '../../results/memory.js';
import { summarize } from '../../results/summary.js';
import { unseenLines } from '../../results/unseen.js';
import type { Change } from './plan-change.js';

export interface Outcome {
  /** For every command that must run, and is not left out. */
  reasons: Reasons;
  /** The commands among `reasons` that keep their results if their prerequisites leave their outputs as they were. */
  mayRun: Set<number>;
  /** The results that are kept, and cannot be vouched for. */
  unknown: [id: number, reason: Reason][];
  /** A line for each cause of a kept result whose files were not all seen. */
  unseen: string[];
  leftOut: number;
  summary: string[];
  /** The commands that `skip_existing` is expected to skip. */
  skipped?: number[];
}

/** `final` and its `ids` are given if the run has a new plan, which may have placeholders in place of some commands. */
export function outcomeOf(
  change: Change,
  idInRun: (id: number) => number | undefined,
  final?: Planned,
  ids?: Map<CommandDraft, number>,
): Outcome {
  const inRun = <T>(pairs: [number, T][]) =>
    pairs.flatMap(([id, value]): [number, T][] => (idInRun(id) ? [[idInRun(id) ?? 0, value]] : []));
  const checked = new Set(final && change.shape.drafts);
  const unread = (final?.drafts ?? []).filter(
    (draft) => draft.list && !checked.has(draft) && draft.wanted !== false,
  );
  // A success that is given up is never skipped.
  const mayBeSkipped = (id: number) => !hasSuccess(change.facts.matching.inPlan(id));
  const doubts = [...change.findings].flatMap(([id, found]) =>
    found.flatMap((each): [number, Reason][] => (each.action === 'unknown' ? [[id, each]] : [])),
  );
  return {
    reasons: new Map([
      ...inRun([...toRun(change)]),
      ...unread.map((draft): [number, Reason] => [ids?.get(draft) ?? 0, { cause: 'prerequisite' }]),
    ]),
    mayRun: new Set([...mayRunAmong(change)].flatMap((id) => idInRun(id) ?? [])),
    unknown: inRun(doubts),
    unseen: unseenLines(change, change.facts),
    leftOut: change.leftOut.size,
    summary: summaryOf(change),
    skipped: change.skips?.skipped.flatMap((id) => (mayBeSkipped(id) && idInRun(id)) || []),
  };
}

export function summaryOf(change: Change): string[] {
  const isAllNew =
    !change.past.snapshot && [...change.reasons.values()].every(({ cause }) => cause === 'new');
  return isAllNew
    ? []
    : summarize(
        change.shape.plan,
        toRun(change),
        mayRunAmong(change),
        sum(workToRedo(change), ({ cpu }) => cpu),
      );
}

/** For each success that is given up, the seconds that it took. */
export function workToRedo(change: Change): { cpu: number; passed: number }[] {
  return [...toRun(change).keys()].flatMap((id) => {
    const former = change.facts.matching.ownOrReplaced(id);
    const { start, end } = (former?.state === 'success' && lastSuccessOf(former)) || {};
    return start && end ? { cpu: end.cpuSeconds ?? 0, passed: (end.time - start.time) / 1000 } : [];
  });
}

function toRun({ reasons, leftOut }: Change): Reasons {
  return leftOut.size === 0 ? reasons : new Map([...reasons].filter(([id]) => !leftOut.has(id)));
}

function mayRunAmong({ cutoffs }: Change): Set<number> {
  return new Set([...cutoffs].flatMap(([id, { keep }]) => (keep ? id : [])));
}
