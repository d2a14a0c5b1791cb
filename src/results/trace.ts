// A trace is what one attempt rested on and left behind: its settings, the variables that it named, and its files.
// The worker writes it into the attempt's last journal entry, where its name is `basis`.
import { resolve } from 'node:path';
import type { Reason } from '../common/reasons.js';
import type { Values } from '../common/values.js';
import { digest } from '../common/words.js';
import type { CommandOptions } from '../settings/command-options.js';
import type { Settings } from '../settings/table.js';

/** A file's size, time, digest and inode, joined by colons. `files/fingerprints.ts` makes them. */
export type Fingerprint = string;

/** The fingerprint of a file that is there and cannot be looked at. It is the same as nothing, not even itself. */
export const UNREADABLE = '?';
/** The fingerprint of a folder, which says only that the folder is there. */
export const FOLDER = '/';

/** A file's time may be this much behind the clock. */
export const CLOCK_TICK_MS = 10;
/** How far the clocks of two hosts may differ. */
export const CLOCK_SKEW_MS = 1000;

export interface FileEntry {
  /** From the run's working directory, unless the file lies outside that. */
  path: string;
  /**
   * - `read`: the file was there, and the attempt left it as it was
   * - `made`: the file was not there, or was written with `>`
   * - `changed`: the file was changed or removed. Whether it was also read, nobody knows.
   * - `edited`: the file was read, and then changed or removed
   * - `appended`: the file was written with `>>`
   * - `cleared`: the path is a folder that the attempt removed
   */
  use: 'read' | 'made' | 'changed' | 'edited' | 'appended' | 'cleared';
  /** Undefined if the file did not exist then. */
  before?: Fingerprint;
  after?: Fingerprint;
  declared?: true;
  /** If the command does not name the file itself: the folder that holds it, or the word that starts its name. */
  foundBy?: string;
  /** It was written with `2>`, so it is a log. */
  isErrorOutput?: true;
  /** Only the observer knows of it. The command does not name it. */
  isUnnamed?: true;
  /** The attempt read the copy that `snapshot` had taken of the file. */
  isCopy?: true;
  /** The observer saw the attempt ask about the file, and not open it. */
  isOnlyLooked?: true;
  /** For `made`: a file of that name was there before. */
  wasThere?: true;
  /** An earlier attempt of the command created the file, and was killed before it could record that. */
  isOwn?: true;
  /** The content is the user's work, which `--accept` has taken for the command's. */
  isByHand?: true;
}

export function wroteContent({ use, after }: FileEntry): boolean {
  return after !== undefined && use !== 'appended';
}

/** False for an append that creates the file, which gives it all its content. */
export function onlyAdded({ use, before, after }: FileEntry): boolean {
  return use === 'appended' && (before !== undefined || after === undefined);
}

/** By its name, or by `2>`. Lines that stand in a log twice do no harm. */
export function looksLikeLog({ path, isErrorOutput }: FileEntry): boolean {
  return isErrorOutput ?? /(^|[/.])(log|err|stderr|trace)(\.\d+|\.txt)?$|(^|\/)logs?\//i.test(path);
}

export function isFoundByPrefix({ path, foundBy }: Pick<FileEntry, 'path' | 'foundBy'>): boolean {
  return foundBy !== undefined && foundBy !== '.' && path[foundBy.length] !== '/';
}

/** A word that stands for more files than this is not followed. */
export const MOST_IN_FOLDER = 1000;

export interface InputFolder {
  path: string;
  declared?: true;
  /** None of its files is recorded. The path may then also be a prefix. */
  isTooLarge?: true;
}

/** A folder that was listed. It has `names`, or the `digest` of too many. */
export interface Listing {
  /** A pattern, which may stand for many folders. */
  folder: string;
  /** The patterns of the names that mattered, if not all did. */
  only?: string[];
  /** Each with its folder. */
  names?: string[];
  digest?: string;
  /** The folder changed between the listing and the attempt's end. This is the time that it had at the listing. */
  changedAfter?: number;
}

/** Inputs that are too many to record one by one. */
export interface FileSet {
  pattern: string;
  /** Of the name, size and time of every match. */
  digest: string;
}

/** A program or a package, with one of its files. */
export interface Software {
  name: string;
  path: string;
  stamp: string;
}

export interface FileRecord {
  files?: FileEntry[];
  /** The patterns whose matches are among `files`. */
  globs?: { pattern: string; declared?: true }[];
  folders?: InputFolder[];
  /** The words that were no file, before the attempt or after it. */
  absent?: string[];
  /** The declared outputs that the attempt made, which a late list may be a glob of. */
  made?: string[];

  // Only an attempt that was observed has the rest.
  /** What it looked for in vain. */
  missed?: string[];
  /** The symbolic links that it resolved by itself. */
  links?: [name: string, target: string][];
  listings?: Listing[];
  sets?: FileSet[];
  software?: Software[];
}

export const RECORD_KEYS = [
  ...(['files', 'globs', 'folders', 'absent', 'made'] as const),
  ...(['missed', 'links', 'listings', 'sets', 'software'] as const),
];

/** By name. Values are never stored, since one may be a password. */
export type Digests = Record<string, string>;

export interface Trace extends FileRecord {
  /** Missing in the traces of run format 3, which have no folders, absent names or variables. */
  version?: 2;
  /** The settings that can change a result, and that were set. */
  settings?: Digests;
  /** Where its programs came from, for `why`. */
  tools?: Partial<Pick<Settings, 'container' | 'module' | 'conda_env'>>;
  /** The tasks of its job, if it called `srun` or `mpirun` with no ranks of its own. */
  jobTasks?: number;
  /** The variables that the command names, and that the job had from the user's shell. */
  variables?: Digests;
  /** A file in the run that has the file record, when that is too long for a line of a journal. */
  stored?: string;
  /** The same for the part of the record that many commands have in common, such as the modules that they import. */
  storedInputs?: string;
  /** The observer saw all that the attempt did. Otherwise its files are those that it names, and what was seen. */
  isObserved?: true;
  /** Why not all was seen, if it was meant to be. */
  unseen?: Reason[];
  /** The attempt went on from a file of an earlier one, which a first run would not have met. */
  doubt?: Reason;
  /** The attempt failed, because it only found these files of one that was cut short. */
  halfFiles?: string[];
  /** The patterns of `ignore_files`, whose matches the observer's record lacks. */
  ignored?: string[];
  /** A digest of the whole content of its outputs. Only an attempt that was seen to do nothing else has one. */
  outputs?: string;
  /** Set if the attempt left its outputs as they were: when the attempt began that first left them so. */
  unchangedSince?: number;
  /** The attempt ran only to make its files again, so what was made from their earlier selves stands. */
  isRemake?: true;
  /** `update --accept` made this trace. */
  isAccepted?: true;
  /** Why the result was out of date when an edit kept it. The new plan could not tell this any more. */
  outdated?: Reason;
  /** How run format 3 says `outdated`. */
  lostPrerequisite?: true;
  /** The trace was worked out afterwards, for an attempt that recorded none. */
  lacksFiles?: true;
}

/** Of a file larger than 16 MiB, a fingerprint has only samples. */
export function isSampled(size: number): boolean {
  return size > 16 << 20;
}

export function sizeOf(fingerprint: Fingerprint): number {
  return parseInt(fingerprint);
}

/** When the file was last modified. */
export function timeIn(fingerprint: Fingerprint): number {
  return Number(fingerprint.split(':')[1]);
}

/** Undefined if it has only samples of the content, or nothing. */
export function wholeDigestIn(fingerprint: Fingerprint): string | undefined {
  return (!isSampled(sizeOf(fingerprint)) && fingerprint.split(':')[2]) || undefined;
}

export function haveSameContent(a?: Fingerprint, b?: Fingerprint): boolean {
  if (a === undefined || b === undefined || a === UNREADABLE) return false;
  if (a === b) return true;
  const [[size, time, content], [otherSize, otherTime, otherContent]] = [a.split(':'), b.split(':')];
  return size === otherSize && (content && otherContent ? content === otherContent : time === otherTime);
}

/** The settings of a stage that can change a result. Resources never change a result. */
export const RESULT_SETTINGS = [
  'env',
  'setup',
  'module',
  'conda_env',
  'container',
  'container_args',
  'pipefail',
  'command_ntasks',
] as const;
const RESULT_OPTIONS = ['in', 'in_opt', 'out', 'out_opt', 'delete', 'rename'] as const;

/** Stands for a command in every plan and run of a project. `directory` is the command's own, from the project. */
export function nameOfWork(
  project: string,
  { text, values, directory = '.' }: { text: string; values?: Values; directory?: string },
): string {
  return digest(JSON.stringify([resolve(project, directory), text, values]));
}

export function shortDigest(text: string): string {
  return digest(text).slice(0, 12);
}

/** `settings` has the command's own options on top. */
export function settingDigests(settings: Settings & CommandOptions): Digests | undefined {
  let digests: Digests | undefined;
  for (const key of [...RESULT_SETTINGS, ...RESULT_OPTIONS]) {
    const value = key === 'env' ? Object.entries(settings.env).sort() : settings[key];
    const isSet = Array.isArray(value) ? value.length > 0 : value;
    if (isSet) (digests ??= {})[key] = shortDigest(JSON.stringify(value));
  }
  return digests;
}

/** The command did not name the file, and only asked about it, as `ls -l` does. */
export function wasOnlyGlancedAt({ isOnlyLooked, isUnnamed }: FileEntry): boolean {
  return isOnlyLooked === true && isUnnamed === true;
}
