// What `update` and the workers tell each other for early cutoff. All of it lies in one folder for each update. Losing any
// of it only makes commands run that might have kept their results.
import { rmSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { entryOf, groupBy, toRanges } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Fingerprint } from '../../results/trace.js';
import { removeFile, replaceFile, touch } from '../files.js';
import type { CutoffPaths } from '../folder-paths.js';
import type { RunPaths } from '../paths.js';
import { exists, listFolder, readJson } from '../shared-files.js';
import type { EndEntry, StartEntry } from './batch-journal.js';

/** For one command that is to run. */
export interface Cutoff {
  /** What its last success left, for its worker to compare. */
  lastOutputs?: {
    digest: string;
    /** When the attempt began that first left them so. */
    since: number;
    /** The outputs whose fingerprints have only samples of the content. */
    large: [name: string, fingerprint: Fingerprint][];
  };
  /** The attempt that counts again if nothing has changed for it. */
  keep?: {
    start: StartEntry;
    end: EndEntry;
    /** Stands for what its globs, listings and the like gave when `update` checked them. */
    surroundings: string;
  };
}

export interface CutoffPlan {
  /** Of its folder. */
  name: string;
  /** The commands that are not to run, or only to make a file again. */
  settled: number[];
  /** By command id. */
  cutoffs: Map<number, Cutoff>;
}

/** One file of a plan, which has some hundred commands. */
export interface CutoffFile {
  /** As ranges. */
  settled: string;
  cutoffs: Record<number, Cutoff | undefined>;
}

/**
 * - `same`: the command has left its outputs as they were, or has kept its result.
 * - `changed`: it has changed its outputs.
 *
 * Either also says that neither it nor a prerequisite did anything else.
 */
export type CutoffMark = 'same' | 'changed';

export function newCutoffPlan(settled: number[], cutoffs: Map<number, Cutoff>): CutoffPlan {
  return { name: `${Date.now()}.${process.pid}`, settled: settled.toSorted((a, b) => a - b), cutoffs };
}

export function writeCutoffs(paths: RunPaths, { name, settled, cutoffs }: CutoffPlan): void {
  const ranges = toRanges(settled);
  for (const [path, some] of groupBy(cutoffs, ([id]) => paths.cutoff(name).commands(id))) {
    replaceFile(
      path,
      JSON.stringify({ settled: ranges, cutoffs: Object.fromEntries(some) } satisfies CutoffFile),
    );
  }
}

/** For a run at rest, all of whose unfinished commands are getting new invalidations. */
export function removeCutoffs(paths: RunPaths): void {
  tolerantly(() => rmSync(paths.cutoffs, { recursive: true, force: true }));
}

export function readCutoffs(paths: CutoffPaths, id: number): CutoffFile | undefined {
  return tolerantly(() => readJson(paths.commands(id)) as CutoffFile);
}

/** A mark must be written before the attempt's end, and be gone before another attempt begins. */
export function setMark(paths: CutoffPaths, id: number, mark?: CutoffMark): void {
  if (mark) touch(paths.mark(id, mark));
  else for (const each of ['same', 'changed'] as const) removeFile(paths.mark(id, each));
}

/** Whether each of the commands has one of these marks. */
export function haveMarks(paths: CutoffPaths, ids: number[], marks: CutoffMark[]): boolean {
  const listings = new Map<string, Set<string>>();
  const isThere = (path: string) =>
    entryOf(listings, dirname(path), () => new Set(listFolder(dirname(path)))).has(basename(path));
  return ids.every((id) => marks.some((mark) => isThere(paths.mark(id, mark))));
}

/** Two states of one large file. */
export type StatePair = [name: string, before: Fingerprint, after: Fingerprint];

/** The file's maker has digested all of it both times, which saves each reader from doing so. */
export function noteSameContent(paths: CutoffPaths, pair: StatePair): void {
  touch(paths.sameContent(keyOf(pair)));
}

export function isNotedAsSame(paths: CutoffPaths, pair: StatePair): boolean {
  return exists(paths.sameContent(keyOf(pair)));
}

/** Hosts agree on a file's size and time, and need not on its inode. */
function keyOf([name, ...states]: StatePair): string {
  return [name, ...states.map((state) => state.split(':', 2).join(':'))].join('\0');
}
