// One worker's view of its pool's queue: the lots, which of them are ready, and the commands that it has claimed.
import { entryOf, groupBy, IdList, idsOf, toRanges } from '../../../common/collections.js';
import type { JobSpec, PoolSpec, StageSpec } from '../../../record/job-spec.js';
import type { PoolPaths } from '../../../record/paths.js';
import type { PlanReader } from '../../../record/plan-files.js';
import { Claimer } from '../../../record/pool/claims.js';
import { addLot, type Lot, readLots } from '../../../record/pool/lots.js';
import { Readiness } from '../readiness.js';

/** How many commands of a lot are looked into for each one that is taken. So a worker pays for its own work only. */
const TRACKED_AT_ONCE = 250;

export interface OpenLot extends Lot {
  number: number;
  ids: IdList;
  spec: JobSpec;
  claimer: Claimer;
  /** How many of its commands the readiness has been asked about. */
  tracked: number;
  /** By position: 1 while the readiness has yet to say yes. */
  isWaiting: Uint8Array;
  waiting: number;
}

export interface Item {
  id: number;
  lot: OpenLot;
}

export class Queue {
  readonly readiness: Readiness;
  /** Claimed, and not yet started. */
  private held: Item[] = [];
  heldSince = 0;
  private readonly specs = new Map<number, JobSpec>();
  private readonly known: OpenLot[] = [];
  /** Those with a command that is not known to be ready. */
  private readonly waitingLots = new Set<OpenLot>();
  private readyLots: OpenLot[] = [];
  /** The positions of the ready commands in the lots that are claimed singly. The last is tried first. */
  private readonly readySingles = new Map<OpenLot, number[]>();

  constructor(
    private readonly paths: PoolPaths,
    private readonly owner: string,
    private readonly job: JobSpec & { pool: PoolSpec },
    private readonly plan: PlanReader,
  ) {
    this.readiness = new Readiness(plan, job, { onDecided: this.onDecided.bind(this) });
    for (const stage of job.pool.stages) this.addStage(stage);
  }

  get isHolding(): boolean {
    return this.held.length > 0;
  }

  get lots(): number {
    return this.known.length;
  }

  /** The lots that may still have a ready command. */
  get ready(): OpenLot[] {
    return [...this.readySingles.keys(), ...this.readyLots];
  }

  get waiting(): OpenLot[] {
    return [...this.waitingLots];
  }

  /** Whether the command is in this queue, so that a worker's journal will have its result. */
  serves(id: number): boolean {
    return this.known.some(({ ids }) => ids.has(id));
  }

  readNewLots(afresh: boolean): void {
    for (const stored of readLots(this.paths, this.known.length, afresh)) {
      const [number, ids] = [this.known.length + 1, new IdList(stored.commands)];
      const claimer = new Claimer(this.paths, { number, size: ids.length }, this.owner);
      const spec = this.specs.get(stored.stage) ?? this.addLateStage(stored);
      const isWaiting = new Uint8Array(stored.singly ? ids.length : 1);
      const lot = { ...stored, number, ids, spec, claimer, tracked: 0, isWaiting, waiting: 0 };
      this.known.push(lot);
      // This worker may have been given up for dead while it was suspended.
      this.held = this.held.filter(({ id }) => !ids.has(id));
      for (let position = 0; number > 1 && position < ids.length; position++) {
        this.readiness.forget(ids.at(position));
      }
      this.waitingLots.add(lot);
      this.trackMore(lot);
    }
  }

  /** The next command to run, claimed if need be. Undefined only when every lot has been looked through. */
  take(
    mayStart: (lot: OpenLot) => boolean,
    sizeFor: (lot: OpenLot, left: number) => number,
  ): Item | undefined {
    for (;;) {
      const item = this.takeReady(mayStart, sizeFor);
      const untracked = this.waiting.filter((lot) => lot.tracked < lot.ids.length);
      for (const lot of untracked) this.trackMore(lot);
      if (item ?? untracked.length === 0) return item;
    }
  }

  /** Puts claimed commands in the queue again, by default all that have not started. */
  giveBack(items = this.held.splice(0), more: Partial<Lot> = {}): void {
    for (const [lot, own] of groupBy(items, (item) => item.lot)) {
      const { stage, fromJob, singly, forFreshWorker, forNewJobs, suspect, notOn } = lot;
      const commands = toRanges(own.map(({ id }) => id).sort((a, b) => a - b));
      const kind = { singly, forFreshWorker, forNewJobs, suspect, notOn, returned: true };
      addLot(this.paths, this.known.length, { stage, commands, fromJob, ...kind, ...more });
    }
    if (items.length > 0) this.readNewLots(true);
  }

  /** False if it has been put in the queue again since, as `resume` does with a failure. */
  isLatest({ id, lot }: Item): boolean {
    return !this.known.slice(lot.number).some(({ ids }) => ids.has(id));
  }

  private addStage(stage: StageSpec): JobSpec {
    this.readiness.addStage(stage);
    return entryOf(this.specs, stage.stage, () => ({ ...this.job, ...stage }));
  }

  /** The plan has grown since this worker was sent. */
  private addLateStage({ stage, stageSpec }: Lot): JobSpec {
    if (!stageSpec) {
      throw new Error(`the queue has commands of stage ${stage}, of which this worker was told nothing`);
    }
    this.plan.reopen();
    return this.addStage(stageSpec);
  }

  /** Samples that flow on go first, then what came back. */
  private takeReady(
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
      const positions = idsOf({ first: claim.start, count: claim.end - claim.start });
      this.held = positions.map((position) => ({ id: lot.ids.at(position), lot }));
      this.heldSince = Date.now();
      break;
    }
    return this.held.shift();
  }

  /** The commands of a lot that is not claimed singly all have the same prerequisites, so the first stands for them. */
  private trackMore(lot: OpenLot): void {
    const first = lot.tracked;
    lot.tracked = lot.singly ? Math.min(lot.ids.length, first + TRACKED_AT_ONCE) : lot.ids.length;
    const isOpen = (position: number) => !this.hasAlreadyPassed(lot, lot.ids.at(position));
    const positions = lot.singly ? idsOf({ first, count: lot.tracked - first }).filter(isOpen) : [0];
    for (const position of positions) lot.isWaiting[position] = 1;
    lot.waiting += positions.length;
    for (const position of positions.reverse()) this.readiness.track(lot.ids.at(position));
    this.forgetIfSettled(lot);
  }

  private onDecided(id: number, isReady: boolean): void {
    for (const lot of this.waitingLots) {
      const position = lot.ids.positionOf(id);
      if (position === undefined || !lot.isWaiting[position]) continue;
      if (!isReady) {
        for (const each of lot.singly ? [id] : lot.ids.spans.flatMap(idsOf)) this.readiness.fail(each);
        continue;
      }
      const rank = ({ returned, number }: OpenLot) => (returned ? -1 / number : number);
      if (lot.singly) entryOf(this.readySingles, lot, () => []).push(position);
      else this.readyLots = [...this.readyLots, lot].sort((a, b) => rank(a) - rank(b));
      lot.isWaiting[position] = 0;
      lot.waiting--;
      this.forgetIfSettled(lot);
    }
  }

  private forgetIfSettled(lot: OpenLot): void {
    if (lot.waiting <= 0 && lot.tracked === lot.ids.length) this.waitingLots.delete(lot);
  }

  /** A command that came back runs again, whatever this worker has heard of it. */
  private hasAlreadyPassed({ returned, forNewJobs }: OpenLot, id: number): boolean {
    return this.readiness.hasPassed(id) && !returned && !forNewJobs;
  }

  private claimSingle(lot: OpenLot, positions: number[]): number | undefined {
    for (let position; (position = positions.pop()) !== undefined;) {
      const id = lot.ids.at(position);
      if (this.hasAlreadyPassed(lot, id)) continue;
      if (lot.claimer.claimAt(position)) return id;
      // Another worker is going through the same list, so go on at another place in it.
      positions.push(...positions.splice(Math.random() * positions.length, 16));
    }
    this.readySingles.delete(lot);
    return undefined;
  }
}
