// What the rules of `check.ts` are given.
import type { FilesNow } from '../files/files-now.js';
import type { Command } from '../plan/types.js';
import type { Settings } from '../settings/table.js';
import { ignoredBy } from '../shell/ignored-files.js';
import type { FileHistory } from './file-history.js';
import type { Matching } from './matching.js';
import type { Result } from './memory.js';
import type { Verb } from './policy.js';
import type { PrerequisiteRule } from './prerequisites.js';
import type { UndoneEdits } from './undone-edits.js';
import type { FileRecord, Trace } from './trace.js';

/** All that a check may look at, besides the command and its result. */
export interface Facts {
  matching: Matching;
  history: FileHistory;
  now: FilesNow;
  prerequisites: PrerequisiteRule;
  undoneEdits: UndoneEdits;
  /** Whether a command that has not ended will get a job without the user's doing. */
  isLive: boolean;
}

export interface Case extends Facts {
  command: Command;
  /** As they are now, with the command's own options on top. */
  settings: Settings;
  result: Result;
  trace: Trace;
  /** Without the matches of `ignore_files`, and with only the declared files if `find_files` is off. */
  record: Required<Omit<FileRecord, 'made'>>;
  verb: Verb;
}

const NONE: never[] = [];

export function countedFiles(record: FileRecord, { find_files, ignore_files }: Settings): Case['record'] {
  const { files = NONE, globs = NONE, folders = NONE, ...found } = record;
  const {
    absent = NONE,
    missed = NONE,
    links = NONE,
    listings = NONE,
    sets = NONE,
  } = find_files ? found : {};
  const rest = { absent, missed, links, listings, sets, software: (find_files && found.software) || NONE };
  if (find_files && ignore_files.length === 0) return { files, globs, folders, ...rest };
  const isIgnored = ignoredBy(ignore_files);
  const counts = ({ declared, path = '' }: { declared?: true; path?: string }) =>
    declared ?? (find_files && !isIgnored(path));
  return {
    ...rest,
    files: files.filter(counts),
    globs: globs.filter(counts),
    folders: folders.filter(counts),
    missed: missed.filter((name) => !isIgnored(name)),
    sets: sets.filter(({ pattern }) => !isIgnored(pattern)),
  };
}
