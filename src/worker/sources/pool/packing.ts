// Which command a worker takes when they differ in size: the largest that fits. One that does not fit is passed over
// for a while, and then the worker lets its room drain for it.
import { entryOf, largest } from '../../../common/collections.js';
import { DIMENSIONS, type Share } from '../../../settings/requests.js';
import type { Shares } from '../../attempt/shares.js';
import type { OpenEntry, Queue } from './queue.js';

/** Workers differ in patience, so that one drains before the others do. */
const KINDS_OF_PATIENCE = 4;

export class Packing {
  /** How many commands have started here since each entry was first found too large. */
  private readonly passedOver = new Map<OpenEntry, number>();
  private readonly patience: number;

  constructor(
    private readonly shares: Shares,
    private readonly queue: Queue,
    workerIndex: number,
  ) {
    this.patience = shares.free.room.slots * (1 + (workerIndex % KINDS_OF_PATIENCE));
  }

  shareOf({ request = {}, spec }: OpenEntry): Share {
    return this.shares.of(request, spec);
  }

  withRoom(entries: OpenEntry[]): OpenEntry[] {
    const { free } = this.shares;
    const partOf = (share: Share) => largest(DIMENSIONS, (each) => share[each] / (free.room[each] || 1));
    const sized = entries
      .map((entry) => ({ entry, share: this.shareOf(entry) }))
      .sort((a, b) => partOf(b.share) - partOf(a.share));
    const fitting = sized.filter(({ share }) => free.fits(share));
    if (fitting.length === 0) return [];

    const tooLarge = sized.filter((each) => !fitting.includes(each));
    for (const { entry } of tooLarge) entryOf(this.passedOver, entry, () => 0);
    const overdue = tooLarge.find(({ entry }) => {
      const isOverdue = (this.passedOver.get(entry) ?? 0) >= this.patience;
      if (isOverdue && !this.queue.hasUnclaimed(entry)) this.passedOver.delete(entry);
      return isOverdue && this.passedOver.has(entry);
    });
    return fitting.flatMap(({ entry, share }) => (!overdue || free.fits(share, overdue.share) ? entry : []));
  }

  noteStart(started: OpenEntry): void {
    this.passedOver.delete(started);
    for (const [entry, count] of this.passedOver) this.passedOver.set(entry, count + 1);
  }
}
