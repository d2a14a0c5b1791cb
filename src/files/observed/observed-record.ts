// Makes the file record of an attempt that was observed. `FileWatch` has looked at the files that the command names, and
// each file is recorded by one of the two:
//
// - A declared output, or a file that the worker renames or deletes, by `FileWatch`.
// - Any other file that the observer saw, by the observer. But if some program was not seen, a named file by `FileWatch`.
// - A named file that nobody was seen to touch, by `FileWatch`.
// - A file that is only in a named folder, or has a named prefix, by `FileWatch` if some program was not seen.
import { dirname, resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { foldersAbove } from '../../common/paths.js';
import { readLinkInCache } from '../../record/shared-files.js';
import { type FileRecord, type FileSet, MOST_IN_FOLDER } from '../../results/trace.js';
import { Folders } from '../../shell/folders.js';
import type { FileWatch } from '../file-watch.js';
import type { FileState } from '../fingerprints.js';
import type { FileUses } from './file-uses.js';
import type { ListingCommand } from './listed-folders.js';
import { listingsOf } from './listings.js';
import { digestOfStates, globsFor } from './many-files.js';
import type { Observation } from './observation.js';
import { modulesThatMayAppear } from './python-imports.js';
import type { Touch } from './touches.js';

const FEWEST_IN_SET = 50;

interface Sources {
  observation: Observation;
  watch: FileWatch;
  uses: FileUses;
}

export async function observedRecord(
  command: Omit<ListingCommand, 'globs'>,
  sources: Sources,
): Promise<FileRecord> {
  const { observation, watch, uses } = sources;
  const { data, places, programs, software } = observation;
  const isFullyObserved = observation.unseen.length === 0;
  const isLeftToWatch = (path: string) =>
    watch.namingOf(path) && (!isFullyObserved || watch.isDeclaredChange(path));
  const touches = [...data].filter(([path]) => !isLeftToWatch(path));
  const isRecordedElsewhere = (path: string) =>
    (data.has(path) && !isLeftToWatch(path)) || programs.has(path);
  const { files = [], ...named } = await watch.end({
    isRecordedElsewhere,
    isFullyObserved,
    mayHaveWritten: (path) => uses.mayHaveWritten(path),
  });

  const { sets, inSets } = setsAmong(touches, sources);
  const missed: string[] = [];
  const withFiles = foldersAbove(data.keys());
  for (const [path, touch] of touches) {
    const name = places.nameOf(path);
    if (inSets.has(name) || name === '.') continue;
    if (uses.wasMissed(path, touch) && !watch.mayBeSecret(path)) missed.push(name);
    const naming = watch.namingOf(path);
    // A folder that holds files of the record says nothing that they do not.
    const isOnTheWay =
      touch.before.type === 'folder' && !touch.wrote && (withFiles.has(path) || !places.isInProject(path));
    for (const use of isOnTheWay && !naming ? [] : uses.of(path, touch)) {
      files.push({ ...(naming ?? { path: name, isUnnamed: true }), ...use });
    }
    await watch.letOthersWork();
  }
  const globs = (named.globs ?? []).map(({ pattern }) => resolve(places.project, pattern));
  const listings = listingsOf(observation, { ...command, globs });
  const searched = [...observation.listedFolders.searchedForModules];
  for (const path of modulesThatMayAppear(observation, searched, command.text)) {
    missed.push(places.nameOf(path));
  }
  return { ...named, files, missed: missed.sort(), links: linksIn(observation), sets, listings, software };
}

/** A set takes in all that its glob matches, also the files that the attempt left alone. */
function setsAmong(touches: [string, Touch][], { observation, watch, uses }: Sources) {
  const { data, places } = observation;
  const inputs = touches.flatMap(([path, { before, wrote }]) =>
    before.type === 'file' && !wrote && !watch.namingOf(path) ? places.nameOf(path) : [],
  );
  const globs =
    inputs.length > MOST_IN_FOLDER ? globsFor(inputs, FEWEST_IN_SET) : new Map<string, string[]>();
  const withState = (name: string): [string, FileState][] => {
    const { before, wrote } = data.get(places.pathOf(name)) ?? {};
    if (before?.type === 'file' && !wrote) return [[name, before]];
    const stats = uses.look(places.pathOf(name));
    return stats?.isFile() ? [[name, stats]] : [];
  };
  const folders = new Folders();
  const sets = [...globs].map(([pattern, members]): FileSet => {
    const matches = tolerantly(() => folders.glob(pattern, places.project)) ?? [];
    return { pattern, digest: digestOfStates(unique([...matches, ...members]).flatMap(withState)) };
  });
  return { sets, inSets: new Set([...globs.values()].flat()) };
}

/** After `realpath current` or `cd current`, files are known by where the link led, so the link is an input too. */
function linksIn({ data, places, paths }: Observation): [string, string][] {
  const candidates = new Set<string>();
  for (const [path, { before, wrote, isFollowedLink }] of data) {
    const mayBeEntered = before.type === 'folder' && paths.leadsThroughLink(path);
    if (wrote || !(isFollowedLink ?? mayBeEntered)) continue;
    // The links above a project are the site's, and may differ from node to node.
    for (let link = path; link !== places.project && link !== '/'; link = dirname(link)) {
      if (!data.get(link)?.wrote) candidates.add(link);
      if (!places.isInProject(link)) break;
    }
  }
  return [...candidates].flatMap((path): [string, string][] => {
    const isAboveProject = places.project.startsWith(`${path}/`);
    const target = isAboveProject ? undefined : tolerantly(() => readLinkInCache(path));
    return target ? [[places.nameOf(path), target]] : [];
  });
}
