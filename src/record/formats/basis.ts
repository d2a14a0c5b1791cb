// What an attempt's result rests on, besides its text, its values and its prerequisites, which the plan has.
import { randomUUID } from 'node:crypto';
import { digest } from '../../common/words.js';
import type { CommandOptions } from '../../settings/command-options.js';
import type { Settings } from '../../settings/table.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { readJson } from '../shared-files.js';

/** A file's size, time and digest: see `fingerprints.ts`. */
export type Fingerprint = string;

export interface FileEntry {
  /** From the run's working directory, unless the command gave it whole. */
  path: string;
  /**
   * - `read`: it was there, and the attempt left it as it was
   * - `made`: it was not there, or was written with `>`
   * - `changed`: it was changed or removed. Whether it was also read, nobody knows.
   * - `edited`: it was read, and then changed or removed
   * - `appended`: it was written with `>>`, so its state means nothing
   * - `cleared`: it is a folder that the attempt removed
   */
  use: 'read' | 'made' | 'changed' | 'edited' | 'appended' | 'cleared';
  /** Missing where the file was. */
  before?: Fingerprint;
  after?: Fingerprint;
  declared?: true;
}

export interface FileRecord {
  files?: FileEntry[];
  /** The patterns whose matches are among `files`. */
  globs?: { pattern: string; declared?: true }[];
  /** The declared outputs that the attempt made, which a late list may be a glob of. */
  made?: string[];
}

export interface Basis extends FileRecord {
  /** A digest for each setting that can change a result, and that was set. */
  settings?: Record<string, string>;
  /** A file in the run that has `files` and `globs`, when they are too long for a line of a journal. */
  stored?: string;
  /** It ran only to make its files again, so what was made from their earlier selves stands. */
  isRemake?: true;
  /** It was kept at an edit that took one of its prerequisites out of the infile. */
  lostPrerequisite?: true;
  /** It was worked out afterwards, for an attempt that recorded none. */
  lacksFiles?: true;
}

/** A line must pass through a pipe in one piece, and a pool's workers read each other's. */
const LONGEST_IN_JOURNAL = 2000;

export function storeFileRecord(paths: RunPaths, command: number, record: FileRecord): Basis {
  const text = JSON.stringify(record);
  if (Buffer.byteLength(text) <= LONGEST_IN_JOURNAL) return record;
  const path = paths.fileRecord(command, randomUUID());
  replaceFile(path, text);
  return { stored: paths.relative(path) };
}

export function readFileRecord(paths: RunPaths, basis: Basis = {}): FileRecord {
  return basis.stored ? (readJson(paths.absolute(basis.stored)) as FileRecord) : basis;
}

/** Of a stage. Resources never change a result. */
export const RESULT_SETTINGS = [
  'env',
  'setup',
  'module',
  'conda_env',
  'container',
  'container_args',
  'pipefail',
] as const;
const RESULT_OPTIONS = ['in', 'in_opt', 'out', 'out_opt', 'delete', 'rename'] as const;

/** `settings` has the command's own options on top. */
export function settingDigests(settings: Settings & CommandOptions): Basis['settings'] {
  let digests: Basis['settings'];
  for (const key of [...RESULT_SETTINGS, ...RESULT_OPTIONS]) {
    const value = key === 'env' ? Object.entries(settings.env).sort() : settings[key];
    const isSet = Array.isArray(value) ? value.length > 0 : value;
    if (isSet) (digests ??= {})[key] = digest(JSON.stringify(value)).slice(0, 12);
  }
  return digests;
}
