import {
  appendFileSync,
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { chunks } from '../common/collections.js';
import { codeOf, fileTrouble, RecordError } from '../common/errors.js';

const LINES_AT_ONCE = 2000;

/** Runs `write`, making the folder if that is what it lacks, and names the file if it fails. */
export function writing<T>(path: string, write: () => T): T {
  try {
    try {
      return write();
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      mkdirSync(dirname(path), { recursive: true });
      return write();
    }
  } catch (error) {
    throw new RecordError(`cannot write ${path}: ${fileTrouble(error)}`, { cause: error });
  }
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
  const bytes = Buffer.from(text);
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

/** Makes an NFS client forget which names it had found missing beside this one. */
export function refresh(path: string): void {
  listFolder(dirname(path));
}

export function listFolder(path: string): string[] {
  try {
    return readdirSync(path);
  } catch {
    return [];
  }
}

export function modifiedAt(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

export function readBytes(path: string, start: number, length: number): Buffer {
  const fd = openSync(path, 'r');
  try {
    const bytes = Buffer.alloc(Math.max(0, Math.min(length, fstatSync(fd).size - start)));
    let done = 0;
    for (let got = 1; got > 0 && done < bytes.length; done += got) {
      got = readSync(fd, bytes, done, bytes.length - done, start + done);
    }
    return bytes.subarray(0, done);
  } finally {
    closeSync(fd);
  }
}

/** The end of a file, but nothing before `from`. Undefined if it cannot be read. */
export function readTail(path: string, length = 8192, from = 0): string | undefined {
  try {
    return readBytes(path, Math.max(from, statSync(path).size - length), length).toString();
  } catch {
    return undefined;
  }
}

export function readHead(path: string, length: number, from: number): string | undefined {
  try {
    return readBytes(path, from, length).toString();
  } catch {
    return undefined;
  }
}
