// Whether a file is a leftover: the work of a command that has left the infile. Some commands have recorded no files, and
// for those we guess. One that was killed may have made what was written while it ran. One that was taken as done may
// have made what is named after its values, as `merged/cat.bam` is after `sample=cat`.
import { entryOf } from '../common/collections.js';
import type { Values } from '../common/values.js';
import type { Facts } from './facts.js';
import type { Matching } from './matching.js';
import { lastSuccessOf, type Result } from './memory.js';
import { CLOCK_TICK_MS, FOLDER, onlyAdded } from './trace.js';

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
    const { entry } = writes[0];
    const isMade = entry.use === 'made' || (entry.use === 'appended' && !onlyAdded(entry));
    return isMade && entry.after !== FOLDER && writes.every(({ result }) => hasLeft(result));
  }
  const unrecorded = matching.once(matching.memory, () => new Unrecorded(matching));
  const mayBeTheirs =
    unrecorded.lives.some(({ from, to }) => from <= now.modifiedAt(path) && now.modifiedAt(path) <= to) ||
    (unrecorded.rows.length > 0 && unrecorded.haveValuesIn(now.nameOf(path)));
  return mayBeTheirs && !history.isInUse(path) && !now.isFolder(path);
}

/** The commands that have left, and whose files are not known. */
class Unrecorded {
  /** Of the attempts that were killed. */
  readonly lives: { from: number; to: number }[] = [];
  /** Of the commands that were taken as done. */
  readonly rows: Cell[][] = [];
  private readonly areOfPresentRow = new Map<string, boolean>();

  constructor(private readonly matching: Matching) {
    for (const result of [matching.memory.inPlan, ...matching.memory.elsewhere].flat()) {
      const lives = result.attempts.flatMap(({ start: { time, deadBy } }) =>
        deadBy ? { from: time - CLOCK_TICK_MS, to: deadBy } : [],
      );
      const isTakenAsDone = lastSuccessOf(result)?.end?.isTakenAsDone;
      const isUnrecorded = lives.length > 0 || isTakenAsDone;
      if (!isUnrecorded || !matching.hasLeft(result)) continue;
      this.lives.push(...lives);
      if (isTakenAsDone) this.rows.push(cellsOf(result.key));
    }
  }

  /** Whether the name has values of one of the rows, which no command of the infile has together. */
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
