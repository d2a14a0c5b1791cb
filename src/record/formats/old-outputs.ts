// What `update` tells the workers about the files that earlier attempts made. It is filed under each command's key and
// not its id, so it holds through every new plan, until the next `update` replaces it.
import { rmSync } from 'node:fs';
import { basename } from 'node:path';
import { groupBy } from '../../common/collections.js';
import type { Fingerprint } from '../../results/trace.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { exists, listFolder, readJson } from '../shared-files.js';

export interface OldFile {
  name: string;
  /** The file moves only if it is still like this. For a symbolic link, this is the link's own time. */
  state: Fingerprint | number;
  /**
   * Set if an attempt that did not succeed left it. `kill` is for a command that was killed, and has never succeeded.
   * Nobody knows what that had removed by then, so the file may be the only copy of something, and is never dropped.
   */
  leftBy?: 'failure' | 'kill';
}

/** For one command that is to run. */
export interface OldOutputs {
  /** When `update` looked at the files. */
  time: number;
  toSetAside: OldFile[];
  /** The folders that it made, which go once they are empty. The deepest come first. */
  folders: string[];
  /** The inputs that it used up last time. Nothing moves unless an earlier step has put them all back. */
  requiredInputs?: string[];
  /** The outputs of its last success that are aside already, or gone. */
  alreadyAside?: string[];
  /** Its old outputs that must stay in place. A success that reads one cannot be vouched for. */
  staying?: [name: string, state: Fingerprint][];
  /** Set if its last success was only taken as done. */
  takenAsDoneAt?: number;
  /** Under `keep_outputs`: the declared outputs that its next result has too, though it may not write them again. */
  keptDeclared?: string[];
  /** When an attempt ran that was killed, and what it created. Its own note says what it began with, and only `update` knows when it died. */
  killed?: { began: number; until: number; made: string[]; hasChanged: boolean };
}

type Filed = Record<string, OldOutputs | undefined>;

/** `byWork` goes by `nameOfWork`. With `isWhole` it replaces all that was there. */
export function writeOldOutputs(paths: RunPaths, byWork: Map<string, OldOutputs>, isWhole: boolean): void {
  const files = groupBy(byWork, ([work]) => paths.oldOutputsOf(work));
  for (const [path, some] of files) {
    replaceFile(path, JSON.stringify({ ...(isWhole ? {} : readFiled(path)), ...Object.fromEntries(some) }));
  }
  const written = new Set([...files.keys()].map((path) => basename(path)));
  for (const name of isWhole ? listFolder(paths.oldOutputs) : []) {
    if (!written.has(name)) rmSync(`${paths.oldOutputs}/${name}`, { force: true });
  }
}

export function readOldOutputs(paths: RunPaths, workName: string): OldOutputs | undefined {
  return readFiled(paths.oldOutputsOf(workName))[workName];
}

function readFiled(path: string): Filed {
  return exists(path) ? (readJson(path) as Filed) : {};
}
