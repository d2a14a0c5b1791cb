// How a file is told from an earlier state of itself: by its size, and if its times or its inode differ, by its content.
import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { tolerantly } from '../common/errors.js';
import { readBytes, readRequired } from '../record/shared-files.js';
import { type Fingerprint, FOLDER, isSampled } from '../results/trace.js';

const [SAMPLES, SAMPLE_BYTES] = [32, 32 << 10];
/** A worker lives long, and has little memory. */
const MOST_REMEMBERED = 20_000;
/** A second, and as much again for the difference between our clock and the file server's. */
const RACY_MS = 2000;

/** As `stat` or the observer gives it. */
export type FileState = Pick<Stats, 'size' | 'mtimeMs' | 'ino' | 'ctimeMs'>;

/** A new link or new permissions move only the time of the inode, and leave the content alone. */
export function isSameState(a: FileState, b: FileState): boolean {
  return a.size === b.size && a.mtimeMs === b.mtimeMs && a.ino === b.ino;
}

/** For a state that is gone before its content could be read. */
export function withoutDigest(state: FileState): Fingerprint {
  return `${state.size}:${state.mtimeMs}::${inodeOf(state)}`;
}

export function bytesToDigest({ size }: Stats): number {
  return isSampled(size) ? SAMPLES * SAMPLE_BYTES : size;
}

/** Some file systems keep whole seconds. There, a file that has just changed can change again with the same times. */
export function isRacy(changedAt: number): boolean {
  return changedAt % 1000 === 0 && Math.abs(Date.now() - changedAt) < RACY_MS;
}

/** Whether the file is surely unchanged, without reading it. Run format 3 recorded no inode. */
export function isUntouched(fingerprint: Fingerprint, stats: FileState): boolean {
  return (
    fingerprint.startsWith(`${stats.size}:${stats.mtimeMs}:`) &&
    (fingerprint.endsWith(`:${inodeOf(stats)}`) || fingerprint.split(':').length === 3)
  );
}

/** No program can set these two, so they also tell of a file that has taken another's place. */
function inodeOf({ ino, ctimeMs }: FileState): string {
  return `${ino}@${ctimeMs}`;
}

/** Reads each state of a file once, however many commands use it. */
export class Fingerprints {
  readonly known: Map<string, Fingerprint>;
  /** The job is being ended, and has no time to read files. */
  isInHurry = false;
  private readonly most: number;

  /** With `known`, from an earlier look, it forgets nothing. */
  constructor(known?: Map<string, Fingerprint>) {
    [this.known, this.most] = [known ?? new Map<string, string>(), known ? Infinity : MOST_REMEMBERED];
  }

  recall(path: string, stats: FileState): Fingerprint | undefined {
    const known = this.known.get(path);
    return known?.endsWith(`:${inodeOf(stats)}`) && isUntouched(known, stats) ? known : undefined;
  }

  /** As in git's index, a racy file gets a fingerprint that only its content can match. */
  read(path: string, stats: Stats, isWorthReading = true): Fingerprint {
    if (stats.isDirectory()) return FOLDER;
    const withDigest = isWorthReading && !this.isInHurry;
    if (this.known.size >= this.most) this.known.clear();
    const inode = isRacy(stats.ctimeMs) ? 'racy' : inodeOf(stats);
    const content = withDigest ? tolerantly(() => digestOf(path, stats.size)) : '';
    const fingerprint = `${stats.size}:${stats.mtimeMs}:${content ?? ''}:${inode}`;
    if (withDigest) this.known.set(path, fingerprint);
    return fingerprint;
  }

  of(path: string, stats: Stats): Fingerprint {
    return this.recall(path, stats) ?? this.read(path, stats);
  }
}

function digestOf(path: string, size: number): string {
  const hash = createHash('sha1');
  const last = size - SAMPLE_BYTES;
  const starts = Array.from({ length: SAMPLES }, (_, at) => Math.floor((last * at) / (SAMPLES - 1)));
  if (isSampled(size)) for (const start of starts) hash.update(readBytes(path, start, SAMPLE_BYTES) ?? '');
  else if (size > 0) hash.update(readRequired(path));
  return hash.digest('base64url').slice(0, 16);
}
