// A pool has no server. When it may need more workers, or fewer, one of them calls `reconcile`.
import { spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tolerantly } from '../../../common/errors.js';
import { pause } from '../../../common/time.js';
import { links } from '../../../record/formats/links.js';
import type { PoolPaths } from '../../../record/folder-paths.js';

const LONGEST_MS = 300_000;
const HURRIED_SECONDS = 5;
const GROWTH_MS = 200;

export class ReconcileCalls {
  private starting: Promise<unknown> = Promise.resolve();
  private running = Promise.resolve();
  /** A call is waiting for the one before it, and will see all that a later one would. */
  private hasWaitingCall = false;
  private readonly tried = new Set<string>();

  /** With no `seconds` it does nothing, and the follow-up job sees to it all. */
  constructor(
    private readonly run: string,
    private readonly paths: PoolPaths,
    private readonly seconds: number | undefined,
    private readonly stop: AbortSignal,
  ) {}

  /** Of all the workers that see the same occasion, one goes. */
  once(occasion: string): void {
    if (!this.seconds || this.tried.has(occasion)) return;
    this.tried.add(occasion);
    // A call that is missed is made up for later, and is no reason for running commands to die.
    if (this.hasWaitingCall || !tolerantly(() => links.create(this.paths.reconcileCall(occasion), 'taken'))) {
      return;
    }
    this.hasWaitingCall = true;
    this.running = this.running.then(() => {
      this.hasWaitingCall = false;
      return this.reconcile();
    });
  }

  soon(): void {
    this.once(`soon.${Math.floor(Date.now() / 1000 / HURRIED_SECONDS)}`);
  }

  /** Once `recorded`, one call at the end of a short period serves all the results of that period, of any worker. */
  forGrowth(recorded: Promise<void>): void {
    const periodMs = GROWTH_MS * Math.max(1, (this.seconds ?? 0) / 10);
    const call = async () => {
      // The journal's next write reports a failure.
      await recorded.catch(() => undefined);
      const period = Math.ceil(Date.now() / periodMs);
      await pause(period * periodMs - Date.now(), this.stop);
      this.once(`growth.${period}`);
    };
    this.starting = Promise.all([this.starting, call()]);
  }

  /** This is how a dead worker is noticed while others run. */
  regularly(): void {
    if (!this.seconds || process.uptime() < this.seconds / 2) return;
    const period = Math.floor(Date.now() / 1000 / this.seconds);
    if (!this.tried.has(`${period}`)) rmSync(this.paths.reconcileCall(`${period - 2}`), { force: true });
    this.once(`${period}`);
  }

  async finished(): Promise<void> {
    await this.starting;
    await this.running;
  }

  private reconcile(): Promise<void> {
    const program = join(dirname(process.argv[1] ?? ''), 'follow-up.cjs');
    return new Promise((resolve) => {
      if (this.stop.aborted) {
        resolve();
        return;
      }
      const options = {
        stdio: 'inherit',
        signal: this.stop,
        killSignal: 'SIGKILL',
        timeout: LONGEST_MS,
      } as const;
      spawn(process.execPath, [program, this.run, '--from-worker'], options)
        .on('error', () => resolve())
        .on('exit', () => resolve());
    });
  }
}
