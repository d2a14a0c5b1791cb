// Gives the commands that lost a race what `update` gives any rerun: their old outputs set aside, their inputs made
// again where those are gone, and an order by their files.
import type { Reasons } from '../../common/reasons.js';
import { ANY, stageOrders, walkInOrder } from '../../plan/prerequisites.js';
import { fileOrderEntries, invalidation, wantAgain } from '../../record/rules/invalidations.js';
import { FileMakers } from '../../results/file-order.js';
import { findOldOutputs } from '../../results/old-outputs.js';
import { addRemakes } from '../../results/remakes.js';
import { describeRace } from '../observe/races.js';
import type { Snapshot } from '../observe/snapshot.js';
import { observeWhenCertain } from '../observe/when-certain.js';
import type { Session } from '../session.js';
import type { LedgerLock } from '../submit/ledger-lock.js';
import { tellOfOldOutputs } from './clear-the-way.js';
import { factsFor, projectOf, readPast, resultsInPlace } from './past.js';

const MOST_TOLD = 5;

/** A snapshot that can be acted on, and whose races the ledger knows. */
export async function observeWithRacesSettled(
  lock: LedgerLock,
  session: Session,
  timeoutSeconds: number,
): Promise<Snapshot> {
  const snapshot = await observeWhenCertain(lock.run, session, lock.unwritten, timeoutSeconds);
  if (snapshot.races.entries.length === 0) return snapshot;
  lock.write(...snapshot.resolutions);
  await rerunRaced(lock, snapshot, session);
  return observeWhenCertain(lock.run, session, lock.unwritten);
}

async function rerunRaced(lock: LedgerLock, snapshot: Snapshot, session: Session): Promise<void> {
  const { run, races, statusOf, layerOf } = snapshot;
  const { plan } = run;
  const past = await readPast(projectOf(snapshot, lock.dry), snapshot, session);
  const facts = factsFor(
    { plan },
    plan.stages.map(({ id }) => layerOf(id)),
    past,
    resultsInPlace(past, plan.commands),
  );

  // Those that read a rerun's files would otherwise lose a race of their own in the next round.
  const makers = new FileMakers(facts);
  const reasons: Reasons = new Map(races.reruns.map((id) => [id, { cause: 'prerequisite' }]));
  const followers: number[] = [];
  walkInOrder(plan, stageOrders(plan), ANY, (command, prerequisiteRuns) => {
    const { id, standing } = command;
    const mayFollow = !reasons.has(id) && !standing && !['left_out', 'stopped'].includes(statusOf(id).state);
    if (mayFollow && (prerequisiteRuns || makers.of(command).some((maker) => reasons.has(maker)))) {
      reasons.set(id, { cause: 'prerequisite' });
      followers.push(id);
    }
    return reasons.has(id);
  });
  const remakes = addRemakes([...reasons.keys()], reasons, facts);
  const fileOrder = makers.orderAmong(new Set(reasons.keys()), snapshot.stops.stopped);
  const oldOutputs = findOldOutputs({ reasons, fileOrder, leftOut: new Set() }, facts, 'afresh');
  if (!lock.dry) tellOfOldOutputs(run.paths, { oldOutputs, facts }, false);
  lock.write(
    ...fileOrderEntries(fileOrder, (id) => id),
    ...invalidation(followers, races.epoch, 'prerequisite'),
    ...invalidation(remakes, races.epoch, 'missing'),
    ...races.entries,
    ...wantAgain([...followers, ...remakes], races.epoch),
  );
  for (const race of races.lost.slice(0, MOST_TOLD)) {
    session.notice(`Running again, because ${describeRace(race)}.`);
  }
}
