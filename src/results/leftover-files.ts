// Whether a file is a leftover: the work of a command that has left the infile. Nobody has seen what a command made that
// was taken as done, so there its values are the only clue. `merged/cat.bam` may be the work of the row `sample=cat`.
import { entryOf } from '../common/collections.js';
import type { Values } from '../common/values.js';
import type { Facts } from './facts.js';
import type { Matching } from './matching.js';
import { lastSuccessOf, type Result } from './memory.js';
import { FOLDER } from './trace.js';

interface Cell {
  column: string;
  words: string;
}

/** `hasLeft` says whether a result's command has left the infile. */
export function isLeftover(
  path: string,
  hasLeft: (result: Result) => boolean,
  { matching, history, now }: Pick<Facts, 'matching' | 'history' | 'now'>,
): boolean {
  const writes = history.sureWritesOf(path);
  if (writes[0]) {
    const { use, after } = writes[0].entry;
    return use === 'made' && after !== FOLDER && writes.every(({ result }) => hasLeft(result));
  }
  const departed = matching.once(matching.memory, () => new DepartedRows(matching));
  return (
    departed.rows.length > 0 &&
    history.writesOf(path).length === 0 &&
    departed.haveValuesIn(now.nameOf(path)) &&
    !now.isFolder(path)
  );
}

/** The commands that were taken as done, and have left. */
class DepartedRows {
  readonly rows: Cell[][] = [];
  private readonly areOfPresentRow = new Map<string, boolean>();

  constructor(private readonly matching: Matching) {
    for (const result of [matching.memory.inPlan, ...matching.memory.elsewhere].flat()) {
      const isTakenAsDone = result.origin !== 'other_infile' && lastSuccessOf(result)?.end?.isTakenAsDone;
      if (isTakenAsDone && !matching.commandOf(result)) this.rows.push(cellsOf(result.key));
    }
  }

  /** Whether the name has values of one of them, which no command of the infile has together. */
  haveValuesIn(name: string): boolean {
    const wordsOfName = wordsOf(name);
    return this.rows.some((cells) => {
      const clues = cells.filter(({ words }) => wordsOfName.includes(words));
      const hasAll = (own: Cell[]) =>
        clues.every((clue) =>
          own.some(({ column, words }) => column === clue.column && words === clue.words),
        );
      const isOfPresentRow = () => this.matching.plan.commands.some((command) => hasAll(cellsOf(command)));
      return clues.length > 0 && !entryOf(this.areOfPresentRow, JSON.stringify(clues), isOfPresentRow);
    });
  }
}

function cellsOf({ values = {} }: { values?: Values }): Cell[] {
  return Object.entries(values).flatMap(([column, value]) =>
    [value].flat().map((text) => ({ column, words: wordsOf(text) })),
  );
}

/** With a space at each end, so that `S1` is not found in `S10.bam`. */
function wordsOf(text: string): string {
  return ` ${text.replace(/[^\p{L}\p{N}]+/gu, ' ').trim()} `;
}
