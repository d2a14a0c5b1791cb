// The invalidations that the journals call for, and that the ledger does not have yet.
import { entryOf, groupBy, toRanges } from '../../common/collections.js';
import { ANY, walkInOrder } from '../../plan/prerequisites.js';
import { type Attempt, isSuccess } from '../formats/batch-journal.js';
import type { CutoffPlan } from '../formats/cutoffs.js';
import type { Invalidation, LedgerEntry } from '../formats/ledger-entries.js';
import { mayHaveLostProcess } from './endings.js';
import { type StateInput, taskOfAttempt } from './states.js';

export function invalidation(ids: number[], epoch: number, why: Invalidation['why']): Invalidation[] {
  const commands = toRanges(ids.toSorted((a, b) => a - b));
  return commands ? [{ type: 'invalidate', commands, epoch, why }] : [];
}

export function wantAgain(ids: number[], fromJob: number): LedgerEntry[] {
  const commands = toRanges(ids.toSorted((a, b) => a - b));
  return commands ? [{ type: 'want', commands, retryLevel: {}, fromJob }] : [];
}

/** `idInRun` gives a command's id in the plan that the ledger is about, if it has a firm place there. */
export function fileOrderEntries<Name>(
  order: Map<Name, Name[]> | undefined,
  idInRun: (command: Name) => number | undefined,
): LedgerEntry[] {
  const makers = [...(order ?? [])].flatMap(([command, own]): [number, number[]][] => {
    const reader = idInRun(command);
    return reader ? [[reader, own.flatMap((maker) => idInRun(maker) ?? [])]] : [];
  });
  return makers.length > 0 ? [{ type: 'file_order', makers }] : [];
}

/** For the commands that an update or an edit runs again. */
export function rerunInvalidations(ids: number[], epoch: number, plan?: CutoffPlan): Invalidation[] {
  const kindOf = (id: number) =>
    plan?.cutoffs.get(id)?.keep ? 'may_keep' : plan?.cutoffs.has(id) && 'compared';
  return [...groupBy(ids, kindOf)].flatMap(([kind, alike]) => {
    const cutoff = plan && kind ? { name: plan.name, mayKeep: kind === 'may_keep' || undefined } : undefined;
    return invalidation(alike, epoch, 'edit').map((entry) => ({ ...entry, cutoff }));
  });
}

/** `nextEpoch` is above that of every attempt that can be made by the jobs so far. */
export function findInvalidations(input: StateInput, nextEpoch: number): Invalidation[] {
  const byEpoch = new Map<number, Record<'out_of_memory' | 'ran_again', number[]>>();
  const note = (attempt: Attempt, next?: Attempt) => {
    const { command } = attempt.start;
    if (!isSuccess(attempt.end) || !input.epochs.hasPassed(attempt)) return;
    // Formats 1 and 2 have no such entries, and there the later attempt is all that tells.
    const why = next
      ? 'ran_again'
      : mayHaveLostProcess(attempt, taskOfAttempt(input, attempt)) && 'out_of_memory';
    const epoch = next?.epoch ?? nextEpoch;
    if (!why || epoch <= attempt.epoch) return;
    entryOf(byEpoch, epoch, () => ({ out_of_memory: [], ran_again: [] }))[why].push(command);
  };
  for (const history of input.histories) {
    for (const attempts of history.attempts.values()) {
      attempts.forEach((each, at) => note(each, attempts[at + 1]));
    }
  }
  return [...byEpoch]
    .sort(([a], [b]) => a - b)
    .flatMap(([epoch, { out_of_memory, ran_again }]) => [
      ...invalidation(out_of_memory, epoch, 'out_of_memory'),
      ...invalidation(ran_again, epoch, 'ran_again'),
      ...invalidation(dependantsOf([...out_of_memory, ...ran_again], epoch, input), epoch, 'prerequisite'),
    ]);
}

/** Those that have not started too: a job that is already queued would start them on the old result. */
export function dependantsOf(ids: number[], epoch: number, { plan, orders, epochs }: StateInput): number[] {
  const [roots, dependants] = [new Set(ids), [] as number[]];
  walkInOrder(plan, orders, ANY, ({ id, standing }, restsOnRoot) => {
    if (restsOnRoot && !standing && epochs.of(id) < epoch) dependants.push(id);
    return restsOnRoot || roots.has(id);
  });
  return dependants;
}
