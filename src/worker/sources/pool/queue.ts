// One worker's view of its pool's queue: the lots, which of them are ready, and the commands that it has claimed.
import { fromRanges, groupBy, toRanges } from '../../../common/collections.js';
import type { JobSpec } from '../../../record/job-spec.js';
import type { PoolPaths } from '../../../record/paths.js';
import { Claimer } from '../../../record/pool/claims.js';
import { addLot, type Lot, readLots } from '../../../record/pool/lots.js';
import type { CommandReader } from './command-reader.js';
import type { Results } from './results.js';

export interface OpenLot extends Lot {
  number: number;
  ids: number[];
  spec: JobSpec;
  claimer: Claimer;
}

export interface Item {
  id: number;
  lot: OpenLot;
}

export class Queue {
  /** Claimed, and not yet started. */
  private held: Item[] = [];
  heldSince = 0;
  private lotCount = 0;
  private readonly known: OpenLot[] = [];
  private readyLots: OpenLot[] = [];
  /** Ready commands of the lots that are claimed singly. The last is tried first. */
  private readonly readySingles = new Map<OpenLot, number[]>();

  constructor(
    private readonly paths: PoolPaths,
    private readonly owner: string,
    private readonly specs: Map<number, JobSpec>,
    private readonly results: Results,
    private readonly commands: CommandReader,
  ) {}

  get isHolding(): boolean {
    return this.held.length > 0;
  }

  get lots(): number {
    return this.lotCount;
  }

  /** The lots that may still have a ready command. */
  get ready(): OpenLot[] {
    return [...this.readySingles.keys(), ...this.readyLots];
  }

  readNewLots(afresh: boolean): void {
    for (const stored of readLots(this.paths, this.lotCount, afresh)) {
      const [number, ids, spec] = [
        ++this.lotCount,
        fromRanges(stored.commands),
        this.specs.get(stored.stage),
      ];
      if (!spec) continue;
      const lot = {
        ...stored,
        number,
        ids,
        spec,
        claimer: new Claimer(this.paths, { number, size: ids.length }, this.owner),
      };
      this.known.push(lot);
      // This worker may have been given up for dead while it was suspended.
      const named = new Set(this.isHolding ? ids : []);
      this.held = this.held.filter(({ id }) => !named.has(id));
      if (number > 1) for (const id of ids) this.results.forget(id);
      if (lot.singly) this.awaitEach(lot);
      else this.results.whenReady({ ids, spec, onReady: () => this.open(lot) });
    }
  }

  /** The next command to run, claimed if need be. Samples that flow on go first, then what came back. */
  take(
    mayStart: (lot: OpenLot) => boolean,
    sizeFor: (lot: OpenLot, left: number) => number,
  ): Item | undefined {
    for (const [lot, positions] of [...this.readySingles].sort(([a], [b]) => b.stage - a.stage)) {
      const id = mayStart(lot) ? this.claimSingle(lot, positions) : undefined;
      if (id !== undefined) return { id, lot };
    }
    if (this.held[0] && !mayStart(this.held[0].lot)) this.giveBack();
    for (const lot of this.isHolding ? [] : this.readyLots) {
      const claim = mayStart(lot) ? lot.claimer.claimNext((left) => sizeFor(lot, left)) : undefined;
      if (lot.claimer.isExhausted) this.readyLots = this.readyLots.filter((other) => other !== lot);
      if (!claim) continue;
      this.held = lot.ids.slice(claim.start, claim.end).map((id) => ({ id, lot }));
      this.heldSince = Date.now();
      break;
    }
    return this.held.shift();
  }

  /** Puts claimed commands in the queue again, by default all that have not started. */
  giveBack(items = this.held.splice(0), more: Partial<Lot> = {}): void {
    for (const [lot, own] of groupBy(items, (item) => item.lot)) {
      const { stage, fromJob, singly, forFreshWorker, forNewJobs, suspect, notOn } = lot;
      const commands = toRanges(own.map(({ id }) => id).sort((a, b) => a - b));
      const kind = { singly, forFreshWorker, forNewJobs, suspect, notOn, returned: true };
      addLot(this.paths, this.lotCount, { stage, commands, fromJob, ...kind, ...more });
    }
    if (items.length > 0) this.readNewLots(true);
  }

  /** False if it has been put in the queue again since, as `resume` does with a failure. */
  isLatest({ id, lot }: Item): boolean {
    return !this.known.some(({ number, ids }) => number > lot.number && ids.includes(id));
  }

  private open(lot: OpenLot): void {
    const rank = ({ returned, number }: OpenLot) => (returned ? -1 / number : number);
    this.readyLots = [...this.readyLots, lot].sort((a, b) => rank(a) - rank(b));
  }

  private awaitEach(lot: OpenLot): void {
    const waiters = lot.ids.map((id, position) => {
      const onReady = () => {
        const positions = this.readySingles.get(lot);
        if (positions) positions.push(position);
        else this.readySingles.set(lot, [position]);
      };
      return { ids: [id], spec: lot.spec, needs: this.commands.get(id).needs, onReady };
    });
    for (const waiter of waiters.reverse()) this.results.whenReady(waiter);
  }

  private claimSingle(lot: OpenLot, positions: number[]): number | undefined {
    for (let position; (position = positions.pop()) !== undefined;) {
      const id = lot.ids[position] ?? 0;
      if (this.results.hasPassed(id) && !lot.returned && !lot.forNewJobs) continue;
      if (lot.claimer.claimAt(position)) return id;
      // Another worker is going through the same list, so go on at another place in it.
      positions.push(...positions.splice(Math.random() * positions.length, 16));
    }
    this.readySingles.delete(lot);
    return undefined;
  }
}
