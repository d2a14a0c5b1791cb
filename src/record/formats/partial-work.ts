// What the unsuccessful attempts of one command have left behind. The note lies in the outdir under the command's key,
// so the next attempt finds it, whichever worker or run that belongs to. A success removes it.
import { tolerantly } from '../../common/errors.js';
import {
  CLOCK_TICK_MS,
  type Digests,
  type Fingerprint,
  haveSameContent,
  timeIn,
} from '../../results/trace.js';
import { removeFile, replaceFile } from '../files.js';
import { partialWorkIn } from '../outdir-paths.js';
import { exists, readJson } from '../shared-files.js';

export interface PartialFile {
  state: Fingerprint;
  /**
   * - `cut`: by an attempt that was stopped from outside, so the file may be half written
   * - `failed`: by an attempt that exited with an error
   * - `saved`: at a checkpoint that we asked for
   * - `appended`: the attempt only added to it, as to a log
   */
  left: 'cut' | 'failed' | 'saved' | 'appended';
}

/** Written before an attempt runs, since a kill leaves no time to say what it wrote. */
export interface OpenAttempt {
  began: number;
  /** The files that the command names, and found. Left empty if it has no `outputs` to be their only copy. */
  present: string[];
  /** The names in the command, and the outputs of its earlier attempts, that were no file then. */
  absent: string[];
  /** The absent names that the command says it writes, or has written before. */
  outputs: string[];
  /** The globs of its declared outputs. */
  globs: string[];
  settings?: Digests;
}

export interface PartialWork {
  /** By name. */
  files: [string, PartialFile][];
  /** Stands for all the attempts that began, and recorded no end. */
  open?: OpenAttempt;
}

/** Undefined unless the file is still as it was noted. */
export function howNoted(file: PartialFile | undefined, state: Fingerprint): PartialFile['left'] | undefined {
  return haveSameContent(file?.state, state) ? file?.left : undefined;
}

export function wasWrittenSince(state: Fingerprint, { began }: OpenAttempt): boolean {
  return timeIn(state) >= began - CLOCK_TICK_MS;
}

export class PartialWorkNote {
  private readonly path: string;

  /** `workName` is what `nameOfWork` gives for the command. */
  constructor(outdir: string, workName: string) {
    this.path = partialWorkIn(outdir, workName);
  }

  read(): PartialWork | undefined {
    return exists(this.path) ? (readJson(this.path) as PartialWork) : undefined;
  }

  write(work: PartialWork): void {
    replaceFile(this.path, JSON.stringify(work));
  }

  remove(): void {
    tolerantly(() => removeFile(this.path));
  }
}
