// What the rules of `check.ts` are given.
import type { FilesNow } from '../files/files-now.js';
import type { Command } from '../plan/types.js';
import type { Settings } from '../settings/table.js';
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
  /** Without the files that are only named, if `find_files` is off. */
  record: Required<Omit<FileRecord, 'made'>>;
  verb: Verb;
}

export function countedFiles(record: FileRecord, { find_files }: Settings): Case['record'] {
  const { files = [], globs = [], folders = [], absent = [] } = record;
  if (find_files) return { files, globs, folders, absent };
  const onlyDeclared = <T extends { declared?: true }>(items: T[]) =>
    items.filter(({ declared }) => declared);
  return {
    files: onlyDeclared(files),
    globs: onlyDeclared(globs),
    folders: onlyDeclared(folders),
    absent: [],
  };
}
