// What the times seen so far say of the commands to come.
import { entryOf, sum } from '../../../common/collections.js';
import { estimate } from '../../../settings/estimate.js';

const REMEMBERED = 20;
/** A claim is about this much work for the whole worker. */
const CLAIM_MS = 1000;
/** For recording the result and leaving. */
const MARGIN_MS = 3000;

export class Durations {
  private readonly byStage = new Map<number, { latest: number[]; count: number }>();

  add(stage: number, milliseconds: number): void {
    const seen = entryOf(this.byStage, stage, () => ({ latest: [], count: 0 }));
    seen.latest[seen.count++ % REMEMBERED] = milliseconds;
  }

  /** For when its commands have turned out slower than the times said. */
  forget(stage: number): void {
    const seen = this.byStage.get(stage);
    if (seen) seen.count = 0;
  }

  wouldFit(stage: number, millisecondsLeft: number, statedSeconds?: number): boolean {
    const observed = (this.byStage.get(stage)?.latest ?? []).map((used) => ({ used }));
    const needed = statedSeconds ? statedSeconds * 1000 : (estimate(observed, 'slowest') ?? 0);
    return needed + MARGIN_MS < millisecondsLeft;
  }

  /** Grows with what has been seen of quick commands, and is never more than a fair part of what is left. */
  claimSize(stage: number, left: number, slots: number, workers: number): number {
    const { latest = [], count = 0 } = this.byStage.get(stage) ?? {};
    const mean = sum(latest, (each) => each) / latest.length;
    const inTime = count > 0 ? (slots * CLAIM_MS) / Math.max(mean, 1) : 1;
    return Math.max(1, Math.floor(Math.min(inTime, 2 * count, left / (2 * workers))));
  }
}
