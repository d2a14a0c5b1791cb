// Which commands of a plan stay stopped. Only `--force` lets one run again.
import { byId, unique } from '../common/collections.js';
import { laterStepTest, lineOf, type Stop, stopFinder, stopsFor, withLaterSteps } from '../plan/stops.js';
import type { Command, Plan } from '../plan/types.js';
import type { Matching } from './matching.js';

/** The run's stops, and the plan of the run, for which they were written. */
export interface EarlierStops {
  lasting: Stop[];
  plan: Plan;
}

export interface StoppedCommands {
  stopped: Set<number>;
  /** What the ledger is to have from now on. */
  lastingStops: Stop[];
}

export function findStopped(
  earlier: EarlierStops | undefined,
  matching: Matching,
  isForced?: (command: Command) => boolean,
): StoppedCommands {
  if (!earlier?.lasting.length) return { stopped: new Set(), lastingStops: [] };
  const { plan } = matching;
  const stopOf = stopsFor(plan);
  const { matched, unmatched } = matchStops(earlier, stopOf, matching);
  const lacksSuccess = (id: number) => matching.inPlan(id)?.state !== 'success';
  // A placeholder gives way to its commands, which are stopped in its stead.
  const mayBeStopped = (id: number) => lacksSuccess(id) && !byId(plan.commands, id).list;

  // One that succeeded before its worker heard of the stop keeps its success, and hands the stop on to its later steps.
  const tooLate = matched.filter((id) => !lacksSuccess(id));
  const chosen = unique([...matched, ...withLaterSteps(plan, tooLate, mayBeStopped)]).filter(lacksSuccess);

  // A later step is stopped only for as long as what it follows is, so those are worked out anew.
  const isLaterStep = laterStepTest(plan, new Set(chosen.filter(mayBeStopped)));
  const inOwnRight = chosen.filter((id) => {
    const command = byId(plan.commands, id);
    return !isLaterStep(command) && !isForced?.(command);
  });
  const stopped = withLaterSteps(plan, inOwnRight.filter(mayBeStopped), mayBeStopped);
  const stillChosen = unique([...inOwnRight, ...chosen.filter((id) => stopped.has(id))]);
  return { stopped, lastingStops: [...stillChosen.flatMap((id) => stopOf.get(id) ?? []), ...unmatched] };
}

/**
 * Gives the ids of the commands to which a stop applies. The other stops are kept for a row that comes back, or for a
 * list that is read later, and so they follow an edit of their line.
 */
function matchStops(
  earlier: EarlierStops,
  stopOf: Map<number, Stop>,
  matching: Matching,
): { matched: number[]; unmatched: Stop[] } {
  const [find, earlierStopOf] = [stopFinder(earlier.lasting), stopsFor(earlier.plan)];
  const commands = [...stopOf].map(([id, now]) => {
    // A row of a sweep stays stopped when its line is edited. A line without values becomes another command.
    const edit = byId(matching.plan.commands, id).values && matching.editOf(id);
    const result = matching.inPlan(id) ?? (edit?.cause === 'text' ? edit.result : undefined);
    const before = earlierStopOf.get(result?.status?.command.id ?? 0);
    return { id, now, before, stops: [...find(now), ...(before ? find(before) : [])] };
  });
  const applied = new Set(commands.flatMap(({ stops }) => stops));
  const successors = new Map(commands.flatMap(({ before, now }) => (before ? [[lineOf(before), now]] : [])));
  const followed = (stop: Stop): Stop => {
    const { jobname, textDigest } = successors.get(lineOf(stop)) ?? stop;
    return { ...stop, jobname, textDigest };
  };
  return {
    matched: commands.flatMap(({ id, stops }) => (stops.length > 0 ? id : [])),
    unmatched: earlier.lasting.filter((stop) => !applied.has(stop)).map(followed),
  };
}
