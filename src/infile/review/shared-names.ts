// A quick first look for commands that may share a file. Parsing a million commands would take many seconds.
import type { Command } from '../../plan/types.js';
import { MOST_CHARACTERS } from '../../shell/tree.js';

/** A program wrote an infile in which more than this many share a name, and it spells each path one way. */
const MOST_BY_LAST_PART = 10_000;

const [PLAIN, IGNORED, SLASH, EQUALS, ENDS, REDIRECTS] = [0, 1, 2, 3, 4, 5];
const ROLES = new Uint8Array(128);
for (const [role, characters] of [
  [IGNORED, `"'\\{}$`],
  [SLASH, '/'],
  [EQUALS, '='],
  [ENDS, ' \t\n;&|()<`'],
  [REDIRECTS, '>'],
] as const) {
  for (const character of characters) ROLES[character.charCodeAt(0)] = role;
}

/** What `hashWords` found in the last text. A longer one would not be parsed anyway. */
const words = new Int32Array(MOST_CHARACTERS / 2);
const isWritten = new Uint8Array(words.length);

const NO_FILES = new Set(
  [false, true].flatMap((isWhole) => [
    ...words.slice(0, hashWords('/dev/null /dev/stdout /dev/stderr 1 2 -', 0, isWhole)),
  ]),
);

/** The commands that have a word like one after another command's `>`, with those others. */
export function commandsSharingNames(
  commands: Command[],
  directoryOf: (command: Command) => string,
): Command[] {
  const alike = sharing(commands);
  if (alike.length <= MOST_BY_LAST_PART) return alike;
  return sharing(
    alike,
    (command) => `${directoryOf(command)}/${/\bcd +\S+|^\w+=\S+/.exec(command.text)?.[0] ?? ''}`,
  );
}

/** Compares the last parts of words, or with `placeOf` whole words in their places. */
function sharing(commands: Command[], placeOf?: (command: Command) => string): Command[] {
  const isWhole = placeOf !== undefined;
  const placeHash = (command: Command) =>
    placeOf ? words.slice(0, hashWords(placeOf(command), 0, true)).reduce((a, b) => a ^ b, 0) : 0;

  const shares = new Uint8Array((commands.at(-1)?.id ?? 0) + 1);
  const share = ({ id }: Command, writer: number) => {
    if (writer !== 0 && writer !== id) shares[id] = shares[writer] = 1;
  };
  const writing = commands.filter(({ text }) => text.includes('>'));
  const writers = new WriterTable(writing.length);
  for (const command of writing) {
    const place = placeHash(command);
    for (let index = hashWords(command.text, command.text.indexOf('>'), isWhole); index-- > 0;) {
      const hash = words[index] ?? 0;
      if (isWritten[index] && !NO_FILES.has(hash)) share(command, writers.add(hash ^ place, command.id));
    }
  }
  for (const command of writers.size > 0 ? commands : []) {
    const place = placeHash(command);
    for (let index = hashWords(command.text, 0, isWhole); index-- > 0;) {
      if (!isWritten[index]) share(command, writers.firstOf((words[index] ?? 0) ^ place));
    }
  }
  return commands.filter((command) => shares[command.id]);
}

/** From a word's number to the first command that writes it. A Map of a million takes five times as long. */
class WriterTable {
  private cells: Int32Array;
  size = 0;

  constructor(expected: number) {
    this.cells = new Int32Array(2 ** Math.ceil(Math.log2(4 * expected + 4)));
  }

  /** Gives the first command that writes it, which may be this one. */
  add(hash: number, command: number): number {
    const cell = this.find(hash);
    const first = this.cells[cell + 1];
    if (first) return first;
    this.cells[cell] = hash;
    this.cells[cell + 1] = command;
    if (++this.size * 4 > this.cells.length) this.grow();
    return command;
  }

  /** 0 if no command writes it. */
  firstOf(hash: number): number {
    return this.cells[this.find(hash) + 1] ?? 0;
  }

  private find(hash: number): number {
    const { cells } = this;
    const mask = cells.length - 2;
    let cell = (Math.imul(hash, 0x9e3779b1) >>> 6) & mask;
    while (cells[cell + 1] !== 0 && cells[cell] !== hash) cell = (cell + 2) & mask;
    return cell;
  }

  private grow(): void {
    const old = this.cells;
    this.cells = new Int32Array(old.length * 4);
    this.size = 0;
    for (let cell = 0; cell < old.length; cell += 2) {
      if (old[cell + 1]) this.add(old[cell] ?? 0, old[cell + 1] ?? 0);
    }
  }
}

/** Puts a number for each word, or for its last part, in `words`, so that no string is made. Says how many. */
function hashWords(text: string, from: number, isWhole: boolean): number {
  let hash = 0;
  let arrows = 0;
  let count = 0;
  for (let index = from; index <= text.length; index++) {
    const code = index < text.length ? text.charCodeAt(index) : 32;
    const role = code < 128 ? ROLES[code] : PLAIN;
    if (role === PLAIN || (role === SLASH && isWhole)) hash = (Math.imul(hash ^ code, 0x01000193) + 1) | 0;
    else if (role === SLASH || role === EQUALS) hash = 0;
    else if (role !== IGNORED) {
      if (hash !== 0 && count < words.length) {
        words[count] = hash;
        isWritten[count++] = arrows === 1 ? 1 : 0;
        hash = arrows = 0;
      }
      if (role === REDIRECTS) arrows++;
    }
  }
  return count;
}
