// Adds a part to the plan of a run that may be live: for the lists that can be read now, or for an edit.

import { dirname, resolve } from 'node:path';
import { checksumOf } from '../common/checksums.js';
import { byId } from '../common/collections.js';
import { oneLine, type Problem } from '../common/errors.js';
import { eventually } from '../common/time.js';
import { withValues } from '../common/values.js';
import { readLists } from '../infile/sweep/read-lists.js';
import { listsOf, type Planned, planOutline, unreadLists } from '../plan/outline.js';
import { splitProvisional } from '../plan/provisional.js';
import { changeNotice } from '../record/formats/notice.js';
import { addPart, outlineOf, type Run, type RunSource } from '../record/formats/run.js';
import { exists } from '../record/shared-files.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { stack } from '../settings/layers.js';
import { type Target, targetOf } from './compare/comparison.js';
import { productsOf } from './compare/products.js';
import { findSkips, skipsExisting } from './compare/skips.js';
import { awaitedCommands, expectedCommands } from './decide/growth.js';
import { rangesOf } from './decide/unassigned-commands.js';
import { earlierRuns } from './earlier-runs.js';
import { applyLearntMemory } from './learn.js';
import { nextPlan, type NextPlan, writeCarried } from './next-plan.js';
import type { Snapshot } from './observe/snapshot.js';
import { validateNeeds } from './prepare/needs.js';
import type { Session } from './session.js';
import type { LedgerLock } from './submit/ledger-lock.js';

export async function grow(lock: LedgerLock, snapshot: Snapshot, session: Session): Promise<void> {
  const { run, ledger, settings } = snapshot;
  const outline = outlineOf(run);
  if (!outline) return;
  const { stages, texts } = outline;
  const { infile, cwd } = run.manifest;
  const products = productsOf({
    run,
    texts,
    statusOf: ({ id }) => (id ? snapshot.statusOf(id) : undefined),
    // It was made on another host.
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
  validateNeeds(shape.plan, layersOf(shape), infile, diagnostics, ledger.overrides.given);
  for (const list of diagnostics.errors.length > 0 ? read : []) {
    const isOwn = ({ place }: Problem) =>
      list.reading?.commands.some((command) => withValues(command) === place?.text);
    const problem = diagnostics.errors.find(isOwn);
    if (problem) [list.reading, list.failure] = [undefined, onFailure(oneLine(problem))];
  }
  if (diagnostics.errors.length > 0) shape = planOutline(stages);

  applyLearntMemory({ plan: shape.plan, infile }, layersOf(shape), dirname(run.paths.dir));
  const target = targetOf(shape.plan, layersOf(shape), cwd);
  await markStale(shape, target, run, earlierRuns(run, session));
  session.enter(run.paths);
  addNextPart(lock, run.manifest, nextPlan({ outline, shape, target, snapshot, isLive: true }));
}

/** Under `skip_existing`, keeps the new commands from being skipped where `records` show their outputs out of date. */
export async function markStale(
  { drafts }: Planned,
  target: Target,
  { paths }: Run,
  records: AsyncIterable<Snapshot> | Snapshot[],
  isToRun = (id: number) => !byId(drafts, id).id,
): Promise<void> {
  if (!skipsExisting(target)) return;
  for (const id of (await findSkips(target, paths, isToRun, records)).stale) {
    byId(drafts, id).rerun ??= 'edit';
  }
}

/** All that is written before `run.json` is harmless if that never follows. */
export function addNextPart(lock: LedgerLock, source: Omit<RunSource, 'plan'>, next: NextPlan): void {
  const { run } = lock;
  lock.requireStillHeld();
  lock.write(...next.invalidations);
  writeCarried(run.paths, next, splitProvisional(run.plan)[0].batches.length + 1);
  lock.run = addPart(run, { ...source, plan: next.plan, growing: next.growing });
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
