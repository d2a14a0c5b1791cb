// What `update` tells of a change, by the ids that the commands have in the run.
import { byId, groupBy, sum } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Reason, Reasons } from '../../common/reasons.js';
import { plural, someOf } from '../../common/words.js';
import type { Planned } from '../../plan/outline.js';
import type { CommandDraft } from '../../plan/types.js';
import { fileRecordReader } from '../../record/formats/stored-traces.js';
import { Leftovers } from '../../results/leftovers.js';
import { hasSuccess, lastSuccessOf } from '../../results/memory.js';
import type { Race } from '../../results/races.js';
import { summarize } from '../../results/summary.js';
import { CLOCK_SKEW_MS } from '../../results/trace.js';
import { unseenLines } from '../../results/unseen.js';
import { describeRace } from '../observe/races.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { Change } from './plan-change.js';

const MOST_CONFLICTS = 10;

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
  stopped: number[];
  summary: string[];
  /** The files that move out of the way, each with the command that is to run, if it has one. */
  setAside: { id?: number; file: string }[];
  /** For the last lines of the update. */
  leftovers?: Leftovers;
  /** The races of the kept results that no rerun would mend. A run that is seen to its end names them itself. */
  conflicts: string[];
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
  const conflicts = conflictsKeptBy(change);
  const unordered = conflicts.map(([id, { file }]): [number, Reason] => [
    id,
    { cause: 'unordered', subject: file },
  ]);
  const setAside = [
    ...[...change.oldOutputs].flatMap(([id, { toSetAside }]) =>
      toSetAside.map(({ name }) => ({ id: idInRun(id), file: name })),
    ),
    ...change.strays.files.map(({ name }) => ({ file: name })),
  ];
  return {
    reasons: new Map([
      ...inRun([...toRun(change)]),
      ...unread.map((draft): [number, Reason] => [ids?.get(draft) ?? 0, { cause: 'prerequisite' }]),
    ]),
    mayRun: new Set([...mayRunAmong(change)].flatMap((id) => idInRun(id) ?? [])),
    unknown: inRun([...doubts, ...unordered]),
    unseen: unseenLines(change, change.facts),
    leftOut: change.leftOut.size,
    stopped: [...change.stopped].flatMap((id) => idInRun(id) ?? []).sort((a, b) => a - b),
    summary: [...acceptedLines(change), ...summaryOf(change)],
    setAside,
    leftovers: Leftovers.find(
      change,
      setAside.map(({ file }) => file),
      change.facts,
    ),
    conflicts: conflicts.slice(0, MOST_CONFLICTS).map(([, race]) => `${describeRace(race)}.`),
    skipped: change.skips?.skipped.flatMap((id) => (mayBeSkipped(id) && idInRun(id)) || []),
  };
}

/** Each with the id that its command has in the change. */
function conflictsKeptBy({
  past: { snapshot },
  facts: { matching },
  reasons,
  shape,
}: Change): [number, Race][] {
  const conflicts = snapshot?.races.conflicts ?? [];
  const kept = conflicts.length > 0 ? shape.plan.commands.filter(({ id }) => !reasons.has(id)) : [];
  const byPresentId = new Map(kept.map(({ id }) => [matching.inPlan(id)?.status?.command.id, id]));
  return conflicts.flatMap((race): [number, Race][] => {
    const id = byPresentId.get(race.command.id);
    return id && byPresentId.has(race.other.id) ? [[id, race]] : [];
  });
}

/** What the update cannot vouch for. `ended` is given once the run has been seen to its end. */
export function lastLinesOf(outcome: Outcome, ended?: Snapshot): string[] {
  // With nothing to run, the unseen results are part of the line that says so.
  return [outcome.reasons.size > 0 ? outcome.unseen : [], leftoverLine(outcome, ended) ?? []].flat();
}

function leftoverLine({ leftovers, reasons }: Outcome, ended?: Snapshot): string | undefined {
  if (!leftovers || !ended || reasons.size === 0) return leftovers?.describe();
  const read = fileRecordReader(ended.run.paths);
  const attempts = ended.statuses.flatMap(({ command: { line }, attempts }) => {
    const { start, end } = attempts.at(-1) ?? {};
    const isNew = start && start.time >= leftovers.foundAt - CLOCK_SKEW_MS;
    return isNew ? { line, files: tolerantly(() => read(end?.basis))?.files ?? [] } : [];
  });
  return leftovers.describe(attempts);
}

export function takenAsDoneIn({ accepted, results }: Change): number[] {
  return [...accepted].filter((id) => results[id - 1]?.state !== 'success');
}

export function acceptedLines(change: Change): string[] {
  const { stages, commands } = change.shape.plan;
  const byJobname = groupBy(takenAsDoneIn(change), (id) => byId(stages, byId(commands, id).stage).name);
  const counts = [...byJobname].map(([name, ids]) => `${plural(ids.length, 'command')} of ${name}`);
  return counts.length > 0 ? [`Taken as done, on your word: ${someOf(counts)}.`] : [];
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
