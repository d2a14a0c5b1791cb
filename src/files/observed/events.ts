// Reads the records that the observer has written. `observer/observer.h` says what each means, and `observer/log.c` has
// their layout.
import { isUtf8 } from 'node:buffer';
import type { FileState } from '../fingerprints.js';

const ACTIONS = [
  undefined,
  'read',
  'looked',
  'read_link',
  'loaded',
  'wrote',
  'updated',
  'appended',
  'removed',
  'moved_from',
  'moved_to',
  'listed',
  'listed_tree',
  'matched',
  'launching',
  'launch_failed',
  'started',
  'runs_as',
  'connected',
  'made_ring',
] as const;
const FILE_TYPES = ['absent', 'file', 'folder', 'link', 'device', 'pipe'] as const;
const BYTES_BEFORE_PATH = 48;

export interface ObservedState extends FileState {
  type: (typeof FILE_TYPES)[number];
}

export interface FileEvent {
  action: NonNullable<(typeof ACTIONS)[number]>;
  /** From the root. `Observation` tidies it. */
  path: string;
  /** As the file was when it was read, or just before it was changed. */
  state: ObservedState;
  /** Tells the events of one program, and of its forks, from those of others. */
  program: number;
  /** A process, a rename, a caller or a flag. `enum action` says which for each action. */
  detail: number;
  /** For a listing: how often in a row the thread had just looked at the folder. */
  looks: number;
  /** The program spelled it with no `.` or `..`. */
  hadNoDots?: boolean;
  /** The name is not UTF-8, so `path` does not lead to the file. */
  isMisspelt?: true;
}

export const ABSENT: ObservedState = { type: 'absent', size: 0, ino: 0, mtimeMs: 0, ctimeMs: 0 };

export function* eventsIn(records: Buffer): Iterable<FileEvent> {
  for (let at = 0, bytes; at + BYTES_BEFORE_PATH <= records.length; at += bytes || 8) {
    bytes = records.readUInt32LE(at);
    const action = bytes > 0 && ACTIONS[records.readUInt8(at + 4)];
    if (!action) continue;
    const [start, end] = [at + BYTES_BEFORE_PATH, records.indexOf(0, at + BYTES_BEFORE_PATH)];
    const path = records.toString('utf8', start, end);
    yield {
      action,
      path,
      state: stateAt(records, at),
      looks: records.readUInt16LE(at + 6),
      program: records.readUInt32LE(at + 8),
      detail: records.readUInt32LE(at + 12),
      isMisspelt: (path.includes('\ufffd') && !isUtf8(records.subarray(start, end))) || undefined,
    };
  }
}

function stateAt(records: Buffer, at: number): ObservedState {
  const numberAt = (offset: number) =>
    records.readUInt32LE(at + offset) + records.readUInt32LE(at + offset + 4) * 2 ** 32;
  return {
    type: FILE_TYPES[records.readUInt8(at + 5)] ?? 'absent',
    size: numberAt(16),
    ino: numberAt(24),
    mtimeMs: millisecondsOf(records.readBigInt64LE(at + 32)),
    ctimeMs: millisecondsOf(records.readBigInt64LE(at + 40)),
  };
}

/** Rounded just as Node's `stat` rounds it, since the two are compared. */
function millisecondsOf(nanoseconds: bigint): number {
  return Number(nanoseconds / 1_000_000_000n) * 1000 + Number(nanoseconds % 1_000_000_000n) / 1e6;
}
