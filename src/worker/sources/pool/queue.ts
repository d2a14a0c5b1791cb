// One worker's view of its pool's queue: its entries, which of them are ready, and the commands that it has claimed.
import { byId, entryOf, groupBy, IdList, idsOf, toRanges, unique } from '../../../common/collections.js';
import { Claimer } from '../../../record/formats/claims.js';
import type { JobSpec, PoolSpec, StageSpec } from '../../../record/formats/job-spec.js';
import { addQueueEntry, type QueueEntry, readQueueEntries } from '../../../record/formats/queue-entries.js';
import type { PoolPaths } from '../../../record/folder-paths.js';
import type { Worker } from '../../attempt/worker.js';
import { Readiness } from '../readiness.js';

/**
 * How many commands of a queue entry are looked into for each one that is taken. So a worker pays for its own work
 * only.
 */
const TRACKED_AT_ONCE = 250;

export interface OpenEntry extends QueueEntry {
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
  entry: OpenEntry;
}

/** What a worker is ready to take. */
export interface Choice {
  mayStart: (entry: OpenEntry) => boolean;
  claimSize: (entry: OpenEntry, left: number) => number;
  /** Of the entries that may start, those that there is room for now, the best first. */
  withRoom: (entries: OpenEntry[]) => OpenEntry[];
}

export class Queue {
  readonly readiness: Readiness;
  /** Claimed, and not yet started. */
  private held: Item[] = [];
  heldSince = 0;
  private readonly specs = new Map<number, JobSpec>();
  private readonly known: OpenEntry[] = [];
  /** Those with a command that is not known to be ready. */
  private readonly waitingEntries = new Set<OpenEntry>();
  private readyEntries: OpenEntry[] = [];
  /** The positions of the ready commands in the queue entries that are claimed singly. The last is tried first. */
  private readonly readySingles = new Map<OpenEntry, number[]>();

  constructor(
    private readonly paths: PoolPaths,
    private readonly owner: string,
    private readonly job: JobSpec & { pool: PoolSpec },
    private readonly worker: Pick<Worker, 'plan' | 'epochs'>,
  ) {
    this.readiness = new Readiness(worker.plan, job, { onDecided: this.onDecided.bind(this) });
    for (const stage of job.pool.stages) this.addStage(stage);
  }

  get isHolding(): boolean {
    return this.held.length > 0;
  }

  get queueEntries(): number {
    return this.known.length;
  }

  /** The queue entries that may still have a ready command. */
  get ready(): OpenEntry[] {
    return [...this.readySingles.keys(), ...this.readyEntries];
  }

  get waiting(): OpenEntry[] {
    return [...this.waitingEntries];
  }

  /** Whether the command is in this queue, so that a worker's journal will have its result. */
  serves(id: number): boolean {
    return this.known.some(({ ids }) => ids.has(id));
  }

  readNewEntries(afresh: boolean): void {
    for (const stored of readQueueEntries(this.paths, this.known.length, afresh)) {
      const [number, ids] = [this.known.length + 1, new IdList(stored.commands)];
      const claimer = new Claimer(this.paths, { number, size: ids.length }, this.owner);
      const spec = this.specs.get(stored.stage) ?? this.addLateStage(stored);
      const isWaiting = new Uint8Array(stored.singly ? ids.length : 1);
      const entry = { ...stored, number, ids, spec, claimer, tracked: 0, isWaiting, waiting: 0 };
      this.known.push(entry);
      // This worker may have been given up for dead while it was suspended.
      this.held = this.held.filter(({ id }) => !ids.has(id));
      for (let position = 0; number > 1 && position < ids.length; position++) {
        this.readiness.forget(ids.at(position));
      }
      this.waitingEntries.add(entry);
      this.trackMore(entry);
    }
  }

  /** The next command to run, claimed if need be. Undefined only when every queue entry has been looked through. */
  take(choice: Choice): Item | undefined {
    for (;;) {
      const item = this.takeReady(choice);
      const untracked = this.waiting.filter((entry) => entry.tracked < entry.ids.length);
      for (const entry of untracked) this.trackMore(entry);
      if (item ?? untracked.length === 0) return item;
    }
  }

  /** Asks the file server whether another worker has taken its last ready command. */
  hasUnclaimed(entry: OpenEntry): boolean {
    if (this.held[0]?.entry === entry) return true;
    const positions = this.readySingles.get(entry);
    if (!positions) return this.readyEntries.includes(entry) && entry.claimer.hasUnclaimed();
    while (positions.length > 0 && entry.claimer.isClaimedAt(byId(positions, positions.length))) {
      positions.pop();
    }
    return positions.length > 0;
  }

  /** Puts claimed commands in the queue again, by default all that have not started. */
  giveBack(items = this.held.splice(0), more: Partial<QueueEntry> = {}): void {
    const latest = items.filter((item) => this.isLatest(item));
    for (const [entry, own] of groupBy(latest, (item) => item.entry)) {
      const { stage, fromJob, singly, request, forFreshWorker, forNewJobs, suspect, notOn } = entry;
      const commands = toRanges(own.map(({ id }) => id).sort((a, b) => a - b));
      const kind = { singly, request, forFreshWorker, forNewJobs, suspect, notOn, returned: true };
      addQueueEntry(this.paths, this.known.length, { stage, commands, fromJob, ...kind, ...more });
    }
    if (items.length > 0) this.readNewEntries(true);
  }

  /** False if it has been put in the queue again since, as `resume` does with a failure. */
  private isLatest({ id, entry }: Item): boolean {
    return !this.known.slice(entry.number).some(({ ids }) => ids.has(id));
  }

  private addStage(stage: StageSpec): JobSpec {
    this.readiness.addStage(stage);
    return entryOf(this.specs, stage.stage, () => ({ ...this.job, ...stage }));
  }

  /** The plan has grown since this worker was sent. */
  private addLateStage({ stage, stageSpec, invalidations = [] }: QueueEntry): JobSpec {
    if (!stageSpec) {
      throw new Error(`the queue has commands of stage ${stage}, of which this worker was told nothing`);
    }
    const { plan, epochs } = this.worker;
    plan.reopen();
    epochs.add(invalidations);
    return this.addStage(stageSpec);
  }

  /** Samples that flow on go first, then what came back. */
  private takeReady({ mayStart, claimSize, withRoom }: Choice): Item | undefined {
    if (this.held[0] && !mayStart(this.held[0].entry)) this.giveBack();
    const singles = [...this.readySingles.keys()].sort((a, b) => b.stage - a.stage);
    const holding = this.held[0]?.entry;
    for (const entry of withRoom(
      unique([...singles, ...(holding ? [holding] : []), ...this.readyEntries]).filter(mayStart),
    )) {
      const positions = this.readySingles.get(entry);
      // What is held already is all that a worker should keep from the others.
      const id = positions
        ? this.claimSingle(entry, positions)
        : entry === holding
          ? this.held.shift()?.id
          : this.claimSome(entry, (left) => (holding ? 1 : claimSize(entry, left)));
      if (id !== undefined) return { id, entry };
    }
    return undefined;
  }

  /** Gives the first of them, and holds the others. */
  private claimSome(entry: OpenEntry, sizeFor: (left: number) => number): number | undefined {
    const claim = entry.claimer.claimNext(sizeFor);
    if (entry.claimer.isExhausted) this.readyEntries = this.readyEntries.filter((other) => other !== entry);
    if (!claim) return undefined;
    const [first, ...others] = idsOf({ first: claim.start, count: claim.end - claim.start }).map((position) =>
      entry.ids.at(position),
    );
    if (others.length > 0) [this.held, this.heldSince] = [others.map((id) => ({ id, entry })), Date.now()];
    return first;
  }

  /**
   * The commands of a queue entry that is not claimed singly all have the same prerequisites, so the first stands for
   * them.
   */
  private trackMore(entry: OpenEntry): void {
    const first = entry.tracked;
    entry.tracked = entry.singly ? Math.min(entry.ids.length, first + TRACKED_AT_ONCE) : entry.ids.length;
    const isOpen = (position: number) => !this.hasAlreadyPassed(entry, entry.ids.at(position));
    const positions = entry.singly ? idsOf({ first, count: entry.tracked - first }).filter(isOpen) : [0];
    for (const position of positions) entry.isWaiting[position] = 1;
    entry.waiting += positions.length;
    for (const position of positions.reverse()) this.readiness.track(entry.ids.at(position));
    this.forgetIfAllReady(entry);
  }

  private onDecided(id: number, isReady: boolean): void {
    for (const entry of this.waitingEntries) {
      const position = entry.ids.positionOf(id);
      if (position === undefined || !entry.isWaiting[position]) continue;
      if (!isReady) {
        for (const each of entry.singly ? [id] : entry.ids.spans.flatMap(idsOf)) {
          this.readiness.fail(each);
        }
        continue;
      }
      const rank = ({ returned, number }: OpenEntry) => (returned ? -1 / number : number);
      if (entry.singly) entryOf(this.readySingles, entry, () => []).push(position);
      else this.readyEntries = [...this.readyEntries, entry].sort((a, b) => rank(a) - rank(b));
      entry.isWaiting[position] = 0;
      entry.waiting--;
      this.forgetIfAllReady(entry);
    }
  }

  private forgetIfAllReady(entry: OpenEntry): void {
    if (entry.waiting <= 0 && entry.tracked === entry.ids.length) {
      this.waitingEntries.delete(entry);
    }
  }

  /** A command that came back runs again, whatever this worker has heard of it. */
  private hasAlreadyPassed({ returned, forNewJobs }: OpenEntry, id: number): boolean {
    return this.readiness.hasPassed(id) && !returned && !forNewJobs;
  }

  private claimSingle(entry: OpenEntry, positions: number[]): number | undefined {
    for (let position; (position = positions.pop()) !== undefined;) {
      const id = entry.ids.at(position);
      if (this.hasAlreadyPassed(entry, id)) continue;
      if (entry.claimer.claimAt(position)) return id;
      // Another worker is going through the same list, so go on at another place in it.
      positions.push(...positions.splice(Math.random() * positions.length, 16));
    }
    this.readySingles.delete(entry);
    return undefined;
  }
}
