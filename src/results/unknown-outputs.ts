// Nobody has seen what a command made that was taken as done, and a script may hide those names. Once such a command has
// left the infile, its values are the only clue: `merged/cat.bam` may be the work of the row `sample=cat`.
import { entryOf } from '../common/collections.js';
import type { Values } from '../common/values.js';
import type { Facts } from './facts.js';
import type { Matching } from './matching.js';
import { lastSuccessOf } from './memory.js';

/** Whether no command is known to have made the file, and its name has values that only such a command had. */
export function isNamedAfterDeparted(
  path: string,
  { matching, history, now }: Pick<Facts, 'matching' | 'history' | 'now'>,
): boolean {
  const departed = matching.once(matching.memory, () => new DepartedRows(matching));
  return (
    departed.rows.length > 0 &&
    history.writesOf(path).length === 0 &&
    departed.haveValuesIn(now.nameOf(path)) &&
    !now.isFolder(path)
  );
}

class DepartedRows {
  /** The values of each, in words. */
  readonly rows: string[][] = [];
  private readonly areOfPresentRow = new Map<string, boolean>();

  constructor(private readonly matching: Matching) {
    for (const result of [matching.memory.inPlan, ...matching.memory.elsewhere].flat()) {
      const isTakenAsDone = result.origin !== 'other_infile' && lastSuccessOf(result)?.end?.isTakenAsDone;
      if (isTakenAsDone && !matching.commandOf(result)) this.rows.push(valuesOf(result.key));
    }
  }

  haveValuesIn(name: string): boolean {
    const words = wordsOf(name);
    return this.rows.some((values) => {
      const clues = values.filter((value) => words.includes(value));
      const hasAll = (command: { values?: Values }) =>
        clues.every((clue) => valuesOf(command).includes(clue));
      const isOfPresentRow = () => this.matching.plan.commands.some(hasAll);
      return clues.length > 0 && !entryOf(this.areOfPresentRow, clues.join(), isOfPresentRow);
    });
  }
}

function valuesOf({ values = {} }: { values?: Values }): string[] {
  return Object.values(values).flat().map(wordsOf);
}

/** With a space at each end, so that `S1` is not found in `S10.bam`. */
function wordsOf(text: string): string {
  return ` ${text.replace(/[^\p{L}\p{N}]+/gu, ' ').trim()} `;
}
