// A quick first look for commands that may share a file. Parsing a million commands would take many seconds.
import type { Command } from '../../plan/types.js';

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

const NO_FILES = new Set<number>();
for (const isWhole of [false, true]) {
  forEachWord('/dev/null /dev/stdout /dev/stderr 1 2 -', isWhole, (hash) => NO_FILES.add(hash));
}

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
  const writing = commands.filter(({ text }) => text.includes('>'));
  if (writing.length === 0) return [];
  const writers = new WriterTable();
  const shares = new Uint8Array((commands.at(-1)?.id ?? 0) + 1);
  let [id, place] = [0, 0];
  const scan = (list: Command[], visit: (hash: number, isWritten: boolean) => void) => {
    for (const command of list) {
      id = command.id;
      place = 0;
      if (placeOf) forEachWord(placeOf(command), true, (hash) => (place ^= hash));
      forEachWord(command.text, placeOf !== undefined, visit);
    }
  };
  scan(writing, (hash, isWritten) => {
    if (isWritten && !NO_FILES.has(hash)) writers.add(hash ^ place, id);
  });
  scan(commands, (hash) => {
    const writer = writers.firstOf(hash ^ place);
    if (writer !== 0 && writer !== id) shares[id] = shares[writer] = 1;
  });
  return commands.filter((command) => shares[command.id]);
}

/** From a word's number to the first command that writes it. A Map of a million takes five times as long. */
class WriterTable {
  private cells = new Int32Array(1024);
  private size = 0;

  add(hash: number, command: number): void {
    const cell = this.find(hash);
    if (this.cells[cell + 1] !== 0) return;
    this.cells[cell] = hash;
    this.cells[cell + 1] = command;
    if (++this.size * 4 > this.cells.length) this.grow();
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

/** Gives a number for each word, or for its last part, so that no string is made. */
function forEachWord(
  text: string,
  isWhole: boolean,
  visit: (hash: number, isWritten: boolean) => void,
): void {
  let hash = 0;
  let arrows = 0;
  for (let index = 0; index <= text.length; index++) {
    const code = index < text.length ? text.charCodeAt(index) : 32;
    const role = ROLES[code] ?? PLAIN;
    if (role === PLAIN || (role === SLASH && isWhole)) hash = (Math.imul(hash ^ code, 0x01000193) + 1) | 0;
    else if (role === SLASH || role === EQUALS) hash = 0;
    else if (role !== IGNORED) {
      if (hash !== 0) {
        visit(hash, arrows === 1);
        hash = arrows = 0;
      }
      if (role === REDIRECTS) arrows++;
    }
  }
}
