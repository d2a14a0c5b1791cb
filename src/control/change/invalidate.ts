// A change that leaves the plan as it is needs only a few entries in the ledger.
import { toRanges } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import { onlyRemakes } from '../../common/reasons.js';
import type { CutoffPlan } from '../../record/formats/cutoffs.js';
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import { FORMAT } from '../../record/formats/run.js';
import { fileOrderEntries, invalidation, rerunInvalidations } from '../../record/rules/invalidations.js';
import { hasSuccess } from '../../results/memory.js';
import { epochAfter, isQueued, type Snapshot } from '../observe/snapshot.js';
import { type Change, presentIdOf } from './plan-change.js';

/** Whether the change does more than a `resume` would, which only tries again what has no success. */
export function altersResults(change: Change): boolean {
  return (
    givesUpSuccess(change) ||
    bringsResults(change) ||
    changesStops(change) ||
    leftOutRanges(change) !== change.past.snapshot?.leftOut
  );
}

/** Entries are not enough once jobs have been told which results count, or late lists which they were read from. */
export function entriesSuffice(change: Change, { run, tasks, followUps }: Snapshot): boolean {
  if (!altersResults(change)) return true;
  const isAtRest =
    ![...tasks, ...followUps].some(isQueued) && !change.results.some((result) => result?.isRunning);
  return (
    isAtRest &&
    !run.growth &&
    run.manifest.format === FORMAT &&
    !bringsResults(change) &&
    !changesStops(change)
  );
}

/** Every attempt of this run has an epoch of 1 or more, so these are only about what other runs left. */
export function entriesAgainstSkipping(change: Change, { epochs }: Snapshot): LedgerEntry[] {
  const denied = (change.skips?.denied ?? []).map((id) => presentIdOf(change, id));
  return invalidation(
    denied.filter((id) => epochs.mayBeSkipped(id)),
    1,
    'edit',
  );
}

export function entriesOfUpdate(change: Change, snapshot: Snapshot, cutoffs?: CutoffPlan): LedgerEntry[] {
  const { reasons, leftOut, results } = change;
  const entries = fileOrderEntries(change.fileOrder, (id) => presentIdOf(change, id));
  if (givesUpSuccess(change)) {
    const [reruns, remakes]: [number[], number[]] = [[], []];
    for (const [id, reason] of reasons) {
      const hasNeverStarted = reason.cause === 'unfinished' && !results[id - 1]?.attempts.length;
      if (!leftOut.has(id) && !hasNeverStarted) {
        (onlyRemakes(reason) ? remakes : reruns).push(presentIdOf(change, id));
      }
    }
    // Also above the epoch that any carried attempt was checked against.
    const epoch = Math.max(
      epochAfter(snapshot.pools, snapshot.nextNumber),
      (snapshot.epochs.highest || 1) + 1,
    );
    entries.push(...rerunInvalidations(reruns, epoch, cutoffs), ...invalidation(remakes, epoch, 'missing'));
  }
  const commands = leftOutRanges(change);
  if (commands !== snapshot.leftOut) {
    entries.push({ type: 'left_out', parts: snapshot.run.manifest.parts ?? 1, commands });
  }
  return entries;
}

/** Also where a remake that is still to come turns into a full rerun, or a command that might have run now must. */
export function givesUpSuccess({ reasons, leftOut, results, cutoffs, facts }: Change): boolean {
  return [...reasons].some(([id, reason]) => {
    const result = results[id - 1];
    if (result?.origin !== 'plan' || leftOut.has(id)) return false;
    const isUnderWay =
      facts.isLive && result.status && isUnfinished(result.status) && reason.cause !== 'forced';
    if (result.mayBeKept) return !cutoffs.get(id)?.keep && !isUnderWay;
    return result.state === 'success' || (hasSuccess(result) && !onlyRemakes(reason));
  });
}

/** Some command is to have a result that the plan's journals lack. */
function bringsResults({ accepted, results, reasons }: Change): boolean {
  const isKept = (id: number) => !reasons.has(id) || onlyRemakes(reasons.get(id));
  return (
    accepted.size > 0 || results.some((result, at) => result && result.origin !== 'plan' && isKept(at + 1))
  );
}

function changesStops({ stopped, reasons, shape, facts, past: { snapshot } }: Change): boolean {
  if (!snapshot?.ledger.stops.hasAny) return false;
  return shape.plan.commands.some(({ id }) => {
    const { status, state } = facts.matching.inPlan(id) ?? {};
    if (!status || status.command.standing || (state === 'success' && !reasons.has(id))) return false;
    return snapshot.stops.stopped.has(status.command.id) !== stopped.has(id);
  });
}

function leftOutRanges(change: Change): string {
  return toRanges([...change.leftOut].map((id) => presentIdOf(change, id)).sort((a, b) => a - b));
}
