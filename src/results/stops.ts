// Which commands of a plan stay stopped. Only `--force` lets one run again.
import { byId, unique } from '../common/collections.js';
import { laterStepTest, type Stop, stopFinder, stopsFor, withLaterSteps } from '../plan/stops.js';
import type { Command } from '../plan/types.js';
import type { Matching } from './matching.js';

export interface StoppedCommands {
  stopped: Set<number>;
  /** What the ledger is to have from now on. */
  stops: Stop[];
}

export function findStopped(
  stops: Stop[],
  matching: Matching,
  isForced?: (command: Command) => boolean,
): StoppedCommands {
  if (stops.length === 0) return { stopped: new Set(), stops };
  const { plan, memory } = matching;
  const [stopsOf, own] = [stopFinder(stops), stopsFor(plan.commands)];
  const former = stopsFor(memory.inPlan.flatMap(({ status }) => status?.command ?? []));
  const applied = new Set<Stop>();
  const isChosen = ({ id, values }: Command) => {
    // A row of a sweep stays stopped when its line is edited. A line without values becomes another command.
    const edit = values && matching.editOf(id);
    const before = edit?.cause === 'text' ? former.get(edit.result.status?.command.id ?? 0) : undefined;
    const found = [own.get(id), before].flatMap((each) => (each ? stopsOf(each) : []));
    for (const stop of found) applied.add(stop);
    return found.length > 0;
  };
  const lacksSuccess = (id: number) => matching.inPlan(id)?.state !== 'success';
  // A placeholder gives way to its commands, which are stopped in its stead.
  const mayBeStopped = (id: number) => lacksSuccess(id) && !byId(plan.commands, id).list;
  const matched = plan.commands.filter(isChosen).map(({ id }) => id);
  // One that succeeded before its worker heard of the stop keeps its success, and hands the stop on to its later steps.
  const handedOn = withLaterSteps(
    plan,
    matched.filter((id) => !lacksSuccess(id)),
    mayBeStopped,
  );
  const chosen = unique([...matched, ...handedOn]).filter(lacksSuccess);

  // A later step is stopped only for as long as what it follows is.
  const isLaterStep = laterStepTest(plan, new Set(chosen.filter(mayBeStopped)));
  const first = chosen.filter(
    (id) => ![isLaterStep, isForced].some((test) => test?.(byId(plan.commands, id))),
  );
  const stopped = withLaterSteps(plan, first.filter(mayBeStopped), mayBeStopped);
  const staying = unique([...first, ...chosen.filter((id) => stopped.has(id))]);
  // A stop that applies to nothing is kept for a row that comes back, or for a list that is read later.
  const unapplied = stops.filter((stop) => !applied.has(stop));
  return { stopped, stops: [...staying.flatMap((id) => own.get(id) ?? []), ...unapplied] };
}
