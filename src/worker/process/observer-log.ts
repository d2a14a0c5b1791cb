// The file into which the observer writes, for one slot's shell and the commands that it starts. `observer/log.c` says
// how it is laid out.
import { closeSync, fstatSync, ftruncateSync, openSync, readSync, rmSync, writeSync } from 'node:fs';

const [HEADER_BYTES, SEGMENT_BYTES, SHORT_LOG_BYTES] = [16, 128 << 10, 1 << 20];
const [RECORDS_END, HASH_BYTES] = [256 * SEGMENT_BYTES, 4 << 20];
/** The header has the end of the records in 8 bytes, and then this flag. */
const INCOMPLETE_AT = 8;

export interface Records {
  bytes: Buffer;
  /** Some are missing, for lack of room or of descriptors, or because a folder's path was too long. */
  isIncomplete: boolean;
}

export class ObserverLog {
  private readonly fd: number;
  /** A long log takes much memory, and has hashes that would hide the next command's records. */
  private isSpent = false;

  /** Throws if the folder has no room for it. */
  constructor(
    readonly path: string,
    readonly library: string,
    /** Of a longer log, only the start is read. */
    private readonly mostBytes = RECORDS_END,
  ) {
    this.fd = openSync(path, 'wx+', 0o600);
    try {
      // The rest stays a hole until it is needed.
      this.write(Buffer.alloc(SEGMENT_BYTES), 0);
      ftruncateSync(this.fd, RECORDS_END + HASH_BYTES);
      this.empty(HEADER_BYTES);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** A command or a site's epilog may have cleared the temporary folder. */
  get isUsable(): boolean {
    return !this.isSpent && fstatSync(this.fd).nlink > 0;
  }

  /** What a shell must start with to be observed. `observer/environment.c` takes these away again. */
  variablesFor({ LD_PRELOAD, ASAN_OPTIONS }: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
    const after = (list: string | undefined, item: string) => (list === undefined ? item : `${list}:${item}`);
    return {
      SLURMRUNNER_OBSERVER: this.path,
      LD_PRELOAD: after(LD_PRELOAD, this.library),
      ASAN_OPTIONS: after(ASAN_OPTIONS, 'verify_asan_link_order=0'),
    };
  }

  /** Gives all that was recorded since the last call. No command may be running. */
  take(): Records {
    const header = this.read(0, HEADER_BYTES);
    const end = Number(header.readBigUInt64LE(0));
    const bytes = this.read(
      HEADER_BYTES,
      Math.max(0, Math.min(end, this.mostBytes, RECORDS_END) - HEADER_BYTES),
    );
    const isIncomplete = header.readUInt32LE(INCOMPLETE_AT) !== 0 || end > this.mostBytes;
    this.isSpent = end >= SHORT_LOG_BYTES || isIncomplete;
    if (!this.isSpent) this.empty(end);
    return { bytes, isIncomplete };
  }

  close(): void {
    closeSync(this.fd);
    rmSync(this.path, { force: true });
  }

  private empty(end: number): void {
    if (end > HEADER_BYTES) this.write(Buffer.alloc(end - HEADER_BYTES), HEADER_BYTES);
    const start = Buffer.alloc(8);
    start.writeBigUInt64LE(BigInt(HEADER_BYTES));
    this.write(start, 0);
  }

  private read(start: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    readSync(this.fd, bytes, 0, length, start);
    return bytes;
  }

  private write(bytes: Buffer, start: number): void {
    for (let done = 0; done < bytes.length;) done += writeSync(this.fd, bytes, done, undefined, start + done);
  }
}
