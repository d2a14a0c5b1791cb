// A loader may read a million files. A trace has such files as one glob and one digest, and not one by one.
import { extname } from 'node:path';
import { byId, groupBy } from '../../common/collections.js';
import { digest } from '../../common/words.js';
import { literal } from '../../shell/patterns.js';
import type { FileState } from '../fingerprints.js';

/** With so few different names at some depth, each gets a glob of its own, which takes in fewer other files. */
const FEW_NAMES = 8;

/** Globs that each match at least `fewest` of the names, with those names. The other names are left out. */
export function globsFor(names: string[], fewest: number): Map<string, string[]> {
  const globs = new Map<string, string[]>();
  const split = (paths: string[][], above: string[]) => {
    const depth = above.length;
    if (paths.length < fewest) return;
    if (depth === byId(paths, 1).length) {
      globs.set(
        above.join('/'),
        paths.map((parts) => parts.join('/')),
      );
      return;
    }
    const byName = groupBy(paths, (parts) => parts[depth] ?? '');
    // A name that is shared by a tenth of them is a folder such as `train`, and no serial number.
    const isCommon = (alike: string[][]) =>
      alike.length >= fewest && alike.length * FEW_NAMES >= paths.length;
    const rare = [...byName].filter(([name, alike]) => !isCommon(alike) && !name.startsWith('.'));
    for (const [name, alike] of byName) if (isCommon(alike)) split(alike, [...above, literal(name)]);
    if (rare.length > 0) {
      split(
        rare.flatMap(([, alike]) => alike),
        [...above, globOver(rare.map(([name]) => name))],
      );
    }
  };
  const kindOf = (parts: string[]) => `${parts.length}${extname(parts.at(-1) ?? '').replace(/\d+/g, '')}`;
  const paths = names.map((name) => name.split('/'));
  for (const alike of groupBy(paths, kindOf).values()) split(alike, []);
  return globs;
}

/** What the names start and end with, around a `*`. Digits are left out, since the next file will have others. */
function globOver(names: string[]): string {
  let [start, end] = [byId(names, 1), byId(names, 1)];
  for (const name of names) while (!name.startsWith(start)) start = start.slice(0, -1);
  for (const name of names) while (!name.slice(start.length).endsWith(end)) end = end.slice(1);
  return `${literal(start.replace(/[\d\ud800-\udbff]+$/, ''))}*${literal(end.replace(/^[\d\udc00-\udfff]+/, ''))}`;
}

export function digestOfNames(names: string[]): string {
  return digest(names.toSorted().join('\0')).slice(0, 16);
}

/** No content is read, so a file whose time has moved has changed. */
export function digestOfStates(files: [name: string, state: FileState][]): string {
  return digestOfNames(files.map(([name, { size, mtimeMs }]) => `${name}\0${size}:${mtimeMs}`));
}
