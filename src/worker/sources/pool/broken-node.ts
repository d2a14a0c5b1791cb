// A node on which everything fails at once is the quickest worker, and would take the whole queue.
import { type BatchEntry, isSuccess, isFinalResult } from '../../../record/formats/batch-journal.js';
import type { Item } from './queue.js';

const FAILURES_IN_A_ROW = 10;
const AT_ONCE_MS = 2000;
/** A command that has run this long elsewhere did not fail at once there. */
const LASTING_MS = 5000;

export class BrokenNodeWatch {
  /** The commands that have failed at once here, since the last that did not. */
  quickFailures: Item[] = [];
  private cleared = 0;
  private doubtedSince?: number;
  private hasWaited = false;
  private readonly runningElsewhere = new Map<number, number>();
  /** The furthest in the queue that succeeded, and that failed, on another node. */
  private readonly furthest = { success: 0, failure: 0 };

  constructor(
    private readonly node: string,
    private readonly timeoutMs: number,
  ) {}

  get isInDoubt(): boolean {
    return this.quickFailures.length - this.cleared >= FAILURES_IN_A_ROW;
  }

  noteOwn(item: Item, hasFailed: boolean, milliseconds: number): void {
    if (item.entry.notOn) return;
    if (hasFailed && milliseconds < AT_ONCE_MS) this.quickFailures.push(item);
    else [this.quickFailures, this.cleared, this.doubtedSince] = [[], 0, undefined];
  }

  hear(entry: BatchEntry, node: string): void {
    if (node === this.node) return;
    if (entry.type === 'start') this.runningElsewhere.set(entry.command, entry.time);
    if (entry.type !== 'end') return;
    this.runningElsewhere.delete(entry.command);
    const kind = isSuccess(entry) ? 'success' : 'failure';
    if (isFinalResult(entry)) this.furthest[kind] = Math.max(this.furthest[kind], entry.command);
  }

  /** While in doubt. With no word from another node it waits a while, once, and then lets the worker go on. */
  isBroken(): boolean {
    const { success, failure } = this.furthest;
    const first = this.quickFailures[0];
    const ids = first?.entry.ids;
    const isAlike = (id: number) => ids !== undefined && id >= ids.at(0) && id <= ids.at(ids.length - 1);
    const lasts = [...this.runningElsewhere].some(
      ([id, since]) => isAlike(id) && Date.now() - since > LASTING_MS,
    );
    const failsElsewhere = failure > (first?.id ?? 0);
    if (failsElsewhere ? success > failure + FAILURES_IN_A_ROW : success > (first?.id ?? 0) || lasts) {
      return true;
    }

    this.doubtedSince ??= Date.now();
    const hasTimedOut = this.hasWaited || Date.now() - this.doubtedSince > this.timeoutMs;
    this.hasWaited = hasTimedOut;
    if (failsElsewhere || hasTimedOut) {
      [this.cleared, this.doubtedSince] = [this.quickFailures.length, undefined];
    }
    return false;
  }
}
