// When a cgroup runs out of memory, the kernel kills one process and the rest go on. If that was the first half of
// a pipe, the command still exits 0. Only the cgroup's count of kills tells.
import { openSync, readSync } from 'node:fs';
import { tolerantly } from '../../common/errors.js';
import { readProc } from '../../common/processes.js';
import { eventually } from '../../common/time.js';
import { runsInSlurm } from '../../settings/schedulers.js';
import type { Settings } from '../../settings/table.js';
import { usesSrun } from './slot-resources.js';

const LOOK_MS = 1000;
/** Kills that come closer together than this cannot be told apart, and a victim takes no longer to die. */
const BURST_MS = 5000;

/** Some kills, numbered up to `last`, and the commands that were seen to die of them. */
interface Burst {
  last: number;
  time: number;
  kills: number;
  victims: number;
}

export class MemoryKills {
  /** Every kill so far fell on a command, and none on the setup that they all rest on. */
  areAccountedFor: boolean;
  private known: number;
  private readonly bursts: Burst[] = [];

  /** Undefined where nothing counts the kills of this job alone. */
  static open(settings: Settings, jobId?: string): MemoryKills | undefined {
    const path = counterFile(readProc('self/cgroup'), settings, jobId);
    const fd = path ? tolerantly(() => openSync(path, 'r')) : undefined;
    if (fd === undefined) return undefined;
    const buffer = Buffer.alloc(512);
    const read = () =>
      Number(/^oom_kill (\d+)/m.exec(buffer.toString('latin1', 0, readSync(fd, buffer, 0, 512, 0)))?.[1]);
    // Linux before 4.13 has the file, but not the count.
    return Number.isNaN(tolerantly(read) ?? NaN) ? undefined : new MemoryKills(read);
  }

  constructor(private readonly read: () => number) {
    this.known = read();
    this.areAccountedFor = this.known === 0;
    setInterval(() => this.count(), LOOK_MS).unref();
  }

  count(): number {
    const [total, time, latest] = [this.read(), Date.now(), this.bursts.at(-1)];
    const kills = total - this.known;
    this.known = total;
    if (kills === 0) return total;
    if (!latest || time - latest.time > BURST_MS) this.bursts.push({ last: total, time, kills, victims: 0 });
    else Object.assign(latest, { last: total, time, kills: latest.kills + kills });
    return total;
  }

  /** For when `setup` has run, which began at the count `before`. */
  noteSetup(before: number): void {
    if (this.count() > before) this.areAccountedFor = false;
  }

  /**
   * Whether a command that has just ended, and began at the count `before`, may have lost a process. It has not if
   * every kill in its time has a known victim. It `wasKilled` if it is seen to be such a victim itself.
   */
  async mayHaveHit(before: number, wasKilled: boolean, stop: AbortSignal): Promise<boolean> {
    if (this.count() === before) return false;
    const bursts = this.bursts.filter(({ last }) => last > before);
    const latest = bursts.at(-1);
    const recentMs = (latest?.time ?? 0) + BURST_MS - Date.now();
    if (wasKilled && latest && recentMs > 0) latest.victims++;
    const haveVictims = () => bursts.every(({ kills, victims }) => victims >= kills);
    return wasKilled || !(await eventually(haveVictims, recentMs, stop));
  }
}

/** `cgroups` is the text of `/proc/self/cgroup`. */
export function counterFile(cgroups: string, settings: Settings, jobId = ''): string | undefined {
  const v1 = /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)$/m.exec(cgroups)?.[1];
  const own = v1 ?? /^0::(.*)$/m.exec(cgroups)?.[1];
  if (own === undefined) return undefined;
  const [, slurmJob] = /^(.*)\/step_\w+(?:\/|$)/.exec(own) ?? [];
  const [number] = /\d+/.exec(jobId) ?? [];
  const isOwn = slurmJob ?? (number && new RegExp(`/${number}(?:[.[/]|$)`).test(own));
  // A site that gives jobs no cgroups runs them all in the scheduler's.
  if (!isOwn && settings.scheduler !== 'local') return undefined;
  if (v1) return `/sys/fs/cgroup/memory${v1}/memory.oom_control`;
  // The job's count includes its steps. Under `launcher=srun` each step has a limit of its own, and reports itself.
  const takesSteps = runsInSlurm(settings) && !usesSrun(settings);
  return `/sys/fs/cgroup${(takesSteps && slurmJob) || own}/memory.events`;
}
