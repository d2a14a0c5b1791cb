// Adds a part to the plan of a run that may be live: for the lists that can be read now, or for an edit.

import { resolve } from 'node:path';
import { checksumOf } from '../../common/checksums.js';
import { byId, IdList } from '../../common/collections.js';
import { oneLine, type Problem } from '../../common/errors.js';
import { eventually } from '../../common/time.js';
import { meets, withValues } from '../../common/values.js';
import { readLists } from '../../infile/sweep/read-lists.js';
import { idsOfDrafts, listsOf, type Planned, planOutline, unreadLists } from '../../plan/outline.js';
import type { CommandDraft, StageDraft } from '../../plan/types.js';
import { writeCarried } from '../../record/formats/batch-journal.js';
import { writeCutoffs } from '../../record/formats/cutoffs.js';
import { changeNotice, readNotice } from '../../record/formats/notice.js';
import { addPart, outlineOf, type Run, type RunSource } from '../../record/formats/run.js';
import { readDeparted, writeDeparted } from '../../record/formats/stored-results.js';
import { fileRecordReader } from '../../record/formats/stored-traces.js';
import { successOf } from '../../record/rules/growth.js';
import { exists } from '../../record/shared-files.js';
import { findOldOutputs } from '../../results/old-outputs.js';
import { conditionsKnownOf } from '../../results/selection.js';
import { findReruns } from '../../results/reruns.js';
import { skipsExisting } from '../../results/skips.js';
import { findStrays } from '../../results/strays.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, stack } from '../../settings/layers.js';
import { awaitedCommands, expectedCommands } from '../decide/growth.js';
import { rangesOf } from '../decide/unassigned-commands.js';
import { applyLearntMemory } from '../learn.js';
import type { Snapshot } from '../observe/snapshot.js';
import { checkNeeds } from '../prepare/needs.js';
import type { Session } from '../session.js';
import type { LedgerLock } from '../submit/ledger-lock.js';
import { fileOrderOfDrafts, prepareToMove } from './carry.js';
import { setAsideStrays, tellOfOldOutputs } from './clear-the-way.js';
import { factsFor, projectOf, readPast, resultsInPlace, skipsAmong, stopsOf } from './past.js';
import { type Contents, departedAfter, imagined, type NextPlan, placeCommands } from './placing.js';
import { productsOf } from './products.js';

export async function grow(lock: LedgerLock, snapshot: Snapshot, session: Session): Promise<void> {
  const { run, ledger, settings } = snapshot;
  const outline = outlineOf(run);
  if (!outline) return;
  const { stages, texts } = outline;
  const { infile, cwd } = run.manifest;
  const products = productsOf({
    cwd,
    texts,
    filesOf: fileRecordReader(run.paths),
    successOf: ({ id }) => successOf(id ? snapshot.statusOf(id) : undefined),
    isStopped: ({ id }) => id !== undefined && snapshot.statusOf(id).state === 'stopped',
    // The list was made on another host, and NFS may show it late.
    instead: (name) =>
      eventually(() => exists(resolve(cwd, name)), settings.file_system_delay * 1000, session.signal).then(
        () => undefined,
      ),
  });
  unreadLists(
    stages,
    ({ producers, reading }) =>
      checksumOf(producers.map((each) => products.resultOf(each))) !== reading?.results,
  );
  for (const list of listsOf(stages)) if (list.failure?.resumes !== ledger.resumes) list.failure = undefined;
  const onFailure = (message: string) => ({ message, resumes: ledger.resumes });
  const read = await readLists(stages, { infile, cwd, products, onFailure, signal: session.signal });

  const layersOf = ({ plan }: Planned) => plan.stages.map((stage) => stack(stage, ledger.overrides));
  let shape = planOutline(stages);
  const diagnostics: Diagnostics = { errors: [], warnings: [] };
  const toCheck = {
    plan: shape.plan,
    layers: layersOf(shape),
    source: infile,
    cwd,
    overrides: ledger.overrides.given,
  };
  await checkNeeds(toCheck, diagnostics, session);
  for (const list of diagnostics.errors.length > 0 ? read : []) {
    const isOwn = ({ place }: Problem) =>
      list.reading?.commands.some((command) => withValues(command) === place?.text);
    const problem = diagnostics.errors.find(isOwn);
    if (problem) [list.reading, list.failure] = [undefined, onFailure(oneLine(problem))];
  }
  if (diagnostics.errors.length > 0) shape = planOutline(stages);

  applyLearntMemory({ plan: shape.plan, infile }, layersOf(shape), run.paths.outdir);
  const contents = {
    outline,
    shape,
    ...(await recallResults({ shape, stages }, layersOf(shape), snapshot, session)),
  };
  addNextPart(
    lock,
    run.manifest,
    placeCommands(contents, { snapshot, stopped: readNotice(run.paths).stopped }),
  );
}

/** For the commands that have no place yet: which have a result that still holds, and which are left out. */
async function recallResults(
  { shape, stages }: { shape: Planned; stages: StageDraft[] },
  layers: Layer[],
  snapshot: Snapshot,
  session: Session,
): Promise<Pick<Contents, 'carried' | 'isLeftOut' | 'fileOrder' | 'stopped'>> {
  const { plan, drafts } = shape;
  const { paths, manifest } = snapshot.run;
  const hasSelection = snapshot.leftOut !== '' || drafts.some(({ wanted }) => wanted !== undefined);
  const otherRunsFor = skipsExisting(plan, layers) ? 'skip_existing' : undefined;
  // Reading the memory is the dearest step, and most runs that grow have never been changed.
  const wasChanged =
    hasSelection || manifest.withdrawn || snapshot.ledger.stops.hasAny || exists(paths.departed);
  if (!wasChanged && !otherRunsFor) return {};

  const past = await readPast({ ...projectOf(snapshot, false), otherRunsFor }, snapshot, session);
  const facts = factsFor(shape, layers, past, resultsInPlace(past, drafts));
  const isChosen = (draft: CommandDraft) =>
    !draft.id && draft.wanted !== false && meets(draft.values, conditionsKnownOf(draft, draft.wanted ?? []));
  const reruns = findReruns(facts, {
    verb: 'grow',
    infile: manifest.infile,
    stops: stopsOf(past),
    isForced: ({ id }) => byId(drafts, id).rerun === 'forced',
    chosen: hasSelection ? drafts.flatMap((draft, at) => (isChosen(draft) ? at + 1 : [])) : undefined,
  });
  const skips = skipsAmong((id) => reruns.reasons.has(id), facts, past);
  if (manifest.isUpdated ?? snapshot.ledger.isUpdated) {
    const oldOutputs = new Map([...findOldOutputs(reruns, facts)].filter(([id]) => !byId(drafts, id).id));
    tellOfOldOutputs(paths, { oldOutputs, facts }, false);
    setAsideStrays(findStrays(reruns, stages, facts), paths.outdir, facts, session);
  }
  const wasLeftOut = new IdList(snapshot.leftOut ?? '');
  const idOf = idsOfDrafts(drafts);
  return {
    carried: await prepareToMove({ ...reruns, shape, facts, past, skips }, ({ id }) => !id),
    fileOrder: fileOrderOfDrafts({ ...reruns, shape }),
    stopped: { lasting: reruns.lastingStops, has: (draft) => reruns.stopped.has(idOf(draft)) },
    isLeftOut(draft, isProvisional) {
      const id = idOf(draft);
      return draft.id
        ? wasLeftOut.has(draft.id)
        : reruns.selection?.has(id) === false && (isProvisional || reruns.reasons.has(id));
    },
  };
}

/** All that is written before `run.json` is harmless if that never follows. */
export function addNextPart(lock: LedgerLock, source: Omit<RunSource, 'plan'>, next: NextPlan): void {
  lock.requireStillHeld();
  lock.write(...next.entries);
  const write = ({ paths }: Run) => {
    writeCarried(paths, next.plan, next);
    if (next.cutoffs) writeCutoffs(paths, next.cutoffs);
    // A command that is withdrawn keeps its result in the plan's own journals.
    if (next.departing.length > 0) writeDeparted(paths, departedAfter(next, readDeparted(paths)));
  };
  const run = addPart(
    lock.run,
    { ...source, plan: next.plan, growing: next.growing },
    lock.dry ? undefined : write,
  );
  lock.run = lock.dry ? imagined(run, lock.unwritten, next) : run;
}

/** `isAdding`: commands are on their way into a pool's queue, so its workers should stay for them. */
export function tellWorkers(snapshot: Snapshot, isAdding: boolean): void {
  const { paths, manifest } = snapshot.run;
  if (!manifest.grows) return;
  const isGrowing = isAdding || expectedCommands(snapshot).length > 0;
  changeNotice(paths, {
    withdrawn: manifest.withdrawn ?? '',
    awaited: rangesOf(awaitedCommands(snapshot)),
    isGrowing,
  });
}
