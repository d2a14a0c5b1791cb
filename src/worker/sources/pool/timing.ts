// A pool's worker and the clock: which commands it still has time for, and how long it has been idle.
import type { Settings } from '../../../settings/table.js';
import type { OwnJob } from '../../process/own-job.js';
import { Durations } from './durations.js';
import type { OpenEntry } from './queue.js';

/** A worker is fresh for this long, and until one of its commands ends. */
const FRESH_MS = 5000;

export class Timing {
  readonly durations = new Durations();
  private readonly startedAt = Date.now();
  private lastEnd?: number;

  constructor(
    private readonly job: OwnJob,
    private readonly settings: Settings,
  ) {}

  get isFresh(): boolean {
    return this.lastEnd === undefined && Date.now() - this.startedAt < FRESH_MS;
  }

  /** Other workers that began with it may have left by now, for lack of work. */
  get isPastIdleTime(): boolean {
    return this.isLongAgo(this.startedAt);
  }

  /** `othersBusyAt` is when a worker on another node of its job was last seen at work. */
  hasIdledEnough(othersBusyAt: number): boolean {
    return this.isLongAgo(Math.max(this.lastEnd ?? this.startedAt, othersBusyAt));
  }

  noteEnd(stage: number, milliseconds: number): void {
    this.lastEnd = Date.now();
    this.durations.add(stage, milliseconds);
  }

  /**
   * Until one of its commands has ended it always has, so every worker tries one. Under `--here` no later worker would
   * have more time, so nothing is gained by trying what cannot end.
   */
  hasTimeFor({ stage, forFreshWorker, request }: OpenEntry, isRunningAny: boolean): boolean {
    if (forFreshWorker) return this.isFresh;
    if (this.settings.checkpoint) return true;
    const [leftMs, seconds] = [this.job.endsAt - Date.now(), request?.seconds];
    if (this.settings.scheduler === 'here' && (seconds ?? 0) * 1000 > leftMs) return false;
    const isUntried = this.lastEnd === undefined && (!seconds || this.isFresh || !isRunningAny);
    return isUntried || this.durations.wouldFit(stage, leftMs, seconds);
  }

  private isLongAgo(time: number): boolean {
    return Date.now() - time >= this.settings.worker_idle * 1000;
  }
}
