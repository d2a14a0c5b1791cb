import { idsOf } from '../../common/collections.js';
import { pause } from '../../common/time.js';
import { sendCheckpointSignal } from './checkpoint-signal.js';
import { gpusOfSlot } from './gpus.js';
import type { Guard } from './guard.js';
import type { Invocation } from './invocation.js';
import type { MemoryWatch, WatchedCommand } from './memory-watch.js';
import type { Observer } from './observer.js';
import type { ObserverLog, Records } from './observer-log.js';
import { endLeftovers, endTrees, listProcesses, signalAll } from './process-tree.js';
import { type Environment, type Exit, Shell } from './shell.js';
import { afterActiveTime } from './suspension.js';

const SAMPLE_MS = 200;
/** How long after a command got SIGTERM the worker's own may arrive, when a scheduler signals them all. */
const SIGNAL_SPREAD_MS = 500;

/** The helpers of a program, such as Python's resource tracker, follow it within this time. */
const MOMENT_MS = 500;

export interface Result extends Exit {
  cutShort?: 'timeout' | 'stop' | 'checkpoint' | 'memory' | 'edit' | 'cancel';
  /** Processes outlived it by more than a moment, and then ended by themselves or had to be killed. */
  outlivedBy?: 'ended' | 'killed';
  /** What the observer saw, if it was there. */
  records?: Records;
}

/** What a command of the user's is held to. */
export interface Limits {
  /** 0 is none. */
  seconds: number;
  memory?: Pick<WatchedCommand, 'command' | 'megabytes'>;
  /** Calls `end` if the command is edited or stopped. Gives the function that ends the watch. */
  watchNotices?: (end: (why: 'edit' | 'cancel') => void) => () => void;
}

/** The numbered places in which commands run, each with its shell. */
export class Slots {
  private readonly free: number[];
  /** The shells whose command has been sent the signal of `checkpoint`. */
  private readonly signalled = new Set<Shell>();
  private readonly waiting: ((slot: number) => void)[] = [];
  private readonly shells = new Map<number, Shell>();
  private readonly logs = new Map<Shell, ObserverLog>();
  private readonly retiring = new Set<Promise<void>>();
  private endingAll?: Promise<void>;

  constructor(
    private readonly size: number,
    private readonly guard: Guard,
    private readonly observer: Observer,
    private readonly stop: AbortSignal,
    private readonly memory?: MemoryWatch,
  ) {
    this.free = idsOf({ first: 1, count: size }).reverse();
    stop.addEventListener('abort', () => {
      this.endingAll = this.endAll();
    });
    void this.keepSampling();
  }

  /** The slot that was used last goes first, because it has a shell already. */
  async acquire(): Promise<number> {
    return this.free.pop() ?? new Promise((resolve) => this.waiting.push(resolve));
  }

  release(slot: number): void {
    const next = this.waiting.shift();
    if (next) next(slot);
    else if (this.shells.has(slot)) this.free.push(slot);
    else this.free.unshift(slot);
  }

  /** Ends the command's whole process tree if it passes its limits. */
  async run(
    slot: number,
    environment: Environment,
    invocation: Invocation,
    { seconds: timeoutSeconds, memory, watchNotices }: Limits = { seconds: 0 },
  ): Promise<Result> {
    if (this.stopping()) return { status: 143, disturbed: true, cutShort: 'stop' };
    const shell = this.shellFor(slot, environment, invocation.isObserved === true);
    let ending: Promise<void> | undefined;
    const cancelTimeout =
      timeoutSeconds > 0
        ? afterActiveTime(timeoutSeconds * 1000, () => {
            ending = endTrees([shell.tree]);
          })
        : undefined;
    let stoppedAt: number | undefined;
    const stopForMemory = (megabytes: number) => {
      stoppedAt = megabytes;
      // There is no time for SIGTERM. The shell of the command goes first, so that it starts nothing more.
      signalAll(shell.pids, 'SIGKILL');
      ending ??= endTrees([shell.tree]);
    };
    const endWatch = memory && this.memory?.add({ ...memory, pids: () => shell.pids, stop: stopForMemory });
    let calledOff: Result['cutShort'];
    const endNoticeWatch = watchNotices?.((why) => {
      calledOff = why;
      ending ??= endTrees([shell.tree]);
    });
    const exit: Result = await shell.run(invocation);
    endNoticeWatch?.();
    cancelTimeout?.();
    endWatch?.();
    await ending;
    if (exit.lost) await endTrees([shell.tree]);
    // Dependants must not start while `> >(gzip > out)` is still writing.
    // A program may still be saving its work after its script has gone, and has until the job ends.
    const until = this.signalled.has(shell) ? this.stop : undefined;
    if (exit.leftovers && !ending) exit.outlivedBy = await seeOutLeftovers(shell, until);
    shell.endOutput();
    exit.records = this.logs.get(shell)?.take();
    if (stoppedAt) {
      return {
        ...exit,
        cutShort: 'memory',
        maxRssBytes: Math.max(exit.maxRssBytes ?? 0, stoppedAt * 2 ** 20),
      };
    }
    if (ending) return { ...exit, cutShort: calledOff ?? 'timeout' };
    if (exit.disturbed || exit.status === 143) await pause(SIGNAL_SPREAD_MS, this.stop);
    if (this.signalled.delete(shell)) return { ...exit, cutShort: 'checkpoint' };
    // A command that catches SIGTERM may exit 0 with its work half done.
    return this.stopping() ? { ...exit, cutShort: 'stop' } : exit;
  }

  /** The job steps that the running commands have been seen to start. */
  get stepIds(): string[] {
    return [...this.shells.values()].flatMap(({ stepIds }) => stepIds);
  }

  /** Says whether there are job steps that the signal has yet to reach. */
  checkpoint(signal: NodeJS.Signals): boolean {
    const busy = [...this.shells.values()].filter(({ isBusy }) => isBusy);
    for (const shell of busy) this.signalled.add(shell);
    return busy.map(({ tree }) => sendCheckpointSignal(tree, signal)).some(Boolean);
  }

  async close(): Promise<void> {
    await this.endingAll;
    const shells = [...this.shells.values()];
    for (const shell of shells) this.closeShell(shell);
    await Promise.all([this.guard.release(shells.map(({ tree }) => tree)), ...this.retiring]);
    this.observer.close();
  }

  private stopping(): boolean {
    return this.stop.aborted;
  }

  /** Repeats, because a shell may be just about to start the command that it was given. */
  private async endAll(): Promise<void> {
    const shells = [...this.shells.values()];
    await endTrees(shells.map(({ tree }) => tree));
    await pause(20);
    if (shells.some((shell) => shell.busyMilliseconds > 0)) await this.endAll();
  }

  private closeShell(shell: Shell): void {
    shell.close();
    this.logs.get(shell)?.close();
    this.logs.delete(shell);
  }

  /** The shell itself is observed, because it is the one that opens `> out` and expands the globs. */
  private shellFor(slot: number, environment: Environment, isObserved: boolean): Shell {
    const old = this.shells.get(slot);
    const oldLog = old && this.logs.get(old);
    const hasRightLog = oldLog ? isObserved && oldLog.isUsable : !isObserved || this.observer.obstacle;
    if (old?.alive && old.environment === environment && hasRightLog) return old;
    if (old) {
      this.closeShell(old);
      const retired: Promise<void> = this.guard
        .release([old.tree])
        .finally(() => this.retiring.delete(retired));
      this.retiring.add(retired);
    }
    const gpus = environment.splitGpus ? gpusOfSlot(environment.variables, slot, this.size) : {};
    const log = isObserved ? this.observer.newLog(environment.variables) : undefined;
    const variables = {
      SLURMRUNNER_SLOT: String(slot),
      ...gpus,
      ...log?.variablesFor(environment.variables),
    };
    const shell = new Shell(environment, variables, this.guard.newToken());
    if (log) this.logs.set(shell, log);
    this.guard.add(shell.tree);
    this.shells.set(slot, shell);
    return shell;
  }

  /** Spends about 3% of a CPU at most. The cost is CPU time, so a busy node is not sampled any less. */
  private async keepSampling(): Promise<void> {
    for (let costMs = 0; !this.stopping();) {
      await pause(Math.max(SAMPLE_MS, Math.min(costMs * 30, 5000)));
      const busy = [...this.shells.values()].filter((shell) => shell.busyMilliseconds >= SAMPLE_MS / 4);
      if (busy.length === 0) continue;
      const before = process.cpuUsage();
      const processes = listProcesses();
      for (const shell of busy) shell.sample(processes);
      const { user, system } = process.cpuUsage(before);
      costMs = (user + system) / 1000;
    }
  }
}

async function seeOutLeftovers({ tree }: Shell, until?: AbortSignal): Promise<Result['outlivedBy']> {
  const began = Date.now();
  if (await endLeftovers([tree], until)) return 'killed';
  return Date.now() - began > MOMENT_MS ? 'ended' : undefined;
}
