// Makes the file record of an attempt that was observed. What was seen beats what the command's words suggest, and a
// declaration beats both.
import type { Stats } from 'node:fs';
import { resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { foldersAbove } from '../../common/paths.js';
import { FileLooks, readLink } from '../../record/shared-files.js';
import {
  type FileEntry,
  type FileRecord,
  type FileSet,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  MOST_IN_FOLDER,
} from '../../results/trace.js';
import { Folders } from '../../shell/folders.js';
import type { FileWatch } from '../file-watch.js';
import {
  bytesToDigest,
  type FileState,
  type Fingerprints,
  isRacy,
  isSameState,
  withoutDigest,
} from '../fingerprints.js';
import { listingsOf } from './listings.js';
import { digestOfStates, globsFor } from './many-files.js';
import type { Observation } from './observation.js';
import type { Touch } from './touches.js';

/** Once so much has been read of the files that the command does not name, the rest go by their size and time. */
const MOST_BYTES_OF_UNNAMED = 2 ** 30;
/** A larger file is not worth reading if the command only looked at it, or only added to it. */
const MOST_BYTES_IN_PASSING = 256 << 10;
const FEWEST_IN_SET = 50;

type Use = Omit<FileEntry, 'path'>;

export class ObservedRecord {
  /** An input that changed while the attempt ran. */
  changedInput?: string;
  private readonly looks = new FileLooks();
  private readonly isWhole: boolean;
  private bytesOfUnnamed = 0;

  constructor(
    private readonly observation: Observation,
    private readonly watch: FileWatch,
    private readonly fingerprints: Fingerprints,
  ) {
    this.isWhole = observation.unseen.length === 0;
  }

  /** `began` is when the attempt did. */
  async make(text: string, began: number): Promise<FileRecord> {
    const { observation, watch, isWhole } = this;
    const { data, places, programs, software } = observation;
    const isLeftToWatch = (path: string) =>
      watch.namingOf(path) && (!isWhole || watch.isDeclaredChange(path));
    const touches = [...data].filter(([path]) => !isLeftToWatch(path));
    const isSeen = (path: string) => (data.has(path) && !isLeftToWatch(path)) || programs.has(path);
    const { files = [], ...named } = await watch.end({ isSeen, isObserved: isWhole });

    const { sets, inSets } = this.setsAmong(touches);
    const [missed, links]: [string[], [string, string][]] = [[], []];
    const above = foldersAbove(data.keys());
    for (const [path, touch] of touches) {
      const name = places.nameOf(path);
      if (inSets.has(name)) continue;
      const target = touch.isFollowedLink && !touch.wrote && tolerantly(() => readLink(path));
      if (target) links.push([name, target]);
      const { type } = touch.before;
      if (type === 'absent' && !touch.wrote && touch.read && !watch.mayBeSecret(path)) missed.push(name);
      // A folder that holds files of the record says nothing that they do not.
      const isPassed = type === 'folder' && !touch.wrote && (above.has(path) || !places.isInProject(path));
      if ((isPassed && !watch.namingOf(path)) || name === '.') continue;
      const naming = watch.namingOf(path) ?? { path: name, isUnnamed: true as const };
      for (const use of this.usesOf(path, touch)) files.push({ ...naming, ...use });
      await watch.letOthersWork();
    }
    const globs = (named.globs ?? []).map(({ pattern }) => resolve(places.project, pattern));
    const listings = listingsOf(observation, { text, globs }, began);
    return { ...named, files, missed: missed.sort(), links, sets, listings, software };
  }

  /** Whether it left something behind that its record does not have. */
  hasOtherEffects(): boolean {
    const { hasOtherEffects, ignoredWrites } = this.observation;
    return hasOtherEffects || ignoredWrites.some((path) => this.look(path)?.isFile());
  }

  private usesOf(path: string, touch: Touch): Use[] {
    const { before: was, read, wrote } = touch;
    if (!wrote) return was.type === 'folder' ? [{ use: 'read', before: FOLDER }] : this.readOf(path, touch);
    const is = this.look(path);
    if (is?.isDirectory()) return [{ use: 'made', after: FOLDER }];
    if (was.type === 'folder' && !is) return [{ use: 'cleared' }];
    const isAsItWas = wrote !== 'anew' && is && isSameState(was, is) && !isRacy(is.ctimeMs);
    if (isAsItWas) return read ? this.readOf(path, touch) : [];

    const before =
      was.type === 'file' ? (this.watch.fingerprintBefore(path, was) ?? withoutDigest(was)) : undefined;
    const after = is && this.fingerprintOf(path, is, wrote === 'appended');
    if (wrote === 'appended') {
      const reads: Use[] = before && read === 'opened' ? [{ use: 'read', before }] : [];
      return [...reads, { use: 'appended', before, after }];
    }
    // What it made and removed again was temporary.
    if (!before) return after ? [{ use: 'made', after }] : [];
    if (!after || read === 'opened') return [{ use: 'edited', before, after }];
    return [wrote === 'anew' ? { use: 'made', after } : { use: 'changed', before, after }];
  }

  private readOf(path: string, { before: was, read }: Touch): Use[] {
    if (was.type !== 'file') return [];
    const isOnlyLooked = read === 'looked' || undefined;
    const known = this.watch.fingerprintBefore(path, was) ?? this.fingerprints.recall(path, was);
    // Most inputs are those of the command before, and cost no call at all.
    if (known && !this.watch.namingOf(path)) return [{ use: 'read', before: known, isOnlyLooked }];
    const is = this.look(path);
    if (is && isSameState(was, is)) {
      return [{ use: 'read', before: known ?? this.fingerprintOf(path, is, isOnlyLooked), isOnlyLooked }];
    }
    if (!is && isOnlyLooked) return [];
    const before = known ?? withoutDigest(was);
    if (!this.isWhole) return [{ use: 'changed', before, after: is && this.fingerprintOf(path, is) }];
    if (is && !isOnlyLooked && !haveSameContent(before, this.fingerprintOf(path, is))) {
      this.changedInput = this.observation.places.nameOf(path);
    }
    return [{ use: 'read', before, isOnlyLooked }];
  }

  private fingerprintOf(path: string, stats: Stats, isInPassing = false): Fingerprint {
    const known = this.fingerprints.recall(path, stats);
    if (known) return known;
    const isTooLarge = isInPassing && stats.size > MOST_BYTES_IN_PASSING;
    if (!isTooLarge && !this.watch.namingOf(path)) this.bytesOfUnnamed += bytesToDigest(stats);
    const isTooCostly = this.bytesOfUnnamed > MOST_BYTES_OF_UNNAMED && !this.watch.namingOf(path);
    return this.fingerprints.read(path, stats, !isTooLarge && !isTooCostly);
  }

  /** A set takes in all that its glob matches, also the files that the attempt left alone. */
  private setsAmong(touches: [string, Touch][]): { sets: FileSet[]; inSets: Set<string> } {
    const { data, places } = this.observation;
    const inputs = touches.flatMap(([path, { before, wrote }]) =>
      before.type === 'file' && !wrote && !this.watch.namingOf(path) ? places.nameOf(path) : [],
    );
    const globs =
      inputs.length > MOST_IN_FOLDER ? globsFor(inputs, FEWEST_IN_SET) : new Map<string, string[]>();
    const folders = new Folders();
    const sets = [...globs.keys()].map((pattern) => {
      const names = tolerantly(() => folders.glob(pattern, places.project)) ?? [];
      const states = unique([...names, ...(globs.get(pattern) ?? [])]).flatMap(
        (name): [string, FileState][] => {
          const path = places.pathOf(name);
          const { before, wrote } = data.get(path) ?? {};
          if (before?.type === 'file' && !wrote) return [[name, before]];
          const stats = this.look(path);
          return stats?.isFile() ? [[name, stats]] : [];
        },
      );
      return { pattern, digest: digestOfStates(states) };
    });
    return { sets, inSets: new Set([...globs.values()].flat()) };
  }

  private look(path: string): Stats | undefined {
    return tolerantly(() => this.looks.stat(path));
  }
}
