// One host's view of a file server. Like Linux's NFS client, it remembers missing names until their folder is
// opened, answers `stat` from a cache, and keeps what was written to itself until the file is flushed or closed.
import { basename, dirname } from 'node:path';

const WRITE_BACK_MS = 30_000;
/** The clock stands still while a process works, yet each write must move a file's times. */
const TICK_MS = 2 ** -10;
/** A process that never waits would stop the clock, and the simulation with it. */
const MOST_CALLS_AT_ONCE = 200_000;

export const failure = (code, path) =>
  // Making a real error takes longer than the call that fails.
  ({ __proto__: Error.prototype, message: `${code}: ${path}`, code });

export const newServer = () =>
  new Map([['/', { type: 'folder', names: new Set(), ino: 1, mtimeMs: 0, ctimeMs: 0 }]]);

/** The methods that `fs.Stats` and `fs.Dirent` share. */
export const typeTestsOf = ({ type }) => ({
  isFile: () => type === 'file',
  isDirectory: () => type === 'folder',
  isSymbolicLink: () => type === 'link',
});

export class NfsClient {
  /** By folder: the names that it lacked, and until when that is believed. */
  #missing = new Map();
  #stats = new Map();
  #unflushed = new Map();
  /** How likely a read is to begin a burst of errors. */
  errorRate = 0;
  #errorsLeft = 0;
  #calls = { time: 0, count: 0 };

  constructor(world) {
    const { server, clock, chance } = world;
    Object.assign(this, { world, server, clock, chance });
  }

  /** What this host believes to be at a path. */
  lookUp(path) {
    if (this.#calls.time !== this.clock.now) this.#calls = { time: this.clock.now, count: 0 };
    if (++this.#calls.count > MOST_CALLS_AT_ONCE) {
      this.world.fail(`a process asks for ${path} without end`);
      throw failure('ELOOP', path);
    }
    const node = this.server.get(path);
    let believed = node;
    for (let each = node; each?.folder; each = each.folder) {
      if (this.#missingIn(each.folder)?.names.has(each.path)) believed = undefined;
    }
    if (believed) return believed;
    const folder = this.lookUp(dirname(path));
    const missing = this.#missingIn(folder) ?? {
      names: new Set(),
      until: this.clock.now + this.chance.between(30_000, 60_000),
    };
    this.#missing.set(folder, missing);
    missing.names.add(path);
    throw failure('ENOENT', path);
  }

  #missingIn(folder) {
    const missing = this.#missing.get(folder);
    return missing?.until > this.clock.now ? missing : undefined;
  }

  open(path) {
    if (this.errorRate > 0 && this.chance.of(this.errorRate)) {
      this.#errorsLeft ||= this.chance.pick([1, 2, 2, 9]);
    }
    if (this.#errorsLeft > 0 && this.#errorsLeft--) throw failure('EIO', path);
    const node = this.lookUp(path);
    this.#stats.delete(path);
    if (node.type !== 'folder') return node;
    this.#missing.delete(node);
    for (const [child, { seen }] of this.#stats) {
      if (seen.folder === node && this.server.get(child) !== seen) this.#stats.delete(child);
    }
    return node;
  }

  cachedStat(path) {
    const cached = this.#stats.get(path);
    if (cached?.until > this.clock.now) return cached.stat;
    const seen = this.lookUp(path);
    const stat = this.statOf(seen);
    this.#stats.set(path, { seen, stat, until: this.clock.now + this.chance.between(3000, 60_000) });
    return stat;
  }

  statOf(node) {
    const { ino, mtimeMs, ctimeMs } = node;
    return { ino, mtimeMs, ctimeMs, size: node.data ? this.contentOf(node).length : 0, ...typeTestsOf(node) };
  }

  /** The server itself decides whether the name is free. */
  create(path, node) {
    const folder = this.lookUp(dirname(path));
    if (this.server.has(path)) throw failure('EEXIST', path);
    Object.assign(node, { path, folder });
    // A node that is only being renamed keeps its number and the time of its content.
    node.ino ??= ++this.world.lastInode;
    node.ctimeMs = this.#nextTimeOf(node);
    node.mtimeMs ??= node.ctimeMs;
    this.#touch(folder);
    this.server.set(path, node);
    folder.names.add(basename(path));
    this.forget(path);
    return node;
  }

  remove(path) {
    for (const name of this.server.get(path)?.names ?? []) this.remove(`${path}/${name}`);
    if (this.server.delete(path)) this.#touch(this.server.get(dirname(path)));
    this.server.get(dirname(path))?.names.delete(basename(path));
    this.forget(path);
  }

  forget(path) {
    this.#missing.get(this.server.get(dirname(path)))?.names.delete(path);
    this.#stats.delete(path);
  }

  contentOf(file) {
    return this.#unflushed.get(file) ?? file.data;
  }

  append(file, bytes) {
    if (!this.#unflushed.has(file)) this.clock.after(WRITE_BACK_MS, () => this.flush(file));
    this.#unflushed.set(file, Buffer.concat([this.contentOf(file), bytes]));
  }

  flush(file) {
    if (!this.#unflushed.has(file)) return;
    this.store(file, this.#unflushed.get(file));
    this.#unflushed.delete(file);
  }

  /** Gives a file new content on the server. */
  store(file, data) {
    file.data = data;
    this.#touch(file);
  }

  /** Writes a whole file in place, as `>` does. */
  overwrite(path, text) {
    this.forget(path);
    this.store(this.server.get(path) ?? this.create(path, { type: 'file' }), Buffer.from(text));
  }

  #touch(node) {
    node.mtimeMs = node.ctimeMs = this.#nextTimeOf(node);
  }

  #nextTimeOf({ ctimeMs = 0 }) {
    return Math.max(this.clock.now, ctimeMs + TICK_MS);
  }

  losePower() {
    for (const cache of [this.#missing, this.#stats, this.#unflushed]) cache.clear();
  }
}
