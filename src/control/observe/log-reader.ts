import { endOfOutput } from '../../record/formats/command-log.js';
import { readBytes, statOf } from '../../record/shared-files.js';

const CHUNK = 1 << 20;

/** Reads a log in pieces as it grows, however large it is. */
export class LogReader {
  private position: number;

  constructor(
    readonly path: string,
    lastLines?: number,
    /** The part of the file to read. */
    private readonly range = { start: 0, end: Infinity },
    private readonly endsBeforeFooter = false,
  ) {
    this.position = lastLines === undefined ? range.start : this.startOfLast(lastLines);
  }

  /** What has been written since the last call. */
  *fresh(): Generator<Buffer> {
    for (const size = this.size(); this.position < size;) {
      const piece = readBytes(this.path, this.position, Math.min(CHUNK, size - this.position));
      if (!piece?.length) return;
      this.position += piece.length;
      yield piece;
    }
  }

  /** Goes on in the packed copy of a log, where this reader of the original left off. */
  continueIn(path: string, range: { start: number; end: number }): LogReader {
    const reader = new LogReader(path, undefined, range, this.endsBeforeFooter);
    reader.position += this.position - this.range.start;
    return reader;
  }

  private size(): number {
    const size = Math.min(this.range.end, statOf(this.path)?.target.size ?? 0);
    return this.endsBeforeFooter ? endOfOutput(this.path, this.range.start, size) : size;
  }

  private startOfLast(lines: number): number {
    if (lines === 0) return this.size();
    // The last byte is left out: a final newline starts no line.
    for (let end = this.size() - 1; end > this.range.start; end -= CHUNK) {
      const start = Math.max(this.range.start, end - CHUNK);
      const piece = readBytes(this.path, start, end - start) ?? Buffer.alloc(0);
      for (let at = piece.length - 1; at >= 0; at--) {
        if (piece[at] === 10 && --lines === 0) return start + at + 1;
      }
    }
    return this.range.start;
  }
}
