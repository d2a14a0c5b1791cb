import { createExclusively, GrowingFile } from './files.js';

/** One worker's logs of successes, one after another in one file. */
export class LogPack {
  private readonly file: GrowingFile;
  private size = 0;

  constructor(pathOf: (copy: number) => string) {
    let [copy, fd]: [number, number?] = [0];
    while (fd === undefined) fd = createExclusively(pathOf(++copy));
    this.file = new GrowingFile(fd, pathOf(copy));
  }

  add(log: Buffer): { log: string; start: number; end: number } {
    const start = this.size;
    this.file.write(log);
    this.size += log.length;
    return { log: this.file.path, start, end: this.size };
  }

  close(): void {
    this.file.close();
  }
}
