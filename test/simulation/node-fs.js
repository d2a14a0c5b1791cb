// The part of `node:fs` that the product uses, for one simulated process.
import { constants } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { failure, typeTestsOf } from './nfs.js';

export function nodeFs(process) {
  const { nfs } = process.host;
  const descriptors = process.openFiles;
  /** By descriptor: where a read that gives no position goes on. */
  const positions = new Map();
  let lastDescriptor = 2;
  const fileOf = (fd) => {
    if (!descriptors.has(fd)) throw failure('EBADF', fd);
    return descriptors.get(fd);
  };
  const attempt = (action) => {
    try {
      return action();
    } catch (error) {
      if (error.code !== 'ENOENT' && error.code !== 'EEXIST') throw error;
    }
  };
  const openToWrite = (path, flags) => {
    process.beforeWrite(path);
    const create = () => nfs.create(path, { type: 'file', data: Buffer.alloc(0) });
    nfs.forget(path);
    const file = flags.includes('x') || !nfs.server.has(path) ? create() : nfs.lookUp(path);
    if (flags.includes('w')) nfs.store(file, Buffer.alloc(0));
    return file;
  };
  const writeWhole = (path, content, flags) => {
    const file = openToWrite(path, flags);
    nfs.append(file, Buffer.from(content));
    nfs.flush(file);
  };
  const stat = (path, options) =>
    options?.throwIfNoEntry === false ? attempt(() => nfs.cachedStat(path)) : nfs.cachedStat(path);

  const calls = {
    openSync(path, flags = 'r') {
      const reads = typeof flags === 'number' || flags === 'r';
      descriptors.set(
        ++lastDescriptor,
        process.kernelFile(path) ?? (reads ? nfs.open(path) : openToWrite(path, flags)),
      );
      return lastDescriptor;
    },
    closeSync(fd) {
      nfs.flush(fileOf(fd));
      descriptors.delete(fd);
    },
    writeSync(fd, bytes, from = 0) {
      const rest = Buffer.from(bytes).subarray(from);
      process.beforeWrite(fd, () =>
        nfs.append(fileOf(fd), rest.subarray(0, nfs.chance.between(0, rest.length - 1))),
      );
      nfs.append(fileOf(fd), rest);
      return rest.length;
    },
    readSync(fd, buffer, offset = 0, length = buffer.length - offset, position = null) {
      const content = nfs.contentOf(fileOf(fd));
      const from = position ?? positions.get(fd) ?? 0;
      const count = from >= content.length ? 0 : content.copy(buffer, offset, from, from + length);
      if (position === null) positions.set(fd, from + count);
      return count;
    },
    fdatasync(fd, done) {
      const file = fileOf(fd);
      process.setTimeout(() => (nfs.flush(file), done(null)), 5);
    },
    futimes: () => undefined,
    truncateSync(path, length) {
      const file = openToWrite(path, 'a');
      nfs.store(file, file.data.subarray(0, length));
    },
    fstatSync: (fd) => nfs.statOf(fileOf(fd)),
    // The stand-in needs no library, and each call to NFS would change the story of the seeds that are pinned.
    statSync: (path, options) => (path.endsWith('.so') ? undefined : stat(path, options)),
    lstatSync: stat,
    existsSync: (path) => attempt(() => nfs.cachedStat(path)) !== undefined,
    realpathSync: (path) => path,
    readdirSync(path, options) {
      // A glob asks for `folder/`.
      const { names } = nfs.open(resolve(path));
      if (!names) throw failure('ENOTDIR', path);
      return [...names].map((text) => {
        const name = (options?.encoding ?? options) === 'buffer' ? Buffer.from(text) : text;
        if (!options?.withFileTypes) return name;
        return { name, parentPath: path, ...typeTestsOf(nfs.server.get(join(path, text))) };
      });
    },
    readlinkSync(path) {
      const { target } = nfs.lookUp(path);
      if (target === undefined) throw failure('EINVAL', path);
      return target;
    },
    readFileSync(path, encoding) {
      const content = nfs.contentOf(nfs.open(path));
      return encoding ? content.toString() : content;
    },
    writeFileSync: (path, content) => writeWhole(path, content, 'w'),
    appendFileSync: (path, content) => writeWhole(path, content, 'a'),
    symlinkSync(target, path) {
      process.beforeWrite(path);
      nfs.create(path, { type: 'link', target });
    },
    mkdirSync(path, { recursive } = {}) {
      if (recursive && attempt(() => nfs.lookUp(path))) return;
      if (recursive) calls.mkdirSync(dirname(path), { recursive });
      process.beforeWrite(path);
      const create = () => nfs.create(path, { type: 'folder', names: new Set() });
      if (!recursive) create();
      else if (!attempt(create)) nfs.forget(path);
    },
    renameSync(from, to) {
      process.beforeWrite(to);
      const node = nfs.lookUp(from);
      nfs.remove(to);
      nfs.remove(from);
      nfs.create(to, node);
    },
    rmdirSync(path) {
      process.requireAlive();
      if (nfs.server.get(path)?.names?.size !== 0) throw failure('ENOTEMPTY', path);
      nfs.remove(path);
    },
    rmSync(path) {
      process.requireAlive();
      if (attempt(() => nfs.lookUp(path))) nfs.remove(path);
    },
  };

  const fs = { constants };
  for (const [name, call] of Object.entries(calls)) {
    fs[name] = (first, ...others) => {
      process.requireAlive();
      const isRelative = typeof first === 'string' && name !== 'symlinkSync' && !first.startsWith('/');
      return call(isRelative ? resolve('/project', first) : first, ...others);
    };
  }
  fs.realpathSync.native = fs.realpathSync;
  return fs;
}
