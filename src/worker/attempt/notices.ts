// A worker's copy of the run's notice, which is never more than a few seconds old while that matters.

import { IdList, idsOf, type Span } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { readNotice } from '../../record/formats/notice.js';
import type { RunPaths } from '../../record/paths.js';

const FRESH_MS = 1000;
/** Between looks while commands run. */
const USUAL_MS = 5000;

/** Why a command must not run: an edit has changed it, or the user has stopped it. */
export type CallOff = 'edit' | 'cancel';

export class Notices {
  isGrowing = false;
  private withdrawn = new IdList('');
  private edited = new IdList('');
  private forbidden = new IdList('');
  private cleared = new IdList('');
  private awaited = new IdList('');
  private readAt = -Infinity;
  private readonly running = new Map<number, (why: CallOff) => void>();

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
    this.edited = new IdList(notice.stopped);
    this.forbidden = new IdList(notice.forbidden);
    this.cleared = new IdList(notice.cleared);
    this.awaited = new IdList(notice.awaited);
    for (const [id, end] of this.running) {
      if (this.forbidden.has(id)) end('cancel');
      else if (this.withdrawn.has(id) && this.edited.has(id)) end('edit');
    }
    return this;
  }

  get withdrawnIds(): number[] {
    return this.withdrawn.spans.flatMap(idsOf);
  }

  isWithdrawn(id: number): boolean {
    return this.withdrawn.has(id);
  }

  isForbidden(id: number): boolean {
    return this.forbidden.has(id);
  }

  get forbiddenIds(): number[] {
    return this.forbidden.spans.flatMap(idsOf);
  }

  get clearedSpans(): Span[] {
    return this.cleared.spans;
  }

  isAwaited(id: number): boolean {
    return this.awaited.has(id);
  }

  /** `end` is called if the command is called off. Gives the function that ends the watch. */
  watch(id: number, end: (why: CallOff) => void): () => void {
    this.running.set(id, end);
    return () => this.running.delete(id);
  }
}
