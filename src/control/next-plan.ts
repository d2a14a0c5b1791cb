// The plan that an outline gives a run: its first, a new revision, or its present one with another part.

import { basename, dirname } from 'node:path';
import { byId, entryOf, groupBy, IdList, idsOf, toRanges, unique } from '../common/collections.js';
import { valueIn } from '../common/values.js';
import { variablesIn } from '../infile/sweep/template.js';
import { emptyPlan } from '../plan/build.js';
import { type Grown, growPlan } from '../plan/growth.js';
import { listsOf, type Planned } from '../plan/outline.js';
import { splitProvisional } from '../plan/provisional.js';
import type { Command, CommandDraft, Plan, StageDraft } from '../plan/types.js';
import { removeFile } from '../record/files.js';
import type { BatchEntry, BatchHeader } from '../record/formats/batch-journal.js';
import { type Growth, type Outline, producerIdsOf } from '../record/formats/growth.js';
import { journalFilePath, JournalWriter } from '../record/formats/journal.js';
import type { Invalidation } from '../record/formats/ledger.js';
import { readNotice } from '../record/formats/notice.js';
import type { RunSource } from '../record/formats/run.js';
import type { RunPaths } from '../record/paths.js';
import { mayStillBeRun, resultOf } from '../record/rules/growth.js';
import { invalidation } from '../record/rules/invalidations.js';
import { listFolder } from '../record/shared-files.js';
import { type Target, targetOf } from './compare/comparison.js';
import { restoreResults } from './compare/earlier-results.js';
import type { Snapshot } from './observe/snapshot.js';

export interface NextPlan extends Pick<RunSource, 'plan' | 'growing'> {
  /** By the ids of the shape: those of `plan`. */
  ids: number[];
  /** By the ids of `plan`: the attempts that new commands start with. */
  carried: Map<number, BatchEntry[]>;
  /** Carried attempts have the epoch 0, so these say which of them do not count. */
  invalidations: Invalidation[];
}

export interface Planning {
  outline: Outline;
  shape: Planned;
  target: Target;
  /** Of the run, if there is one yet. */
  snapshot?: Snapshot;
  /** The plan goes on from the snapshot's. */
  isLive?: boolean;
  carried?: Map<CommandDraft, BatchEntry[]>;
}

/** Gives the drafts their ids, and takes the results that are restored out of the outline. */
export function nextPlan({
  outline,
  shape,
  target,
  snapshot,
  isLive,
  carried = new Map(),
}: Planning): NextPlan {
  const base = isLive && snapshot ? splitProvisional(snapshot.run.plan)[0] : emptyPlan();
  const grows = isLive === true || outline.stages.some(({ hasLists }) => hasLists);
  const { plan, ids, awaited } = grows
    ? growBeside(base, shape, snapshot)
    : { plan: shape.plan, ids: shape.plan.commands.map(({ id }) => id), awaited: [] };
  const isFirm = (id: number) => byId(plan.commands, byId(ids, id)).standing !== 'provisional';
  const isNew = (id: number) => byId(ids, id) > base.commands.length && isFirm(id);

  const keptResultOf = (id: number) => {
    const draft = byId(shape.drafts, id);
    if (!isNew(id)) return isFirm(id) ? resultOf(snapshot?.statusOf(byId(ids, id))) : NaN;
    const start = draft.rerun ? undefined : carried.get(draft)?.at(-2);
    return start?.type === 'start' ? start.time : NaN;
  };
  const restored =
    snapshot &&
    restoreResults(shape, outline.earlier, {
      target,
      paths: snapshot.run.paths,
      isNew,
      resultOf: keptResultOf,
    });

  const next: NextPlan = { plan, ids, carried: new Map(), invalidations: [] };
  const reruns: Record<'edit' | 'missing', number[]> = { edit: [], missing: [] };
  shape.drafts.forEach((draft, index) => {
    const id = byId(ids, index + 1);
    const entries = restored?.get(index + 1) ?? carried.get(draft);
    // One that has lost its place, and has no result to take along, runs again.
    if (draft.id !== undefined && draft.id !== id && !entries) draft.rerun ??= 'edit';
    draft.id = isFirm(index + 1) ? id : undefined;
    if (!isNew(index + 1)) return;
    if (entries) next.carried.set(id, entries);
    if (draft.rerun && !restored?.has(index + 1)) reruns[draft.rerun].push(id);
  });
  next.invalidations = [
    ...invalidation(reruns.edit, 1, 'edit'),
    ...invalidation(reruns.missing, 1, 'missing'),
  ];
  if (grows) {
    next.growing = {
      growth: growthOf(outline, awaited),
      outline: plan.commands.at(-1)?.standing === 'provisional' ? outline : { ...outline, earlier: [] },
    };
  }
  return next;
}

/** For a new run that has late lists. */
export function firstPlan(
  stages: StageDraft[],
  plan: Plan,
  cwd: string,
): Pick<RunSource, 'plan' | 'growing'> {
  const shape = { plan, drafts: stages.flatMap(({ commands }) => commands) };
  return nextPlan({
    outline: { stages, texts: {}, earlier: [] },
    shape,
    target: targetOf(plan, plan.stages, cwd),
  });
}

/** A command must not start while a withdrawn one that does the same work may be running. */
function growBeside(base: Plan, shape: Planned, snapshot?: Snapshot): Grown & { awaited: number[] } {
  const grown = growPlan(base, shape, () => false);
  const lingering = base.commands.flatMap((command) => {
    const isWithdrawn = byId(grown.plan.commands, command.id).standing === 'withdrawn';
    return isWithdrawn &&
      snapshot &&
      mayStillBeRun(snapshot.statusOf(command.id), byId(snapshot.histories, command.batch))
      ? command
      : [];
  });
  if (lingering.length === 0) return { ...grown, awaited: [] };
  const byWork = groupBy(lingering, workOf);
  // An edited command has another text, and may well write the same files.
  const stopped = new IdList(snapshot ? readNotice(snapshot.run.paths).stopped : '');
  const changed = lingering.filter(({ id }) => stopped.has(id));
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

/** Writes the journals that the new batches start with, in place of any that a killed writer left. */
export function writeCarried(paths: RunPaths, { plan, carried }: NextPlan, firstBatch = 1): void {
  const listings = new Map<string, Set<string>>();
  const header: BatchHeader = { job: 0, node: '' };
  for (const batch of plan.batches.slice(firstBatch - 1)) {
    const journal = paths.journal(batch.id);
    const left = entryOf(listings, dirname(journal), () => new Set(listFolder(dirname(journal))));
    if (left.has(basename(journalFilePath(journal, 1)))) removeFile(journalFilePath(journal, 1));
    const entries = idsOf(batch.commands).flatMap(
      (command) => carried.get(command)?.map((entry) => ({ ...entry, command })) ?? [],
    );
    const writer = entries.length > 0 ? JournalWriter.take<BatchEntry>(journal, 1, header) : undefined;
    for (const entry of entries) writer?.write(entry);
    writer?.close();
  }
}
