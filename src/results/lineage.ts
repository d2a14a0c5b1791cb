// The results whose files a command takes over: its own, and those of the commands that it is an edit of.
import { groupBy, unique } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import type { Matching } from './matching.js';
import { lastSuccessOf, type Result } from './memory.js';

/** With these, a command takes the place of another version of itself, though it has had a success. */
const COMES_BACK: Reason['cause'][] = ['text', 'values', 'overwritten'];

export class Lineages {
  private byRow?: Map<string, Result[]>;

  constructor(private readonly matching: Matching) {}

  of(command: Command, reason?: Reason): Result[] {
    const { matching } = this;
    const { id, values } = command;
    const own = [matching.inPlan(id) ?? [], matching.elsewhere(id)]
      .flat()
      .filter(({ origin }) => origin !== 'other_infile');
    const isSuccessor = !own.some(lastSuccessOf) || (reason && COMES_BACK.includes(reason.cause));
    const replaced = isSuccessor && values ? this.strangersLike(command) : [];
    const edited = matching.editOf(id)?.result;
    // The same words in another directory are other work, with files of its own.
    const isInSamePlace = edited && edited.key.directory === matching.keyOf(id).directory;
    return unique([...own, ...replaced, ...(isInSamePlace ? [edited] : [])]);
  }

  /** The results of the same jobname and values whose commands have left the infile. */
  strangersLike({ id }: Command): Result[] {
    const { matching } = this;
    const rowOf = ({ jobname, directory, values }: Result['key']) =>
      JSON.stringify([jobname, directory, values]);
    this.byRow ??= groupBy(strangersIn(matching), ({ key }) => rowOf(key));
    return this.byRow.get(rowOf(matching.keyOf(id))) ?? [];
  }
}

/** The results of this infile whose commands have left it. */
export function strangersIn(matching: Matching): Result[] {
  const { inPlan, elsewhere } = matching.memory;
  return [inPlan, ...elsewhere]
    .flat()
    .filter(
      (result) =>
        result.origin !== 'other_infile' && result.attempts.length > 0 && !matching.commandOf(result),
    );
}
