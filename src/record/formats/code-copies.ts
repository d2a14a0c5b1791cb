// The copies of the user's code that the setting `snapshot` asks for. A copy never changes, and is named by its content.
import { join } from 'node:path';
import { digest } from '../../common/words.js';
import type { Fingerprint } from '../../results/trace.js';
import { replaceFile, shareFile } from '../files.js';
import { sharedProgramsIn } from '../outdir-paths.js';
import type { RunPaths } from '../paths.js';
import { exists, readJson, readWhole } from '../shared-files.js';

/** One taking of a copy. */
export interface CodeCopy {
  name: string;
  time: number;
}

/** A file of the project, as it was read. */
export interface CopiedFile {
  name: string;
  content: Buffer;
  isExecutable: boolean;
  /** Of the original, by which `update` judges. */
  fingerprint: Fingerprint;
}

type Latest = Record<string, CodeCopy | undefined>;

/** The copy that a command gets if it starts now. */
export function latestCopy(paths: RunPaths, patterns: string[]): CodeCopy | undefined {
  return patterns.length > 0 ? readLatest(paths)[patterns.join()] : undefined;
}

/** The fingerprints of the originals, by name. */
export function originalsOf(paths: RunPaths, { name }: CodeCopy): Map<string, Fingerprint> {
  return new Map(readJson(`${paths.codeCopy(name)}.json`) as [string, Fingerprint][]);
}

export function nameOfCopy(files: CopiedFile[]): string {
  return digest(JSON.stringify(files.map((file) => [file.name, nameInStore(file)]))).slice(0, 12);
}

/** Equal files are hard links to one in the outdir, and are read-only so that no command changes them for all. */
export function writeCopy(paths: RunPaths, patterns: string[], files: CopiedFile[], time: number): void {
  const name = nameOfCopy(files);
  const [folder, store] = [paths.codeCopy(name), join(sharedProgramsIn(paths.outdir), 'snapshots')];
  for (const file of files.filter((each) => !exists(join(folder, each.name)))) {
    shareFile(
      join(folder, file.name),
      join(store, nameInStore(file)),
      file.content,
      file.isExecutable ? 0o555 : 0o444,
    );
  }
  if (!exists(`${folder}.json`)) {
    replaceFile(`${folder}.json`, JSON.stringify(files.map((file) => [file.name, file.fingerprint])));
  }
  replaceFile(
    paths.latestCodeCopies,
    JSON.stringify({ ...readLatest(paths), [patterns.join()]: { name, time } }),
  );
}

function nameInStore({ content, isExecutable }: CopiedFile): string {
  return digest(content) + (isExecutable ? '.x' : '');
}

function readLatest({ latestCodeCopies }: RunPaths): Latest {
  const bytes = readWhole(latestCodeCopies);
  return bytes ? (readJson(latestCodeCopies, bytes) as Latest) : {};
}
