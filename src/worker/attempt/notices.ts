// A worker's copy of the run's notice, which is never more than a few seconds old while that matters.

import { IdList, idsOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { readNotice } from '../../record/formats/notice.js';
import type { RunPaths } from '../../record/paths.js';

const FRESH_MS = 1000;
/** Between looks while commands run. */
const USUAL_MS = 5000;

export class Notices {
  isGrowing = false;
  private withdrawn = new IdList('');
  private stopped = new IdList('');
  private awaited = new IdList('');
  private readAt = -Infinity;
  private readonly running = new Map<number, () => void>();

  constructor(private readonly paths: RunPaths) {
    setInterval(() => this.running.size > 0 && this.refresh(), USUAL_MS).unref();
  }

  refresh(olderThanMs = FRESH_MS): this {
    if (Date.now() - this.readAt < olderThanMs) return this;
    this.readAt = Date.now();
    // What it misses costs time, and never a result.
    const notice = tolerantly(() => readNotice(this.paths));
    if (!notice) return this;
    this.isGrowing = notice.isGrowing;
    this.withdrawn = new IdList(notice.withdrawn);
    this.stopped = new IdList(notice.stopped);
    this.awaited = new IdList(notice.awaited);
    for (const [id, stop] of this.running) if (this.isStopped(id)) stop();
    return this;
  }

  get withdrawnIds(): number[] {
    return this.withdrawn.spans.flatMap(idsOf);
  }

  isWithdrawn(id: number): boolean {
    return this.withdrawn.has(id);
  }

  isStopped(id: number): boolean {
    return this.withdrawn.has(id) && this.stopped.has(id);
  }

  isAwaited(id: number): boolean {
    return this.awaited.has(id);
  }

  /** `stop` is called if an edit changes the command. Gives the function that ends the watch. */
  watch(id: number, stop: () => void): () => void {
    this.running.set(id, stop);
    return () => this.running.delete(id);
  }
}
