// Which attempts wrote each file, in order of time. Every rule about who changed a file is read from this.
import { dirname, resolve } from 'node:path';
import { byId, entryOf, groupBy, unique } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { foldersAbove } from '../common/paths.js';
import type { FilesNow } from '../files/files-now.js';
import { literal, matcherOf } from '../shell/patterns.js';
import { type Memory, type PastAttempt, type Result, traceOf } from './memory.js';
import { CLOCK_TICK_MS, type FileEntry, type FileRecord, timeIn } from './trace.js';

export interface Write {
  entry: FileEntry;
  result: Result;
  began: number;
  ended: number;
  isRemake?: true;
  isObserved?: true;
  /**
   * Without the observer, a worker sees that a file changed while a command ran, but not who changed it. So a write may be:
   * - `witnessed`: the user's, or that of the file's maker, which this attempt only saw
   * - `guessed`: any command's that worked in the same folder, or with the same prefix, at that time
   * - `presumed`: never seen, since the attempt is running or was cut short. It only named the file.
   */
  doubt?: 'witnessed' | 'guessed' | 'presumed';
}

export class FileHistory {
  /** By whole path, the oldest first. */
  readonly writes = new Map<string, Write[]>();
  private readonly witnessed = new Set<FileEntry>();
  private readonly all: Result[];
  private readonly pathsByResult = new Map<Result, string[]>();
  private writtenFolders?: Set<string>;
  private readonly writtenMatches = new Map<string, string[]>();
  private readers?: Map<string, { result: Result; entry: FileEntry }[]>;

  constructor(
    private readonly memory: Memory,
    private readonly now: Pick<FilesNow, 'pathOf' | 'cwd' | 'modifiedAt' | 'matches'>,
  ) {
    this.all = [memory.inPlan, ...memory.elsewhere].flat();
    for (const result of this.all) this.addWritesOf(result);
    this.presumeWritesOfKilled();
    const found = [...this.writes.values()].flat().filter(({ entry }) => entry.foundBy);
    for (const alike of groupBy(found, ({ entry }) => entry.foundBy).values()) doubtOverlapping(alike);
    for (const [path, writes] of this.writes) {
      if (writes.length === 1 && writes[0]?.entry.use === 'made') continue;
      writes.sort((a, b) => a.ended - b.ended);
      this.doubtWitnesses(path, writes);
    }
  }

  get hasAttempts(): boolean {
    return this.all.some(({ attempts }) => attempts.length > 0);
  }

  pathsWrittenBy(result: Result): string[] {
    return unique(this.pathsByResult.get(result) ?? []);
  }

  filesOf(result: Result | undefined): FileRecord {
    return this.memory.filesOf(traceOf(result)) ?? {};
  }

  /** Whether the attempt only read the file, whatever it saw happen to it. */
  isRead(entry: FileEntry): boolean {
    return entry.use === 'read' || this.witnessed.has(entry);
  }

  writesOf(path: string): Write[] {
    return this.writes.get(path) ?? [];
  }

  sureWritesOf(path: string): Write[] {
    return this.writesOf(path).filter(({ doubt }) => !doubt);
  }

  /** A command that names a file is a likelier writer than one that names only its folder or its prefix. */
  hasNamedWriter(path: string): boolean {
    return this.writesOf(path).some(({ entry, doubt }) => !entry.foundBy && doubt !== 'presumed');
  }

  /** The attempts that found the file there. Few questions need these, so they are gathered late. */
  readsOf(path: string): { result: Result; entry: FileEntry }[] {
    if (!this.readers) {
      const readers = (this.readers = new Map<string, { result: Result; entry: FileEntry }[]>());
      for (const result of this.all) {
        const { files = [], folders = [], sets = [] } = this.filesOf(result);
        const others = [
          ...folders.map(({ path }) => path),
          ...sets.flatMap(({ pattern }) => this.writtenMatchesOf(pattern)),
        ];
        const reads = others.map((path): FileEntry => ({ path, use: 'read' }));
        for (const entry of [...files.filter(({ before }) => before), ...reads]) {
          entryOf(readers, this.now.pathOf(entry.path), () => []).push({ result, entry });
        }
      }
    }
    return this.readers.get(path) ?? [];
  }

  /** Whether some attempt of this infile wrote a file in this folder, at any depth. */
  holdsWrites(folder: string): boolean {
    const isOwn = (path: string) =>
      this.writesOf(path).some(({ result }) => result.origin !== 'other_infile');
    return (this.writtenFolders ??= foldersAbove([...this.writes.keys()].filter(isOwn))).has(folder);
  }

  /** The whole paths that some attempt wrote, and that a glob of a trace matches. */
  writtenMatchesOf(pattern: string): string[] {
    const matches = () => [...this.writes.keys()].filter(matcherOf(resolve(literal(this.now.cwd), pattern)));
    return entryOf(this.writtenMatches, pattern, () => tolerantly(matches) ?? []);
  }

  /** The write that removed the file, alone or with its folder, if none has made it since. */
  removalOf(path: string): Write | undefined {
    const last = this.writesOf(path).findLast(({ doubt }) => !doubt || doubt === 'guessed');
    if (last && !last.entry.after && last.entry.use !== 'appended') return last;
    const isLaterClearing = ({ entry, ended }: Write) =>
      entry.use === 'cleared' && ended >= (last?.ended ?? 0);
    for (let folder = dirname(path); folder !== '/'; folder = dirname(folder)) {
      const clearing = this.writesOf(folder).findLast(isLaterClearing);
      if (clearing) return clearing;
    }
    return undefined;
  }

  /** Whether a running command may be writing the file, whose state then means nothing yet. */
  isInUse(path: string): boolean {
    const writes = this.writesOf(path);
    if (!writes.some(isOfRunningAttempt)) return false;
    return !writes.every(isOfRunningAttempt) || !this.likeCommandOnlyReadIt(path, writes);
  }

  /** Whether some attempt of the infile was running at that time, and so may have written a file without naming it. */
  wasBusyAt(time: number): boolean {
    const covers = ({ start, end }: PastAttempt) =>
      start.time - CLOCK_TICK_MS <= time && time <= (end?.time ?? 0);
    return this.all.some(({ origin, attempts }) => origin !== 'other_infile' && attempts.some(covers));
  }

  /** A command with the same words as one of these writers, such as another row's, has left the file alone. */
  private likeCommandOnlyReadIt(path: string, writes: Write[]): boolean {
    const texts = new Set(writes.map(({ result }) => result.key.text));
    return this.readsOf(path).some(({ result, entry }) => entry.use === 'read' && texts.has(result.key.text));
  }

  private addWritesOf(result: Result): void {
    const add = (write: Write) => {
      const path = this.now.pathOf(write.entry.path);
      entryOf(this.writes, path, () => []).push(write);
      if (!write.doubt) entryOf(this.pathsByResult, result, () => []).push(path);
    };
    const { killed } = result;
    for (const entry of killed?.made ?? []) {
      add({ entry, result, began: killed?.began ?? 0, ended: timeIn(entry.after ?? '') });
    }
    for (const { start, end } of result.attempts) {
      for (const entry of (end?.basis && this.memory.filesOf(end.basis)?.files) ?? []) {
        if (entry.use === 'read') continue;
        const { isRemake, isObserved } = end?.basis ?? {};
        add({ entry, result, began: start.time, ended: end?.time ?? 0, isRemake, isObserved });
      }
    }
    for (const path of result.mayHaveWritten ?? []) {
      if (killed?.made.some((entry) => entry.path === path)) continue;
      const { start, end } = byId(result.attempts, result.attempts.length);
      const times = { began: start.time, ended: end?.time ?? start.time };
      add({ entry: { path, use: 'changed' }, result, ...times, doubt: 'presumed' });
    }
  }

  /** An output that changed while a killed attempt ran, to a state that nobody recorded, may be one that it was editing. */
  private presumeWritesOfKilled(): void {
    const killed = this.all.flatMap((result) => (result.killed ? { result, ...result.killed } : []));
    for (const [path, writes] of killed.length > 0 ? this.writes : []) {
      const time = this.now.modifiedAt(path);
      const suspects = killed.filter(({ began, until }) => began - CLOCK_TICK_MS <= time && time <= until);
      if (suspects.length === 0 || writes.some(({ entry }) => this.now.matches(path, entry.after))) continue;
      for (const { result, began } of suspects) {
        writes.push({ entry: { path, use: 'changed' }, result, began, ended: began, doubt: 'presumed' });
      }
    }
  }

  private doubtWitnesses(path: string, all: Write[]): void {
    if (this.hasNamedWriter(path)) {
      for (const write of all) if (write.entry.foundBy && write.entry.after) write.doubt = 'guessed';
    }
    const writes = all.filter(({ doubt, entry }) => !doubt && entry.use !== 'appended');
    const made = new Map(
      writes.flatMap((write) => (write.entry.use === 'made' ? [[write.entry.after, write]] : [])),
    );
    const sawMaker = ({ entry, result }: Write) =>
      entry.before && (made.get(entry.after)?.result ?? result) !== result;
    for (const write of this.sawOnlyTheUser(path, writes) ? writes : writes.filter(sawMaker)) {
      write.doubt = 'witnessed';
      this.witnessed.add(write.entry);
    }
  }

  /** Several unobserved attempts saw the same change of a file that no command made, or a like command only read it. */
  private sawOnlyTheUser(path: string, writes: Write[]): boolean {
    const [first] = writes;
    if (!first || !haveUnknownWriter(writes)) return false;
    // A command under which the file changed twice is taken for its writer, or it could be run again for ever.
    if (new Set(writes.map(({ result }) => result)).size < writes.length) return false;
    const isSameChange = ({ entry }: Write) =>
      entry.before === first.entry.before && entry.after === first.entry.after;
    return (writes.length > 1 && writes.every(isSameChange)) || this.likeCommandOnlyReadIt(path, writes);
  }
}

function isOfRunningAttempt({ doubt, result }: Write): boolean {
  return doubt === 'presumed' && result.isRunning === true;
}

/** Run format 3 did not record what state an append left a file in. */
export function isAppendOfFormat3({ entry }: Write): boolean {
  return entry.use === 'appended' && !entry.before && !entry.after;
}

/** The file was there before any of these, and still is, and nobody saw who wrote it. So it may have been the user. */
export function haveUnknownWriter(writes: Write[]): boolean {
  return writes.every(({ entry, isObserved }) => entry.before && entry.after && !isObserved);
}

/** `writes` were all found by one word. Those of attempts that ran at the same time are only guesses. */
function doubtOverlapping(writes: Write[]): void {
  const attempts = [
    ...groupBy(
      writes,
      ({ result, began }) => `${began} ${result.key.text}${JSON.stringify(result.key.values)}`,
    ).values(),
  ];
  const spans = attempts.map((own) => ({ ...byId(own, 1), own })).sort((a, b) => a.began - b.began);
  let busyUntil = 0;
  for (const [at, { began, ended, own }] of spans.entries()) {
    const overlaps = began < busyUntil || ended > (spans[at + 1]?.began ?? Infinity);
    if (overlaps) for (const write of own) write.doubt = 'guessed';
    busyUntil = Math.max(busyUntil, ended);
  }
}
