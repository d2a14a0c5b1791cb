import { readFileSync, statSync } from 'node:fs';
import { append, createExclusively } from './files.js';

/** A larger log keeps its own file: copying it would hold the worker up, and save little. */
const LARGEST_BYTES = 1 << 20;

/** One worker's logs of successes, one after another in one file. */
export class LogPack {
  private readonly fd: number;
  private readonly path: string;
  private size = 0;

  constructor(pathOf: (copy: number) => string) {
    let [copy, fd]: [number, number?] = [0];
    while (fd === undefined) fd = createExclusively(pathOf(++copy));
    [this.fd, this.path] = [fd, pathOf(copy)];
  }

  add(log: string): { log: string; start: number; end: number } | undefined {
    if ((statSync(log, { throwIfNoEntry: false })?.size ?? Infinity) > LARGEST_BYTES) return undefined;
    const [bytes, start] = [readFileSync(log), this.size];
    append(this.fd, this.path, bytes);
    this.size += bytes.length;
    return { log: this.path, start, end: this.size };
  }
}
