// Writes the files of a run. `shared-files.ts` reads them.
import {
  appendFileSync,
  closeSync,
  fdatasync,
  linkSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { chunks } from '../common/collections.js';
import { codeOf, describeFileError, RecordError, tolerantly } from '../common/errors.js';
import { exists, readWhole, refreshFolder, statInCache } from './shared-files.js';

const LINES_AT_ONCE = 2000;
const FLUSH_MS = 1000;

/** Runs `write`, making the folder if that is what it lacks, and names the file if it fails. */
export function writing<T>(path: string, write: () => T): T {
  try {
    try {
      return write();
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      if (!refreshFolder(dirname(path))) mkdirSync(dirname(path), { recursive: true });
      return write();
    }
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function cannotWrite(path: string, cause: unknown): RecordError {
  return new RecordError(`cannot write ${path}: ${describeFileError(cause)}`, { cause });
}

/** Opens a new file to append to. Undefined if it exists: of two who try, even over NFS, only one succeeds. */
export function createExclusively(path: string): number | undefined {
  return writing(path, () => {
    try {
      return openSync(path, 'ax');
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return undefined;
      throw error;
    }
  });
}

export function append(fd: number, path: string, text: string | Buffer): void {
  const bytes = typeof text === 'string' ? Buffer.from(text) : text;
  writing(path, () => {
    for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done);
  });
}

/** Readers see the old content or the new, never a part. */
export function replaceFile(path: string, content: string | Buffer, mode = 0o666): void {
  replaceBy(path, (draft) => {
    writeFileSync(draft, content, { mode });
  });
}

/** The same for lines, which are never all in memory as one text. */
export function replaceWithLines(path: string, lines: string[]): void {
  replaceBy(path, (draft) => {
    writeFileSync(draft, '');
    for (const some of chunks(lines, LINES_AT_ONCE)) appendFileSync(draft, `${some.join('\n')}\n`);
  });
}

export function replaceWithLink(path: string, existing: string): void {
  replaceBy(path, (draft) => linkSync(existing, draft));
}

/** A hard link to the outdir's one copy takes no space, and outlives that copy. Where none can be had, the run gets its own. */
export function shareFile(path: string, shared: string, content: Buffer, mode?: number): void {
  const isOurs = () => statInCache(shared)?.uid === process.getuid?.() && readWhole(shared)?.equals(content);
  try {
    if (!tolerantly(isOurs)) replaceFile(shared, content, mode);
    replaceWithLink(path, shared);
    // A site's purge of old files would otherwise take the files of a new run.
    utimesSync(path, new Date(), new Date());
  } catch {
    replaceFile(path, content, mode);
  }
}

function replaceBy(path: string, write: (draft: string) => void): void {
  const draft = `${path}.${process.pid}.tmp`;
  writing(path, () => {
    try {
      write(draft);
      renameSync(draft, path);
    } catch (error) {
      rmSync(draft, { force: true });
      throw error;
    }
  });
}

export function makeFolder(path: string): void {
  writing(path, () => mkdirSync(path, { recursive: true }));
}

export function touch(path: string): void {
  writing(path, () => {
    writeFileSync(path, '');
  });
}

/** Removes a file that another host may have made, if it is there. */
export function removeFile(path: string): void {
  if (exists(path)) writing(path, () => rmSync(path, { force: true }));
}

/** Gives what went wrong, if anything. */
export async function flush(fd: number, path: string): Promise<Error | undefined> {
  const error = await new Promise<Error | null>((resolve) => fdatasync(fd, resolve));
  // Some file systems have no way to flush, and say so.
  const isUnsupported = ['EINVAL', 'ENOSYS', 'ENOTSUP'].includes(codeOf(error) ?? '');
  return error && !isUnsupported ? cannotWrite(path, error) : undefined;
}

/**
 * A file that stays open and grows. What is written is flushed within a second, in the background, which keeps
 * short commands fast. NFS may report a full quota only then, so a failed flush fails every later call.
 */
export class GrowingFile {
  private timer?: NodeJS.Timeout;
  private failure?: Error;

  constructor(
    readonly fd: number,
    readonly path: string,
  ) {}

  write(text: string | Buffer): void {
    this.throwIfFailed();
    append(this.fd, this.path, text);
    this.timer ??= setTimeout(() => void this.sync(), FLUSH_MS).unref();
  }

  /** Resolves once all that was written would survive this host. */
  async flush(): Promise<void> {
    await this.sync();
    this.throwIfFailed();
  }

  close(): void {
    clearTimeout(this.timer);
    writing(this.path, () => closeSync(this.fd));
    this.throwIfFailed();
  }

  private async sync(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    const failure = await flush(this.fd, this.path);
    this.failure ??= failure;
  }

  private throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }
}
