// How a file is told from an earlier state of itself: by its size, and if only its time has moved, by its content.
import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { tolerantly } from '../common/errors.js';
import { readBytes, readRequired } from './shared-files.js';

/** Of a larger file, only samples are read. */
const WHOLE_BYTES = 16 << 20;
const [SAMPLES, SAMPLE_BYTES] = [32, 32 << 10];
/** A worker lives long, and has little memory. */
const MOST_REMEMBERED = 20_000;

/** For a file that is there and cannot be looked at. It is the same as nothing, not even itself. */
export const UNKNOWN_STATE = '?';

/** The start of a fingerprint. */
export function stampOf({ size, mtimeMs }: Stats): string {
  return `${size}:${mtimeMs}:`;
}

export function isSampled(size: number): boolean {
  return size > WHOLE_BYTES;
}

export function haveSameContent(a?: string, b?: string): boolean {
  if (a === undefined || b === undefined || a === UNKNOWN_STATE) return false;
  const [[size, , content], [otherSize, , otherContent]] = [a.split(':'), b.split(':')];
  return a === b || (size === otherSize && content !== '' && content === otherContent);
}

/** Reads each state of a file once, however many commands use it. */
export class Fingerprints {
  readonly known: Map<string, string>;
  private readonly most: number;

  /** With `known`, from an earlier look, it forgets nothing. */
  constructor(known?: Map<string, string>) {
    [this.known, this.most] = [known ?? new Map<string, string>(), known ? Infinity : MOST_REMEMBERED];
  }

  /** If its size and time are those of the last look. */
  recall(path: string, stats: Stats): string | undefined {
    const known = this.known.get(path);
    return known?.startsWith(stampOf(stats)) ? known : undefined;
  }

  /** For a file that may have changed within one tick of the file system's clock. */
  read(path: string, stats: Stats): string {
    if (this.known.size >= this.most) this.known.clear();
    const fingerprint = stampOf(stats) + (tolerantly(() => digestOf(path, stats.size)) ?? '');
    this.known.set(path, fingerprint);
    return fingerprint;
  }

  of(path: string, stats: Stats): string {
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
