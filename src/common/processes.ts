import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

export interface ProcessStat {
  pid: number;
  name: string;
  isStopped: boolean;
  parent: number;
  group: number;
  session: number;
  /** The process group that its terminal listens to. */
  foregroundGroup: number;
  /** In clock ticks since boot. */
  started: number;
  /** CPU time of the children that it has waited for. */
  childSeconds: number;
  ownSeconds: number;
}

const TICKS_PER_SECOND = 100;

/** Undefined once the process has ended. */
export function readProcess(pid: number): ProcessStat | undefined {
  const stat = readProc(`${pid}/stat`);
  // The program's name may hold spaces and brackets, so count fields from after it.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (!stat || fields[0] === 'Z') return undefined;
  const field = (number: number) => Number(fields[number - 3]);
  return {
    pid,
    name: stat.slice(stat.indexOf('(') + 1, stat.lastIndexOf(')')),
    isStopped: fields[0] === 'T',
    parent: field(4),
    group: field(5),
    session: field(6),
    foregroundGroup: field(8),
    started: field(22),
    ownSeconds: (field(14) + field(15)) / TICKS_PER_SECOND,
    childSeconds: (field(16) + field(17)) / TICKS_PER_SECOND,
  };
}

export function isInForeground(): boolean {
  const own = readProcess(process.pid);
  return own?.group === own?.foregroundGroup;
}

/** Empty if the process is gone, or is not ours to read. */
export function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}

/** Names a process for good: pids are reused, and mean nothing on another host or in another container. */
export interface ProcessId {
  host: string;
  /** The boot and pid namespace in which the pid holds. */
  space: string;
  pid: number;
  started: number;
}

let ownSpace: string | undefined;

function space(): string {
  try {
    ownSpace ??= readProc('sys/kernel/random/boot_id').trim() + readlinkSync('/proc/self/ns/pid');
  } catch {
    ownSpace = hostname();
  }
  return ownSpace;
}

export function identify(pid = process.pid): ProcessId {
  return { host: hostname(), space: space(), pid, started: readProcess(pid)?.started ?? 0 };
}

/** Undefined when that cannot be told from here. */
export function isAlive(id: ProcessId): boolean | undefined {
  if (id.space !== space() || id.started === 0) return undefined;
  const stat = readProcess(id.pid);
  if (stat) return stat.started === id.started;
  return isHidden(id.pid) ? undefined : false;
}

/** Sites often mount /proc so that it hides other users' processes. */
function isHidden(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}
