// What is left of a job's CPUs, memory and GPUs. A command starts only with a share of them, so a job is never overfull.
import { dealRanks, firstToHold, type NodeSize } from '../../settings/ranks.js';
import { DIMENSIONS, type Room, type Share } from '../../settings/requests.js';

export interface Allotment {
  share: Share;
  /** Places in the job's list of GPUs. */
  gpus: number[];
  /** In a wide job: its nodes, by their places in the job's list, with the ranks that each is to run. */
  placements?: { place: number; ranks: number }[];
}

interface JobNode extends NodeSize {
  place: number;
}

interface Waiter {
  /** Asked when its turn comes, since more may have been learnt by then. */
  shareNow: () => Share;
  resolve: (allotment: Allotment) => void;
}

export class FreeRoom {
  private readonly free: Share;
  private readonly freeGpus: number[];
  private readonly nodes: JobNode[];
  private readonly takenNodes = new Set<number>();
  private waiters: Waiter[] = [];
  /** Megabytes that are left free, except by a command that runs alone. */
  headroom = 0;

  constructor(readonly room: Room) {
    this.free = { ...room };
    this.freeGpus = Array.from({ length: room.gpus }, (_, index) => index);
    this.nodes = room.wideNodes?.map((node, place) => ({ ...node, place })) ?? [];
  }

  get isFull(): boolean {
    return this.free.cpus === 0;
  }

  /** Whether it could start now, and take nothing that the one who has waited longest, or `reserved`, needs. */
  fits(share: Share, reserved = this.waiters[0]?.shareNow()): boolean {
    return this.fitsBeside(share, reserved);
  }

  /** In turn, so that small commands never starve a large one. With `isRetry` it goes first. */
  acquire(shareNow: () => Share, isRetry = false): Promise<Allotment> {
    return new Promise((resolve) => {
      this.waiters.splice(isRetry ? 0 : Infinity, 0, { shareNow, resolve });
      this.serve();
    });
  }

  release({ share, gpus, placements = [] }: Allotment): void {
    for (const { place } of placements) this.takenNodes.delete(place);
    for (const each of DIMENSIONS) this.free[each] += share[each];
    this.freeGpus.push(...gpus);
    this.serve();
  }

  /** Changes an allotment in place for one with more memory. Nobody else gets in between. */
  async enlarge(allotment: Allotment, megabytes: number): Promise<void> {
    const larger = this.acquire(() => ({ ...allotment.share, megabytes }), true);
    this.release(allotment);
    Object.assign(allotment, await larger);
  }

  private serve(): void {
    let reserved: Share | undefined;
    this.waiters = this.waiters.filter(({ shareNow, resolve }) => {
      const share = shareNow();
      if (!this.fitsBeside(share, reserved)) return (reserved ??= share);
      for (const each of DIMENSIONS) this.free[each] -= share[each];
      const gpus = this.freeGpus.sort((a, b) => a - b).splice(0, share.gpus);
      resolve({ share, gpus, placements: this.room.wideNodes && this.takeNodes(share) });
      return false;
    });
  }

  private takeNodes(share: Share): Allotment['placements'] {
    const nodes = this.chooseNodes(share, this.freeNodes) ?? [];
    for (const { place } of nodes) this.takenNodes.add(place);
    const counts = dealRanks(nodes, share);
    return nodes.map(({ place }, at) => ({ place, ranks: counts[at] ?? 0 }));
  }

  private get freeNodes(): JobNode[] {
    return this.nodes.filter(({ place }) => !this.takenNodes.has(place));
  }

  /** A command gets the whole job if it runs alone anyway, or fits in no part of it. */
  private chooseNodes(share: Share, free: JobNode[]): JobNode[] | undefined {
    const all = free.length === this.nodes.length ? free : undefined;
    return (this.room.slots > 1 && firstToHold(free, share)) || all;
  }

  private fitsBeside(share: Share, reserved?: Share): boolean {
    if (this.room.wideNodes) {
      const kept = reserved ? this.chooseNodes(reserved, this.freeNodes) : [];
      const left = this.freeNodes.filter((node) => !kept?.includes(node));
      return kept !== undefined && this.chooseNodes(share, left) !== undefined;
    }
    const isEmpty = this.free.cpus === this.room.cpus;
    const free = { ...this.free, megabytes: this.free.megabytes - (isEmpty ? 0 : this.headroom) };
    return DIMENSIONS.every(
      (each) => share[each] === 0 || share[each] + (reserved?.[each] ?? 0) <= free[each],
    );
  }
}
