// A file of JSON lines, beside an index of where each starts, so that one line can be read without the others.
// Lines are only ever added, and `run.json` says how many of them count.
import { closeSync, openSync, truncateSync } from 'node:fs';
import { entryOf } from '../../common/collections.js';
import { RecordError } from '../../common/errors.js';
import { append, replaceFile, writing } from '../files.js';
import { readBytes, readRequired } from '../shared-files.js';

const OFFSET_BYTES = 6;
const [PAGE_BYTES, MOST_PAGES] = [1 << 16, 32];

export class IndexedLines<Item> {
  private readonly pages = new Map<string, Buffer>();
  private readonly lines: string;
  private readonly index: string;

  constructor(base: string) {
    [this.lines, this.index] = [`${base}.jsonl`, `${base}.index`];
  }

  /** Writes them after the first `kept`. Any others were left by a writer that was killed. */
  write<T>(kept: number, items: T[], pack: (item: T) => Item): void {
    const index = Buffer.alloc((kept + items.length + 1) * OFFSET_BYTES);
    if (kept > 0) this.requireIndex(kept).copy(index, 0, 0, (kept + 1) * OFFSET_BYTES);
    let offset = offsetIn(index, kept);
    const fd = writing(this.lines, () => openSync(this.lines, 'a'));
    writing(this.lines, () => truncateSync(this.lines, offset));
    let pending = '';
    items.forEach((item, position) => {
      const line = `${JSON.stringify(pack(item))}\n`;
      offset += Buffer.byteLength(line);
      index.writeUIntBE(offset, (kept + position + 1) * OFFSET_BYTES, OFFSET_BYTES);
      pending += line;
      if (pending.length < 1 << 20 && position < items.length - 1) return;
      append(fd, this.lines, pending);
      pending = '';
    });
    writing(this.lines, () => closeSync(fd));
    replaceFile(this.index, index);
  }

  /** The first `count`, or all that there are. */
  readAll(count?: number): Item[] {
    const index = this.requireIndex(count ?? 0);
    const bytes = readRequired(this.lines);
    const length = count ?? Math.floor(index.length / OFFSET_BYTES) - 1;
    return Array.from({ length }, (_, at) =>
      this.parse(bytes.subarray(offsetIn(index, at), offsetIn(index, at + 1))),
    );
  }

  /** Lines count from 1. Undefined past the last. */
  read(line: number): Item | undefined {
    const offsets = this.bytesOf(this.index, (line - 1) * OFFSET_BYTES, (line + 1) * OFFSET_BYTES);
    if (offsets.length < 2 * OFFSET_BYTES) return undefined;
    return this.parse(this.bytesOf(this.lines, offsetIn(offsets, 0), offsetIn(offsets, 1)));
  }

  readRequired(line: number): Item {
    const item = this.read(line);
    if (item === undefined) throw cutShort(this.index);
    return item;
  }

  private requireIndex(count: number): Buffer {
    const index = readRequired(this.index);
    if (index.length < (count + 1) * OFFSET_BYTES) throw cutShort(this.index);
    return index;
  }

  private parse(bytes: Buffer): Item {
    try {
      return JSON.parse(bytes.toString()) as Item;
    } catch {
      throw cutShort(this.lines);
    }
  }

  /** Neighbouring lines are usually wanted together, so a few pages are kept. */
  private bytesOf(path: string, start: number, end: number): Buffer {
    const parts: Buffer[] = [];
    for (let from = start - (start % PAGE_BYTES); from < end; from += PAGE_BYTES) {
      if (this.pages.size > MOST_PAGES) this.pages.clear();
      const read = () =>
        readBytes(path, from, PAGE_BYTES) ?? readRequired(path).subarray(from, from + PAGE_BYTES);
      parts.push(
        entryOf(this.pages, `${from} ${path}`, read).subarray(Math.max(0, start - from), end - from),
      );
    }
    return Buffer.concat(parts);
  }
}

function offsetIn(index: Buffer, position: number): number {
  return index.readUIntBE(position * OFFSET_BYTES, OFFSET_BYTES);
}

function cutShort(path: string): RecordError {
  return new RecordError(
    `cannot read the plan: ${path} is cut short or damaged. Restore it, or start a new run`,
  );
}
