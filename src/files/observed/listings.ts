// The names that a listed folder held. The observer sees only that it was listed, so the worker lists it again.
import { basename, dirname, join } from 'node:path';
import { groupBy } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { foldersAbove } from '../../common/paths.js';
import { FileLooks, listFolder } from '../../record/shared-files.js';
import type { Listing } from '../../results/trace.js';
import { Folders } from '../../shell/folders.js';
import { isGlob, literal, toRegExp, unescaped } from '../../shell/patterns.js';
import type { ListedFolder, ListingCommand } from './listed-folders.js';
import { digestOfNames, globsFor } from './many-files.js';
import type { Observation } from './observation.js';
import type { Places } from './places.js';

/** Of more names, only a digest is kept. */
const MOST_NAMES = 200;
/** More folders than this are kept as globs, each for at least the second number of them. */
const [MOST_FOLDERS, FEWEST_IN_GLOB] = [20, 5];

/** What a listing would give now, by the names that a trace has. */
export function namesListedBy({ folder, only }: Listing, places: Places): string[] {
  const folders = isGlob(folder)
    ? (tolerantly(() => new Folders().glob(folder, places.project)) ?? [])
    : [unescaped(folder)];
  const matchers = only?.flatMap((pattern) => tolerantly(() => toRegExp(pattern)) ?? /^/);
  const isWanted = (name: string) =>
    !matchers ||
    matchers.some(
      (matcher, at) => matcher.test(name) && (!name.startsWith('.') || only?.[at]?.startsWith('.')),
    );
  return folders.flatMap((name) => {
    const path = places.pathOf(name);
    const inside = (tolerantly(() => listFolder(path)) ?? []).filter(isWanted);
    const above = name === '.' ? '' : `${name}/`;
    return inside.filter((each) => !places.isIgnoredByName(`${path}/${each}`)).map((each) => above + each);
  });
}

/** The listing with these names, or with their digest. */
export function withNames({ folder, only }: Listing, names: string[], digestOf = digestOfNames): Listing {
  return names.length > MOST_NAMES
    ? { folder, only, digest: digestOf(names) }
    : { folder, only, names: names.toSorted() };
}

export function listingsOf(observation: Observation, command: ListingCommand): Listing[] {
  const { places } = observation;
  const looks = new FileLooks();
  const look = (path: string) => tolerantly(() => looks.stat(path));
  const foldersIn = (top: string) => {
    const folders = [top];
    for (const folder of folders) {
      const inside = places.of(folder) === 'data' ? (tolerantly(() => listFolder(folder)) ?? []) : [];
      folders.push(...inside.map((name) => join(folder, name)).filter((path) => look(path)?.isDirectory()));
    }
    return folders.slice(1);
  };

  let used: Map<string, string[]> | undefined;
  const usedIn = (folder: string) => {
    const { data } = observation;
    used ??= groupBy(new Set([...data.keys(), ...foldersAbove(data.keys())]), (path) => dirname(path));
    return (used.get(folder) ?? []).map((path) => basename(path));
  };

  const listed = new Map<string, ListedFolder>();
  for (const [pattern, folder] of observation.listedFolders.all(command, { foldersIn, usedIn })) {
    const path = observation.asInputFolder(unescaped(pattern));
    if (!path || path === '/') continue;
    listed.set(isGlob(pattern) ? places.nameOf(pattern) : literal(places.nameOf(path)), folder);
  }

  const hasChangedSince = ([folder, { state }]: [string, ListedFolder]) =>
    state.type === 'folder' && look(places.pathOf(unescaped(folder)))?.mtimeMs !== state.mtimeMs;
  return asGlobs(listed).map(([listing, folders]) => {
    const names = namesListedBy(listing, places);
    const times = folders.filter(hasChangedSince).map(([, { state }]) => state.mtimeMs);
    return { ...withNames(listing, names), changedAfter: times.sort((a, b) => a - b)[0] };
  });
}

/** Each with the folders that it stands for. */
function asGlobs(listed: Map<string, ListedFolder>): [Listing, [string, ListedFolder][]][] {
  const plain = [...listed].flatMap(([folder, { only }]) =>
    only || isGlob(folder) ? [] : unescaped(folder),
  );
  const globs = plain.length > MOST_FOLDERS ? globsFor(plain, FEWEST_IN_GLOB) : [];
  const globOf = new Map(
    [...globs].flatMap(([glob, folders]) => folders.map((each) => [literal(each), glob])),
  );
  return [...groupBy(listed, ([folder]) => globOf.get(folder) ?? folder)]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([folder, folders]) => [{ folder, only: listed.get(folder)?.only }, folders]);
}
