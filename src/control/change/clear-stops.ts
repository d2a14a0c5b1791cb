// Lets the gathers behind stopped commands go on: sets the files of those aside, and tells the ledger.
import { idsOf, toRanges } from '../../common/collections.js';
import { isDone } from '../../common/events.js';
import { planOutline } from '../../plan/outline.js';
import { outlineOf } from '../../record/formats/run.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { stopsDue } from '../../record/rules/stops.js';
import { findStoppedFiles } from '../../results/stopped-files.js';
import { stack } from '../../settings/layers.js';
import { wantsFor } from '../decide/unassigned-commands.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import type { LedgerLock } from '../submit/ledger-lock.js';
import { setAside } from './clear-the-way.js';
import { factsFor, projectOf, readPast, resultsInPlace } from './past.js';

/** A kill in between does no harm, since the next call finds the files that are left. */
export async function clearStops(lock: LedgerLock, snapshot: Snapshot, session: Session): Promise<void> {
  const { run, statuses, stops, ledger } = snapshot;
  const cleared = new Set([...stops.cleared.spans.flatMap(idsOf), ...stopsDue(statuses)]);
  const { facts, statusInRun } = await factsOfRun(snapshot, session);
  const idsWhere = (test: (status: CommandStatus) => boolean) =>
    new Set([...statusInRun].flatMap(([id, status]) => (test(status) ? id : [])));
  const found = findStoppedFiles(
    {
      stopped: idsWhere(({ state }) => state === 'stopped'),
      cleared: idsWhere(({ state, command }) => state === 'stopped' && cleared.has(command.id)),
      toRun: idsWhere((status) => !isDone(status) && status.state !== 'running'),
      readers: idsWhere(({ command }) =>
        (ledger.fileOrder.get(command.id) ?? []).some((id) => cleared.has(id)),
      ),
    },
    facts,
  );
  setAside({ files: found.toSetAside, folders: found.folders }, run.paths.outdir, facts);
  // Once the stops are cleared, nothing would show that the gathers' earlier jobs are of no use.
  const outdated = statuses.filter(({ needsJob }) => needsJob === 'unrecorded');
  lock.write(...snapshot.resolutions, ...wantsFor(outdated, snapshot.nextNumber), {
    type: 'stops_cleared',
    commands: toRanges([...cleared].sort((a, b) => a - b)),
    blocked: [...found.blocked].map(([id, detail]) => [statusInRun.get(id)?.command.id ?? 0, detail]),
    warnings: found.warnings,
    setAside: [...stops.setAside, ...found.toSetAside.map(({ name }) => name)],
  });
}

/**
 * The facts are for the infile as it is now, so without the commands that an edit has withdrawn. Their ids
 * may differ from the run's, so `statusInRun` has the status of each.
 */
async function factsOfRun(snapshot: Snapshot, session: Session) {
  const { run, ledger } = snapshot;
  const outline = outlineOf(run);
  const shape = outline ? planOutline(outline.stages) : undefined;
  const [plan, places] = [shape?.plan ?? run.plan, shape?.drafts ?? run.plan.commands];
  const past = await readPast({ ...projectOf(snapshot, false), otherRunsFor: 'update' }, snapshot, session);
  const layers = plan.stages.map((stage) => stack(stage, ledger.overrides));
  return {
    facts: factsFor({ plan }, layers, past, resultsInPlace(past, places)),
    statusInRun: new Map(places.flatMap(({ id }, at) => (id ? [[at + 1, snapshot.statusOf(id)]] : []))),
  };
}
