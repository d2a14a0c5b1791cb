import { statSync } from 'node:fs';
import { readBytes } from '../../record/files.js';

const CHUNK = 1 << 20;

/** Reads a log in pieces as it grows, however large it is. */
export class LogReader {
  private position: number;

  constructor(
    readonly path: string,
    lastLines?: number,
  ) {
    this.position = lastLines === undefined ? 0 : this.startOfLast(lastLines);
  }

  /** What has been written since the last call. */
  *fresh(): Generator<Buffer> {
    for (const size = this.size(); this.position < size;) {
      const piece = readBytes(this.path, this.position, CHUNK);
      if (piece.length === 0) return;
      this.position += piece.length;
      yield piece;
    }
  }

  private size(): number {
    return statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
  }

  private startOfLast(lines: number): number {
    if (lines === 0) return this.size();
    // The last byte is left out: a final newline starts no line.
    for (let end = this.size() - 1; end > 0; end -= CHUNK) {
      const start = Math.max(0, end - CHUNK);
      const piece = readBytes(this.path, start, end - start);
      for (let at = piece.length - 1; at >= 0; at--) {
        if (piece[at] === 10 && --lines === 0) return start + at + 1;
      }
    }
    return 0;
  }
}
