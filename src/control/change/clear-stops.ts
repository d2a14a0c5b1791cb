// Lets the gathers behind stopped commands go on: sets the files of those aside, and tells the ledger and the workers.
import { IdList } from '../../common/collections.js';
import { isDone } from '../../common/events.js';
import { planOutline } from '../../plan/outline.js';
import { changeNotice, readNotice } from '../../record/formats/notice.js';
import { outlineOf } from '../../record/formats/run.js';
import { withPrerequisites } from '../../results/selection.js';
import { findStoppedFiles } from '../../results/stopped-files.js';
import { stack } from '../../settings/layers.js';
import { rangesOf, wantsFor } from '../decide/unassigned-commands.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import type { LedgerLock } from '../submit/ledger-lock.js';
import { setAsideStrays } from './clear-the-way.js';
import { factsFor, projectOf, readPast, resultsInPlace } from './past.js';

/** A kill in between does no harm, since the next call finds the files that are left. */
export async function clearStops(lock: LedgerLock, snapshot: Snapshot, session: Session): Promise<void> {
  const { run, statuses, stops, ledger, statusOf } = snapshot;
  const due = statuses.flatMap(({ awaitsOnlyClearing, command: { id } }) =>
    awaitsOnlyClearing ? [id, ...(ledger.fileOrder.get(id) ?? [])] : [],
  );
  const awaited = withPrerequisites(run.plan, due);
  const cleared = statuses.filter(
    ({ state, mayStillStart, command: { id } }) =>
      state === 'stopped' && (stops.cleared.has(id) || (awaited.has(id) && !mayStillStart)),
  );

  const { facts, idInRun } = await factsOfRun(snapshot, session);
  const ids = facts.matching.plan.commands.flatMap(({ id }) => (idInRun(id) ? id : []));
  const statusAt = (id: number) => statusOf(idInRun(id) ?? 0);
  const isCleared = new Set(cleared);
  const found = findStoppedFiles(
    {
      stopped: new Set(ids.filter((id) => statusAt(id).state === 'stopped')),
      cleared: new Set(ids.filter((id) => isCleared.has(statusAt(id)))),
    },
    (id) => idInRun(id) !== undefined && !isDone(statusAt(id)) && statusAt(id).state !== 'running',
    facts,
  );
  const files = { files: found.toSetAside, folders: found.folders };
  setAsideStrays(files, run.paths.outdir, facts, session, 'are stopped');
  // Once the stops are cleared, nothing would show that the gathers' earlier jobs are of no use.
  const outdated = statuses.filter(({ needsJob }) => needsJob === 'unrecorded');
  lock.write(...snapshot.resolutions, ...wantsFor(outdated, snapshot.nextNumber), {
    type: 'stops_cleared',
    commands: rangesOf(cleared),
    blocked: [...found.blocked].map(([id, detail]) => [idInRun(id) ?? 0, detail]),
    warnings: found.warnings,
  });
}

/** The facts are for the infile as it is now, so without the commands that an edit has withdrawn. */
async function factsOfRun(snapshot: Snapshot, session: Session) {
  const { run, ledger } = snapshot;
  const outline = outlineOf(run);
  const shape = outline ? planOutline(outline.stages) : undefined;
  const [plan, places] = [shape?.plan ?? run.plan, shape?.drafts ?? run.plan.commands];
  const past = await readPast({ ...projectOf(snapshot, false), otherRunsFor: 'update' }, snapshot, session);
  const layers = plan.stages.map((stage) => stack(stage, ledger.overrides));
  return {
    facts: factsFor({ plan }, layers, past, resultsInPlace(past, places)),
    idInRun: (id: number) => places[id - 1]?.id,
  };
}

/** Without `endsRunning`, the commands that are running are left in peace for now. */
export function tellOfStops({ run, ledger, stops, statuses }: Snapshot, endsRunning: boolean): void {
  if (!ledger.stops.hasAny) return;
  const told = new IdList(readNotice(run.paths).forbidden);
  const forbidden = statuses.filter(
    ({ state, command: { id } }) =>
      stops.blocked.has(id) ||
      (stops.stopped.has(id) && (state !== 'running' || endsRunning || told.has(id))),
  );
  const cleared = statuses.filter(({ command }) => stops.cleared.has(command.id));
  changeNotice(run.paths, { forbidden: rangesOf(forbidden), cleared: rangesOf(cleared) });
}
