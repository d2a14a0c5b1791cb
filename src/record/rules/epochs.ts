// Whether a result counts. This is the only place that decides it, for workers and for `status` alike.
//
// Job numbers only ever grow, so they serve as the run's clock. An attempt's epoch is the number of its job
// (see `epochOf`). A command's epoch is 0 until an invalidation raises it. A result counts unless its
// epoch is below its command's.
import { fromRanges, largest, NumberById, type Span } from '../../common/collections.js';
import { type Attempt, passes } from '../formats/batch-journal.js';
import type { Invalidation } from '../formats/ledger-entries.js';

export class Epochs {
  /** For each command, the place of its latest invalidation in the list, from 1. */
  private readonly latest = new NumberById();

  readonly invalidations: Invalidation[] = [];

  constructor(invalidations: Invalidation[] = []) {
    this.add(invalidations);
  }

  add(later: Invalidation[]): void {
    for (const invalidation of later) {
      const place = this.invalidations.push(invalidation);
      for (const id of fromRanges(invalidation.commands)) {
        // A worker may hear of an old one again.
        if (invalidation.epoch >= this.of(id)) this.latest.set(id, place);
      }
    }
  }

  of(command: number): number {
    return this.invalidationOf(command)?.epoch ?? 0;
  }

  invalidationOf(command: number): Invalidation | undefined {
    const place = this.latest.get(command);
    return place > 0 ? this.invalidations[place - 1] : undefined;
  }

  get highest(): number {
    return largest(this.invalidations, ({ epoch }) => epoch);
  }

  /** The highest among these commands. */
  ofSpan({ first, count }: Span): number {
    let highest = 0;
    for (let id = first; this.invalidations.length > 0 && id < first + count; id++) {
      highest = Math.max(highest, this.of(id));
    }
    return highest;
  }

  counts(command: number, epoch: number): boolean {
    return epoch >= this.of(command);
  }

  /** The attempt lets dependants start, and still counts. */
  hasPassed(attempt: Attempt | undefined): boolean {
    return attempt !== undefined && passes(attempt.end) && this.counts(attempt.start.command, attempt.epoch);
  }

  /** What a result that no longer counts has left must not pass for up to date under `skip_existing`. */
  mayBeSkipped(command: number): boolean {
    return this.of(command) === 0;
  }

  /** It must run only because a file that it made is gone. */
  isRemake(command: number): boolean {
    return this.invalidationOf(command)?.why === 'missing';
  }

  /** Workers that were sent before its invalidation may have heard of its old result. */
  wasInvalidatedLive(command: number): boolean {
    const why = this.invalidationOf(command)?.why;
    return (
      why === 'out_of_memory' ||
      why === 'ran_again' ||
      why === 'prerequisite' ||
      why === 'race' ||
      why === 'raced_again'
    );
  }
}
