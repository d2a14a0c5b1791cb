// Gives the commands of a change their places: in a run's first plan, in a new revision, or in another part of a plan
// that workers are reading.
import { byId, groupBy, IdList, idsOf, largest, toRanges, unique } from '../../common/collections.js';
import { valueIn } from '../../common/values.js';
import { emptyPlan } from '../../plan/build.js';
import { type Grown, growPlan } from '../../plan/growth.js';
import { listsOf, type Planned } from '../../plan/outline.js';
import { splitProvisional } from '../../plan/provisional.js';
import type { Stop } from '../../plan/stops.js';
import type { Command, CommandDraft, Plan } from '../../plan/types.js';
import { replaceFile } from '../../record/files.js';
import { type BatchEntry, type CarriedAttempts, writeCarried } from '../../record/formats/batch-journal.js';
import { type CutoffPlan, writeCutoffs } from '../../record/formats/cutoffs.js';
import { type Growth, type Outline, producerIdsOf } from '../../record/formats/growth.js';
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import type { Run, RunSource } from '../../record/formats/run.js';
import { writeDeparted } from '../../record/formats/stored-results.js';
import { mayStillBeRun } from '../../record/rules/growth.js';
import { fileOrderEntries, invalidation, rerunInvalidations } from '../../record/rules/invalidations.js';
import { type Result, timeOf, withoutRepeats } from '../../results/memory.js';
import { variablesIn } from '../../shell/tree.js';
import type { Snapshot } from '../observe/snapshot.js';

/** All that a new plan is made from. */
export interface Contents {
  outline: Outline;
  /** A draft that has an `id` stays where it is in a live plan, if it can. */
  shape: Planned;
  /** The attempts that a command starts with in a new place, and the result that they are of. */
  carried?: Map<CommandDraft, { entries: BatchEntry[]; result: Result }>;
  /** What is remembered of a command that gets no firm place yet, where that is not simply its result. */
  departing?: Map<CommandDraft, Result>;
  isLeftOut?: (draft: CommandDraft, isProvisional: boolean) => boolean;
  stopped?: { lasting: Stop[]; has: (draft: CommandDraft) => boolean };
  /** For each draft: those that make its files, and that the plan does not make it wait for. */
  fileOrder?: Map<CommandDraft, CommandDraft[]>;
  /** Is given the drafts' ids, where those are firm. */
  cutoffPlanOf?: (idOf: (draft: CommandDraft) => number | undefined) => CutoffPlan | undefined;
}

export interface NextPlan extends Pick<RunSource, 'plan' | 'growing'>, CarriedAttempts {
  ids: Map<CommandDraft, number>;
  /** For the ledger. Carried attempts have the epoch 0, so an invalidation says which of them do not count. */
  entries: LedgerEntry[];
  /** The results that have a place in the plan, and the `departing` ones that have none. */
  placed: Result[];
  departing: Result[];
  cutoffs?: CutoffPlan;
}

/** `live` is the run whose plan goes on, with the commands that an edit is stopping. Gives the drafts their ids. */
export function placeCommands(contents: Contents, live?: { snapshot: Snapshot; stopped: string }): NextPlan {
  const { outline, shape, carried, departing, isLeftOut } = contents;
  const base = live ? splitProvisional(live.snapshot.run.plan)[0] : emptyPlan();
  const grows = live !== undefined || outline.stages.some(({ hasLists }) => hasLists);
  const { plan, ids, awaited } = grows
    ? growBeside(base, shape, live)
    : { plan: shape.plan, ids: shape.plan.commands.map(({ id }) => id), awaited: [] };

  const next: NextPlan = {
    plan,
    ids: new Map(),
    firstBatch: base.batches.length + 1,
    carried: new Map(),
    entries: [],
    placed: [],
    departing: [],
  };
  const marked: Record<'reruns' | 'remakes' | 'leftOut', number[]> = { reruns: [], remakes: [], leftOut: [] };
  const carriedAt = live?.snapshot.epochs.highest || 1;
  const stamped = (entry: BatchEntry) => (entry.type === 'start' ? { ...entry, carriedAt } : entry);
  shape.drafts.forEach((draft, index) => {
    const [id, attempts] = [byId(ids, index + 1), carried?.get(draft)];
    const isFirm = byId(plan.commands, id).standing !== 'provisional';
    next.ids.set(draft, id);
    if (isLeftOut?.(draft, !isFirm)) marked.leftOut.push(id);
    // A command that has lost its place, and has no result to take along, runs again.
    if (draft.id !== undefined && draft.id !== id && !attempts) draft.rerun ??= 'edit';
    draft.id = isFirm ? id : undefined;
    if (!isFirm) return;
    if (attempts) next.placed.push(attempts.result);
    if (id > base.commands.length && attempts) next.carried.set(id, attempts.entries.map(stamped));
    if (id > base.commands.length && draft.rerun) {
      marked[draft.rerun === 'missing' ? 'remakes' : 'reruns'].push(id);
    }
    draft.rerun = draft.wanted = undefined;
  });
  next.departing = [...(departing ?? [])].flatMap(([draft, result]) => (draft.id ? [] : result));
  const { reruns, remakes, leftOut } = marked;
  next.cutoffs = contents.cutoffPlanOf?.((draft) => draft.id);
  next.entries = [...rerunInvalidations(reruns, 1, next.cutoffs), ...invalidation(remakes, 1, 'missing')];
  next.entries.push(...fileOrderEntries(contents.fileOrder, (draft) => draft.id));
  const parts = live ? (live.snapshot.run.manifest.parts ?? 1) + 1 : 1;
  if (leftOut.length > 0 || live?.snapshot.ledger.hasLeftOutEver) {
    next.entries.push({ type: 'left_out', parts, commands: toRanges(leftOut.sort((a, b) => a - b)) });
  }
  next.entries.push(...stopEntries(contents, parts, live?.snapshot));
  if (grows) next.growing = { growth: growthOf(outline, awaited), outline };
  return next;
}

/** In a live plan an id stays stopped for good, since workers have heard of it. To run, its command gets a new one. */
function stopEntries({ shape, stopped }: Contents, parts: number, live?: Snapshot): LedgerEntry[] {
  if (!stopped || (stopped.lasting.length === 0 && !live?.ledger.stops.hasAny)) return [];
  const earlier = live?.stops.stopped.spans.flatMap(idsOf) ?? [];
  const ids = shape.drafts.flatMap((draft) => (draft.id && stopped.has(draft) ? draft.id : []));
  const commands = toRanges(unique([...earlier, ...ids]).sort((a, b) => a - b));
  return [{ type: 'stopped', parts, commands, lasting: stopped.lasting }];
}

/** Those of the `known` results that the next plan has no place for. */
export function departedAfter({ placed, departing }: NextPlan, known: Result[]): Result[] {
  const hasPlace = new Set(placed);
  const all = [...departing, ...known];
  // Attempts are timed by the nodes, so this host's clock could not be compared with them.
  const latest = largest(all, timeOf);
  const left = all.filter((result) => !hasPlace.has(result) && result.attempts.length > 0);
  return withoutRepeats(left).map((result) => ({
    ...result,
    origin: 'departed',
    leftAt: result.origin === 'plan' ? latest : result.leftAt,
    isRunning: undefined,
  }));
}

/** For a run's first plan or a new revision. A part's entries go into the ledger itself. */
export function writeWithPlan({ paths }: Run, next: NextPlan, departed: Result[]): void {
  writeCarried(paths, next.plan, next);
  writeDeparted(paths, departed);
  if (next.cutoffs) writeCutoffs(paths, next.cutoffs);
  if (next.entries.length > 0) replaceFile(paths.firstEntries, JSON.stringify(next.entries));
}

/** The run as a dry run sees it: with these entries in its ledger, and with the attempts that new batches start with. */
export function imagined(run: Run, entries: LedgerEntry[] = [], attempts?: CarriedAttempts): Run {
  const { firstBatch = Infinity, carried = new Map<number, BatchEntry[]>() } = attempts ?? {};
  return { ...run, imagined: { entries, firstBatch, carried } };
}

/** A command must not start while a withdrawn one that does the same work may be running. */
function growBeside(
  base: Plan,
  shape: Planned,
  live?: { snapshot: Snapshot; stopped: string },
): Grown & { awaited: number[] } {
  const { snapshot } = live ?? {};
  const grown = growPlan(base, shape, () => false);
  const withdrawnButLive = base.commands.flatMap((command) => {
    const isWithdrawn = byId(grown.plan.commands, command.id).standing === 'withdrawn';
    return isWithdrawn &&
      snapshot &&
      mayStillBeRun(snapshot.statusOf(command.id), byId(snapshot.histories, command.batch))
      ? command
      : [];
  });
  if (withdrawnButLive.length === 0) return { ...grown, awaited: [] };
  const byWork = groupBy(withdrawnButLive, workOf);
  // An edited command has another text, and may well write the same files.
  const stopped = new IdList(live?.stopped ?? '');
  const changed = withdrawnButLive.filter(({ id }) => stopped.has(id));
  const stopping = changed.filter(({ id }) => snapshot?.statusOf(id).state === 'running');
  const byJobname = groupBy(changed, ({ stage }) => byId(base.stages, stage).name);
  const awaited = new Set<Command[]>();
  const mustWait = (command: Command) => {
    const rivals = [
      stopping,
      byJobname.get(byId(shape.plan.stages, command.stage).name),
      byWork.get(workOf(command)),
    ].filter((some) => some?.length);
    for (const some of rivals) awaited.add(some ?? []);
    return rivals.length > 0;
  };
  const result = growPlan(base, shape, mustWait);
  return { ...result, awaited: unique([...awaited].flat()).map(({ id }) => id) };
}

/** Values are not exported, so only those that it names can matter. */
function workOf({ text, values }: Command): string {
  return JSON.stringify([text, values && variablesIn(text).map((name) => valueIn(values, name))]);
}

function growthOf({ stages }: Outline, awaited: number[]): Growth {
  const read = listsOf(stages).flatMap((list) =>
    list.reading ? { ...list.reading, producers: producerIdsOf(list) } : [],
  );
  return {
    readFrom: [...new Map(read.map(({ producers, results }) => [producers, results]))],
    awaitedWithdrawn: toRanges(awaited.sort((a, b) => a - b)),
    remarks: unique(read.flatMap(({ remarks }) => remarks)),
  };
}
