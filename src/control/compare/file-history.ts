// What the attempts of a run did with each file, and how that file is now.
import type { Stats } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { orderingOf, type WaitsFor } from '../../plan/prerequisites.js';
import { replaceFile } from '../../record/files.js';
import { Fingerprints, haveSameContent, isSampled, stampOf } from '../../record/fingerprints.js';
import {
  type FileEntry,
  type FileRecord,
  type Fingerprint,
  readFileRecord,
} from '../../record/formats/basis.js';
import type { RunPaths } from '../../record/paths.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { FileLooks, readJson } from '../../record/shared-files.js';
import type { Snapshot } from '../observe/snapshot.js';
import { type FileUse, isNewsTo, isSharedBy, witnessesAmong } from './file-writers.js';

/** With the fingerprints that an earlier `update` had to work out. */
export function historyOfFiles(snapshot: Snapshot): FileHistory {
  const { paths, manifest } = snapshot.run;
  const known = tolerantly(() => new Map(readJson(paths.knownFingerprints) as [string, string][]));
  return new FileHistory(snapshot, manifest.cwd, new Fingerprints(known ?? new Map()));
}

export function saveFingerprints(
  { knownFingerprints }: RunPaths,
  { fingerprints: { known } }: FileHistory,
): void {
  if (known.size > 0) replaceFile(knownFingerprints, JSON.stringify([...known]));
}

export class FileHistory {
  /** Large files whose time had moved, and whose samples had not. */
  readonly onlySampled = new Set<string>();
  /** Those that a running command may be writing. */
  readonly inUse = new Set<string>();
  readonly waitsFor: WaitsFor;
  private readonly reads = new Map<string, FileUse[]>();
  private readonly shared = new Set<string>();
  /** Of each command's last attempt that has a record. */
  private readonly latest = new Map<CommandStatus, FileRecord>();
  readonly writes = new Map<string, FileUse[]>();
  private readonly stats = new Map<string, Stats | null>();
  private readonly looks = new FileLooks();

  /** `cwd` is where the run's commands belong now. */
  constructor(
    { run, statuses }: Snapshot,
    readonly cwd: string,
    readonly fingerprints: Fingerprints,
  ) {
    this.waitsFor = orderingOf(run.plan);
    for (const status of statuses) {
      for (const { end } of status.attempts) {
        if (!end?.basis) continue;
        const record = readFileRecord(run.paths, end.basis);
        this.latest.set(status, record);
        for (const entry of record.files ?? []) {
          const use = { ...entry, status, time: end.time, isRemake: end.basis.isRemake };
          entryOf(entry.use === 'read' ? this.reads : this.writes, this.whole(entry.path), () => []).push(
            use,
          );
        }
      }
    }
    for (const [path, seen] of this.writes) {
      if (seen.length === 1 && seen[0]?.use === 'made') continue;
      seen.sort((a, b) => a.time - b.time);
      this.takeForReads(path, witnessesAmong(seen, this.unchangedUsesOf(path)));
      if (isSharedBy(this.writesOf(path), this.waitsFor)) this.shared.add(path);
    }
  }

  whole(name: string): string {
    return /(^|\/)\.{0,2}(\/|$)/.test(name) ? resolve(this.cwd, name) : `${this.cwd}/${name}`;
  }

  recordOf(status: CommandStatus): FileRecord {
    return this.latest.get(status) ?? {};
  }

  /** The oldest first. */
  writesOf(path: string): FileUse[] {
    return this.writes.get(path) ?? [];
  }

  unchangedUsesOf(path: string): FileUse[] {
    return this.reads.get(path) ?? [];
  }

  /** Also those that changed or removed it. */
  readsOf(path: string): FileUse[] {
    return [...this.unchangedUsesOf(path), ...this.writesOf(path).filter(({ before }) => before)];
  }

  isThere(path: string): boolean {
    return this.statOf(path) !== null;
  }

  modifiedAt(path: string): number {
    return this.statOf(path)?.mtimeMs ?? 0;
  }

  isFile(path: string): boolean {
    return this.statOf(path)?.isFile() ?? false;
  }

  /** Its state means nothing. */
  isInFlux(path: string): boolean {
    return this.inUse.has(path) || this.shared.has(path);
  }

  /** By a command of the run, alone or with its folder. */
  wasRemoved(path: string): boolean {
    const last = this.writesOf(path).at(-1);
    if (last && !last.after) return true;
    for (let folder = dirname(path); folder !== '/'; folder = dirname(folder)) {
      if (this.writesOf(folder).some(({ use }) => use === 'cleared')) return true;
    }
    return false;
  }

  /** The files that the run made, and that are gone. */
  missingOutputs(): string[] {
    const wasLeft = (path: string) => this.writesOf(path).some(({ use, after }) => after ?? use === 'made');
    return [...this.writes.keys()].filter((path) => wasLeft(path) && !this.isThere(path));
  }

  changedInPlace(): string[] {
    return [...this.writes].flatMap(([path, writes]) =>
      writes.some(({ status }) => status !== writes[0]?.status) ? path : [],
    );
  }

  /** Whether a file that is there is no longer the input that the reader's last attempt had. */
  hasChangedFor(reader: CommandStatus, path: string, { use, before, after }: FileEntry): boolean {
    const time = reader.attempts.at(-1)?.end?.time ?? 0;
    let state = use === 'read' ? before : after;
    // An input that was used up, as by `gzip`, may have been put back.
    if (this.has(path, state ?? before)) return false;
    const writes = this.writesOf(path);
    // Its maker is to run, and may have been cut short while it wrote.
    if (writes.some((write) => write.use === 'made' && !isDone(write.status))) return false;
    for (const write of writes) {
      const follows = write.before ? haveSameContent(write.before, state) : write.time > time;
      if (!follows) continue;
      if (isNewsTo(reader, write, this.waitsFor) && !haveSameContent(write.after, state)) return true;
      state = write.after;
    }
    return !this.has(path, state);
  }

  private takeForReads(path: string, witnesses: FileUse[]): void {
    if (witnesses.length === 0) return;
    const asRead = <T extends FileEntry>(entry: T): T => ({ ...entry, use: 'read', after: undefined });
    const moved = new Set(witnesses);
    const writes = this.writesOf(path).filter((write) => !moved.has(write));
    if (writes.length > 0) this.writes.set(path, writes);
    else this.writes.delete(path);
    this.reads.set(path, [...this.unchangedUsesOf(path), ...witnesses.map(asRead)]);
    for (const { status, after } of witnesses) {
      const record = this.recordOf(status);
      const isIt = (entry: FileEntry) => entry.after === after && this.whole(entry.path) === path;
      this.latest.set(status, {
        ...record,
        files: record.files?.map((each) => (isIt(each) ? asRead(each) : each)),
      });
    }
  }

  private has(path: string, recorded?: Fingerprint): boolean {
    const stats = this.statOf(path);
    if (!stats || !recorded?.startsWith(`${stats.size}:`)) return false;
    if (recorded.startsWith(stampOf(stats))) return true;
    const isNews = !this.fingerprints.recall(path, stats);
    const isSame = haveSameContent(recorded, this.fingerprints.of(path, stats));
    if (isSame && isNews && isSampled(stats.size)) this.onlySampled.add(path);
    return isSame;
  }

  private statOf(path: string): Stats | null {
    return entryOf(this.stats, path, () => this.looks.stat(path) ?? null);
  }
}
