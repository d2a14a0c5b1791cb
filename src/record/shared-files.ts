// Reads what another host may have written. ESLint keeps all such reading in this file, which knows five rules:
//
// 1. NFS remembers for up to a minute that a name was missing, until the nearest folder that exists is opened.
// 2. `stat` answers from a cache. Only opening a file asks the server.
// 3. On BeeGFS a new symbolic link reads as empty for a moment.
// 4. On NFS 3 a file that is created exclusively has no permissions for a moment.
// 5. An error is not an answer. Only "no such file" means that a file is absent.
import {
  accessSync,
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  readSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { entryOf } from '../common/collections.js';
import { codeOf, describeFileError, RecordError } from '../common/errors.js';
import { block } from '../common/time.js';

const ABSENT = ['ENOENT', 'ENOTDIR'];
const NOT_OUR_FILE = ['ENAMETOOLONG', 'ELOOP', 'EACCES', 'ENXIO', 'ERR_INVALID_ARG_VALUE'];
/** These say that the file server stumbled, so asking again may help. */
const PASSING = ['EIO', 'ESTALE', 'EAGAIN', 'EINTR', 'ETIMEDOUT', 'ECOMM', 'EREMOTEIO'];
const RETRY_DELAYS_MS = [10, 50, 200, 500, 1000, 2000];

/** Undefined if this host believes the file to be absent. */
function tryReading<T>(path: string, read: () => T): T | undefined {
  for (let tries = 0; ; tries++) {
    try {
      return read();
    } catch (error) {
      const [code = '', delay] = [codeOf(error), RETRY_DELAYS_MS[tries]];
      if (ABSENT.includes(code)) return undefined;
      const isPassing = PASSING.includes(code) || (code === 'EACCES' && wasBeingCreated(path));
      if (!isPassing || delay === undefined) {
        throw new RecordError(`cannot read ${path}: ${describeFileError(error)}`, { cause: error });
      }
      block(delay);
    }
  }
}

/** For a file that was refused to us: it is still empty and without permissions, or it has got them since. */
function wasBeingCreated(path: string): boolean {
  try {
    const { mode, size } = statSync(path);
    if (size > 0 || (mode & 0o777) !== 0) accessSync(path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

/** Undefined only if the file server itself says that the file is absent. */
function readAfresh<T>(path: string, read: () => T): T | undefined {
  return tryReading(path, read) ?? (refreshFolder(dirname(path)) ? tryReading(path, read) : undefined);
}

/** Opens it only to ask the server. Without the right to read it, the cached answer is all that there is. */
function openAndStat(path: string): Stats {
  try {
    return withOpenFile(path, (fd) => fstatSync(fd));
  } catch (error) {
    if (codeOf(error) === 'EACCES') return statSync(path);
    throw error;
  }
}

function withOpenFile<T>(path: string, use: (fd: number) => T): T {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Makes this host forget what it knew of the names in a folder. Says whether the folder exists. */
export function refreshFolder(folder: string): boolean {
  const path = resolve(folder);
  return readAfresh(path, () => openAndStat(path))?.isDirectory() ?? false;
}

/** Whether the name is there, be it only as a link that leads nowhere. */
export function exists(path: string): boolean {
  return refreshFolder(dirname(path)) && existsInCache(path);
}

/** Costs the server nothing, and may be a minute out of date. */
export function existsInCache(path: string): boolean {
  return statOfName(path) !== undefined;
}

/** Like `existsInCache`. It is right for a file that this host has just opened or written. */
export function statInCache(path: string): Stats | undefined {
  return tryReading(path, () => statSync(path, { throwIfNoEntry: false }));
}

/** Of a symbolic link itself, and not of its target. Like `existsInCache`, it asks no server. */
export function statOfName(path: string): Stats | undefined {
  return tryReading(path, () => lstatSync(path, { throwIfNoEntry: false }));
}

/** Undefined unless it is a symbolic link, which may lead nowhere. */
export function statOfLink(path: string): Stats | undefined {
  const stats = statOfName(path);
  return stats?.isSymbolicLink() ? stats : undefined;
}

/** The size and times of a file or folder. For a link they are its target's, and `link` has its own. */
export function statOf(path: string): { target: Stats; link?: Stats } | undefined {
  const own = refreshFolder(dirname(path)) ? tryReading(path, () => lstatSync(path)) : undefined;
  if (!own) return undefined;
  const link = own.isSymbolicLink() ? own : undefined;
  if (link) refreshFolder(dirname(resolve(dirname(path), readLink(path) ?? '')));
  const cached = link ? tryReading(path, () => statSync(path)) : own;
  // Opening a pipe or a device would disturb whoever uses it.
  const target =
    cached?.isFile() || cached?.isDirectory() ? tryReading(path, () => openAndStat(path)) : cached;
  return target && { target, link };
}

/** For looking at many files at one moment: each folder is refreshed once, and each file is looked at once. */
export class FileLooks {
  private readonly folders = new Map<string, boolean>();
  private readonly stats = new Map<string, Stats | null>();

  /** Undefined unless it is a folder, an ordinary file, or a link to either. Any word may be tried as a name. */
  stat(path: string): Stats | undefined {
    return entryOf(this.stats, path, () => this.look(path) ?? null) ?? undefined;
  }

  private look(path: string): Stats | undefined {
    try {
      const folder = dirname(path);
      if (!entryOf(this.folders, folder, () => refreshFolder(folder))) return undefined;
      const own = tryReading(path, () => lstatSync(path, { throwIfNoEntry: false }));
      if (own?.isFile()) return tryReading(path, () => openAndStat(path));
      const target = own?.isSymbolicLink() ? statOf(path)?.target : own;
      return target?.isFile() || target?.isDirectory() ? target : undefined;
    } catch (error) {
      if (error instanceof RecordError && NOT_OUR_FILE.includes(codeOf(error.cause) ?? '')) return undefined;
      throw error;
    }
  }
}

/** 0 if it is absent. */
export function modifiedAt(path: string): number {
  return statOf(path)?.target.mtimeMs ?? 0;
}

/** Empty if it is absent. */
export function listFolder(path: string): string[] {
  return readAfresh(path, () => readdirSync(path)) ?? [];
}

export function readLink(path: string): string | undefined {
  return readAfresh(path, () => readWholeLink(path));
}

/** Like `existsInCache`, it may miss a new link for a minute. */
export function readLinkInCache(path: string): string | undefined {
  return tryReading(path, () => readWholeLink(path));
}

function readWholeLink(path: string): string {
  const text = readlinkSync(path);
  if (text !== '') return text;
  throw Object.assign(new Error('the link is empty. If it stays so, remove it'), { code: 'EAGAIN' });
}

export function readWhole(path: string): Buffer | undefined {
  return readAfresh(path, () => readFileSync(path));
}

/** For a file that must be there. */
export function readRequired(path: string): Buffer {
  const bytes = readWhole(path);
  if (!bytes) throw new RecordError(`cannot read ${path}: no such file or directory`);
  return bytes;
}

export function readJson(path: string, bytes = readRequired(path)): unknown {
  const text = bytes.toString();
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new RecordError(`cannot read ${path}: ${describeFileError(error)}`);
  }
}

/** Up to `length` bytes. `start` may depend on the file's size. */
export function readBytes(
  path: string,
  start: number | ((size: number) => number),
  length: number,
): Buffer | undefined {
  const read = (fd: number) => {
    const { size } = fstatSync(fd);
    const from = typeof start === 'number' ? start : start(size);
    const bytes = Buffer.alloc(Math.max(0, Math.min(length, size - from)));
    let done = 0;
    for (let got = 1; got > 0 && done < bytes.length; done += got) {
      got = readSync(fd, bytes, done, bytes.length - done, from + done);
    }
    return bytes.subarray(0, done);
  };
  return readAfresh(path, () => withOpenFile(path, read));
}

/** The end of a file, but nothing before `from`. */
export function readTail(path: string, length = 8192, from = 0): string | undefined {
  return readBytes(path, (size) => Math.max(from, size - length), length)?.toString();
}

/** Undefined if the user may not read it. Any other error still counts. */
export function unlessPrivate<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RecordError && codeOf(error.cause) === 'EACCES') return undefined;
    throw error;
  }
}
