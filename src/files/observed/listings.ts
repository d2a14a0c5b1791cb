// The names that a listed folder held. The observer sees only that it was listed, so the worker lists it again.
import { dirname, join } from 'node:path';
import { tolerantly } from '../../common/errors.js';
import { FileLooks, listFolder } from '../../record/shared-files.js';
import type { Listing } from '../../results/trace.js';
import { Folders } from '../../shell/folders.js';
import { isGlob, literal, toRegExp, unescaped } from '../../shell/patterns.js';
import type { CommandText, ListedFolder } from './listed-folders.js';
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
export function withNames({ folder, only }: Listing, names: string[]): Listing {
  return names.length > MOST_NAMES
    ? { folder, only, digest: digestOfNames(names) }
    : { folder, only, names: names.toSorted() };
}

/** `began` is when the attempt did. */
export function listingsOf(observation: Observation, command: CommandText, began: number): Listing[] {
  const { places, data } = observation;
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

  const listed = new Map<string, ListedFolder>();
  for (const [pattern, folder] of observation.listedFolders.all(command, foldersIn)) {
    const path = observation.asData(unescaped(pattern));
    // What the attempt put into a folder of its own making is no input, and nor are the names above a project.
    if (!path || data.get(path)?.wrote || path === '/') continue;
    listed.set(isGlob(pattern) ? places.nameOf(pattern) : literal(places.nameOf(path)), folder);
  }

  /** A file that somebody else added after the listing is new to the command, and must be so at the next check. */
  const cameLater = (name: string) => {
    const path = places.pathOf(name);
    const was = listed.get(literal(dirname(name)))?.state;
    if (was?.type !== 'folder' || look(dirname(path))?.mtimeMs === was.mtimeMs || data.has(path)) {
      return false;
    }
    return (look(path)?.ctimeMs ?? 0) > Math.max(was.mtimeMs, began);
  };
  return asGlobs(listed).map((listing) => {
    const names = namesListedBy(listing, places);
    return withNames(listing, names.length > MOST_NAMES ? names : names.filter((name) => !cameLater(name)));
  });
}

function asGlobs(listed: Map<string, ListedFolder>): Listing[] {
  const plain = [...listed].flatMap(([folder, { only }]) =>
    only || isGlob(folder) ? [] : unescaped(folder),
  );
  const globs = plain.length > MOST_FOLDERS ? globsFor(plain, FEWEST_IN_GLOB) : new Map<string, string[]>();
  const covered = new Set([...globs.values()].flat().map(literal));
  return [
    ...[...globs.keys()].map((folder) => ({ folder })),
    ...[...listed].flatMap(([folder, { only }]) => (covered.has(folder) ? [] : { folder, only })),
  ].sort((a, b) => (a.folder < b.folder ? -1 : 1));
}
