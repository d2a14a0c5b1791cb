// A quick first look for commands that may share a file. Parsing a million commands would take seconds.
import type { Command } from '../../plan/types.js';

const [PLAIN, IGNORED, RESTARTS, ENDS, REDIRECTS] = [0, 1, 2, 3, 4];
const ROLES = new Uint8Array(128);
for (const [role, characters] of [
  [IGNORED, `"'\\{}$`],
  [RESTARTS, '/='],
  [ENDS, ' \t\n;&|()<`'],
  [REDIRECTS, '>'],
] as const) {
  for (const character of characters) ROLES[character.charCodeAt(0)] = role;
}

/** In place of a command's id: several write it. */
const SEVERAL = 0;
const NO_FILES = new Set<number>();
forEachName('/dev/null /dev/stdout /dev/stderr 1 2 -', (hash) => NO_FILES.add(hash));

/** The commands that have a word whose last part is that of another command's `>`, with those others. */
export function commandsSharingNames(commands: Command[]): Command[] {
  const writers = new Map<number, number>();
  for (const { id, text } of commands) {
    if (!text.includes('>')) continue;
    forEachName(text, (hash, isWritten) => {
      if (isWritten && !NO_FILES.has(hash))
        writers.set(hash, (writers.get(hash) ?? id) === id ? id : SEVERAL);
    });
  }
  if (writers.size === 0) return [];

  const shares = new Uint8Array(commands.length + 1);
  for (const { id, text } of commands) {
    forEachName(text, (hash) => {
      const writer = writers.get(hash) ?? id;
      if (writer !== id) shares[id] = shares[writer] = 1;
    });
  }
  return commands.filter(({ id }) => shares[id]);
}

/** Gives a number for the last part of each word, so that no string is made. */
function forEachName(text: string, visit: (hash: number, isWritten: boolean) => void): void {
  let [hash, arrows] = [0, 0];
  for (let index = 0; index <= text.length; index++) {
    const code = index < text.length ? text.charCodeAt(index) : 32;
    const role = ROLES[code] ?? PLAIN;
    if (role === PLAIN) hash = Math.imul(hash ^ code, 0x01000193) + 1;
    else if (role === RESTARTS) hash = 0;
    else if (role !== IGNORED) {
      if (hash !== 0) {
        visit(hash >> 1, arrows === 1);
        hash = arrows = 0;
      }
      if (role === REDIRECTS) arrows++;
    }
  }
}
