import { closeSync, openSync, rmSync } from 'node:fs';
import { tolerantly } from '../../common/errors.js';
import { describeDuration } from '../../common/words.js';
import { append, createExclusively, flush, GrowingFile, writing } from '../files.js';
import { exists, readBytes, readTail } from '../shared-files.js';

const RULE = '-'.repeat(40);
/** A provisional log gets its file when the command has run this long, or has printed this much. */
const [PROVISIONAL_MS, PROVISIONAL_BYTES] = [1000, 1 << 20];

const FOOTER = new RegExp(`\n${RULE}\nFinishing job .*\nDuration: .*\n(Result: .*\n)?$`);
/** Its result may name files. */
const LONGEST_FOOTER = 1 << 16;

/** NFS keeps what is written on its host for up to 30 s, unless it is flushed. */
const FLUSH_MS = 2500;

/** An attempt's log: a header, the command's output, and a footer. */
export class CommandLog {
  readonly path: string;
  /** Where the command's output starts. */
  readonly offset: number;
  private readonly id: string | number;
  private readonly started = process.uptime();
  private readonly timer?: NodeJS.Timeout;
  private flushTimer?: NodeJS.Timeout;
  private fd?: number;
  /** All of a provisional log, for as long as it is small. */
  private pieces?: Buffer[];
  private size = 0;
  private failure?: Error;

  /**
   * Takes the first free name from `attempt` on, so that no log is ever overwritten. A log that may not be kept
   * `isProvisional`: it begins in memory, so that a short command costs the file server next to nothing.
   */
  constructor(
    pathOf: (attempt: number) => string,
    attempt: number,
    { id, text, node }: { id: string | number; text: string; node: string },
    isProvisional = false,
  ) {
    const take = (path: string) =>
      isProvisional ? !exists(path) : (this.fd = createExclusively(path)) !== undefined;
    while (!take(pathOf(attempt))) attempt++;
    [this.path, this.id] = [pathOf(attempt), id];
    if (isProvisional) {
      this.pieces = [];
      this.timer = setTimeout(() => this.deferFailure(() => this.makeFile()), PROVISIONAL_MS);
    }
    this.add(Buffer.from(`Starting job ${id} at ${new Date().toISOString()} on ${node}\n${text}\n${RULE}\n`));
    this.offset = this.size;
  }

  /** If this fails, `finish` says so: the command itself is left to end in peace. */
  write(output: Buffer): void {
    this.deferFailure(() => this.add(output));
  }

  /** Lets other hosts read the output so far within a few seconds. */
  flushSoon(): void {
    this.flushTimer ??= setTimeout(() => {
      this.flushTimer = undefined;
      if (this.fd !== undefined) void flush(this.fd, this.path).then((error) => (this.failure ??= error));
    }, FLUSH_MS).unref();
  }

  /** Adds the footer. Gives the whole log, if it is provisional and small. */
  finish(exitCode: number, detail?: string): Buffer | undefined {
    clearTimeout(this.timer);
    clearTimeout(this.flushTimer);
    if (this.failure) throw this.failure;
    const lines = [
      `Finishing job ${this.id} with ExitCode ${exitCode}`,
      `Duration: ${describeDuration(process.uptime() - this.started)}`,
      ...(detail ? [`Result: ${detail}`] : []),
    ];
    this.add(Buffer.from(`\n${RULE}\n${lines.join('\n')}\n`));
    return this.pieces && Buffer.concat(this.pieces);
  }

  keep(): void {
    const fd = this.makeFile();
    writing(this.path, () => closeSync(fd));
  }

  discard(): void {
    if (this.fd === undefined) return;
    this.keep();
    rmSync(this.path, { force: true });
  }

  private add(bytes: Buffer): void {
    this.size += bytes.length;
    if (this.size > PROVISIONAL_BYTES) {
      this.makeFile();
      this.pieces = undefined;
    }
    // The caller uses its buffer again.
    this.pieces?.push(Buffer.from(bytes));
    if (this.fd !== undefined) append(this.fd, this.path, bytes);
  }

  private makeFile(): number {
    if (this.fd !== undefined) return this.fd;
    this.fd = writing(this.path, () => openSync(this.path, 'a'));
    append(this.fd, this.path, Buffer.concat(this.pieces ?? []));
    return this.fd;
  }

  private deferFailure(write: () => void): void {
    try {
      if (!this.failure) write();
    } catch (error) {
      this.failure = error as Error;
    }
  }
}

/** The last lines that a command printed, without the log's header and footer. */
export function lastOutput(path: string, offset: number, lineCount: number, end?: number): string[] {
  const read = () =>
    end
      ? readBytes(path, offset, end - offset)?.toString()
      : readTail(path, Math.max(8192, lineCount * 400), offset);
  const tail = tolerantly(read) ?? '';
  const output = tail.replace(FOOTER, '').trimEnd();
  return output === '' ? [] : output.split('\n').slice(-lineCount);
}

/** Where the command's own output ends, in a log that lies between these two bytes. */
export function endOfOutput(path: string, start: number, end: number): number {
  const from = Math.max(start, end - LONGEST_FOOTER);
  const at =
    readBytes(path, from, end - from)
      ?.toString('latin1')
      .search(FOOTER) ?? -1;
  return at < 0 ? end : from + at;
}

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
