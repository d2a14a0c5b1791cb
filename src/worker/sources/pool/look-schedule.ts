// When a worker with a free slot looks for news. A hundred idle workers must not load the file server, so the longer
// nothing happens, the rarer the looks, and the less each one reads.
const [QUICKEST_MS, SLOWEST_MS] = [200, 3000];
/** A peer's result takes a second to show, so the thorough looks go on for a little longer than that. */
const THOROUGH_FOR_MS = 5000;

export type Look = 'thorough' | 'brief';

export class LookSchedule {
  private quietSince = Date.now();
  private next = 0;
  private nextThorough = 0;
  /** Looks may take a twentieth of the worker's time. */
  private restUntil = 0;

  /** Something has happened that others' work may follow from. */
  noteActivity(): void {
    [this.quietSince, this.next, this.nextThorough] = [Date.now(), 0, 0];
  }

  /** Calls `look` if it is time, or if the worker `must` know all. Says whether it did. */
  whenItIsTime(must: boolean, look: (kind: Look) => void): boolean {
    const began = Date.now();
    if (!must && began < Math.max(this.next, this.restUntil)) return false;
    const quietMs = began - this.quietSince;
    const isThorough = must || began >= this.nextThorough;
    if (isThorough) this.nextThorough = 2 * quietMs < THOROUGH_FOR_MS ? began + quietMs : Infinity;
    this.next = began + Math.max(QUICKEST_MS, Math.min(quietMs / 8, SLOWEST_MS));
    look(isThorough ? 'thorough' : 'brief');
    this.restUntil = Date.now() + Math.min(20 * (Date.now() - began), 10 * SLOWEST_MS);
    return true;
  }
}
