// The results whose files a command takes over: its own, and those of the commands that it is an edit of.
import { groupBy, unique } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import { rowOf } from './key.js';
import type { Matching } from './matching.js';
import { lastSuccessOf, type Result, timeOf } from './memory.js';

/** With these, a command takes the place of another version of itself, though it has had a success. */
const COMES_BACK: Reason['cause'][] = ['assignment', 'text', 'values', 'overwritten'];

export class Lineages {
  private strangersByValues?: Map<string, Result[]>;
  private strangersByRow?: Map<string, Result[]>;
  private commandsByRow?: Map<string, Command[]>;

  constructor(private readonly matching: Matching) {}

  of(command: Command, reason?: Reason): Result[] {
    const { matching } = this;
    const { id, values } = command;
    const own = [matching.inPlan(id) ?? [], matching.elsewhere(id)]
      .flat()
      .filter(({ origin }) => origin !== 'other_infile');
    const isSuccessor = !own.some(lastSuccessOf) || (reason && COMES_BACK.includes(reason.cause));
    const replaced =
      isSuccessor && values ? [...this.strangersLike(command), ...this.formerValuesOf(command, own)] : [];
    const edited = matching.editOf(id)?.result;
    // The same words in another directory are other work, with files of its own.
    const isInSamePlace = edited && edited.key.directory === matching.keyOf(id).directory;
    return unique([...own, ...replaced, ...(isInSamePlace ? [edited] : [])]);
  }

  /** The results of the same jobname and values whose commands have left the infile. */
  strangersLike({ id }: Command): Result[] {
    const { matching } = this;
    const identityOf = ({ jobname, directory, values }: Result['key']) =>
      JSON.stringify([jobname, directory, values]);
    this.strangersByValues ??= groupBy(strangersIn(matching), ({ key }) => identityOf(key));
    return this.strangersByValues.get(identityOf(matching.keyOf(id))) ?? [];
  }

  /**
   * `editOf` knows an edit only in the update that brings it, which may not get as far as this command. Afterwards these
   * are the results of its row, if it is that row's only command, and has not run beside them.
   */
  private formerValuesOf({ id }: Command, own: Result[]): Result[] {
    const { matching } = this;
    const key = matching.keyOf(id);
    this.strangersByRow ??= groupBy(strangersIn(matching), (result) => rowOf(result.key));
    const strangers = this.strangersByRow.size > 0 && this.strangersByRow.get(rowOf(key));
    if (!strangers) return [];
    this.commandsByRow ??= groupBy(matching.plan.commands, (command) => rowOf(matching.keyOf(command.id)));
    if (this.commandsByRow.get(rowOf(key))?.length !== 1) return [];
    const firstBegan = Math.min(...own.map(({ attempts }) => attempts[0]?.start.time ?? Infinity));
    const leftBefore = (result: Result) =>
      result.origin !== 'plan' && (result.leftAt ?? timeOf(result)) < firstBegan;
    return strangers.filter((result) => result.key.directory === key.directory && leftBefore(result));
  }
}

/** The results of this infile whose commands have left it. */
export function strangersIn(matching: Matching): Result[] {
  const { inPlan, elsewhere } = matching.memory;
  return [inPlan, ...elsewhere]
    .flat()
    .filter((result) => result.attempts.length > 0 && matching.hasLeft(result));
}
