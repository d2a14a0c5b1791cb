// Which commands of a plan stay stopped. Only `--force` lets one run again.
import { byId } from '../common/collections.js';
import { type Stop, stopFinder, stopsFor, withLaterSteps } from '../plan/stops.js';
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
  const chosen = plan.commands.filter(isChosen).filter(({ id }) => lacksSuccess(id));

  const forced = chosen.flatMap((command) => (isForced?.(command) ? command.id : []));
  const released = withLaterSteps(plan, forced, lacksSuccess);
  const staying = chosen.flatMap(({ id }) => (released.has(id) ? [] : id));
  // A placeholder gives way to its commands, which are stopped in its stead.
  const mayBeStopped = (id: number) => lacksSuccess(id) && !byId(plan.commands, id).list;
  return {
    stopped: withLaterSteps(plan, staying.filter(mayBeStopped), mayBeStopped),
    // A stop that applies to nothing is kept for a row that comes back, or for a list that is read later.
    stops: [...staying.flatMap((id) => own.get(id) ?? []), ...stops.filter((stop) => !applied.has(stop))],
  };
}
