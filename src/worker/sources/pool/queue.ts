// One worker's view of its pool's queue: its entries, which of them are ready, and the commands that it has claimed.
import { entryOf, groupBy, IdList, idsOf, toRanges } from '../../../common/collections.js';
import type { JobSpec, PoolSpec, StageSpec } from '../../../record/formats/job-spec.js';
import type { PoolPaths } from '../../../record/paths.js';
import type { PlanReader } from '../../../record/formats/plan-files.js';
import { Claimer } from '../../../record/formats/claims.js';
import { addQueueEntry, type QueueEntry, readQueueEntries } from '../../../record/formats/queue-entries.js';
import { Readiness } from '../readiness.js';

/**
 * How many commands of a queue entry are looked into for each one that is taken. So a worker pays for its own work
 * only.
 */
const TRACKED_AT_ONCE = 250;

export interface OpenQueueEntry extends QueueEntry {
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
  queueEntry: OpenQueueEntry;
}

export class Queue {
  readonly readiness: Readiness;
  /** Claimed, and not yet started. */
  private held: Item[] = [];
  heldSince = 0;
  private readonly specs = new Map<number, JobSpec>();
  private readonly known: OpenQueueEntry[] = [];
  /** Those with a command that is not known to be ready. */
  private readonly waitingEntries = new Set<OpenQueueEntry>();
  private readyEntries: OpenQueueEntry[] = [];
  /** The positions of the ready commands in the queue entries that are claimed singly. The last is tried first. */
  private readonly readySingles = new Map<OpenQueueEntry, number[]>();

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

  get queueEntries(): number {
    return this.known.length;
  }

  /** The queue entries that may still have a ready command. */
  get ready(): OpenQueueEntry[] {
    return [...this.readySingles.keys(), ...this.readyEntries];
  }

  get waiting(): OpenQueueEntry[] {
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
      const queueEntry = { ...stored, number, ids, spec, claimer, tracked: 0, isWaiting, waiting: 0 };
      this.known.push(queueEntry);
      // This worker may have been given up for dead while it was suspended.
      this.held = this.held.filter(({ id }) => !ids.has(id));
      for (let position = 0; number > 1 && position < ids.length; position++) {
        this.readiness.forget(ids.at(position));
      }
      this.waitingEntries.add(queueEntry);
      this.trackMore(queueEntry);
    }
  }

  /** The next command to run, claimed if need be. Undefined only when every queue entry has been looked through. */
  take(
    mayStart: (queueEntry: OpenQueueEntry) => boolean,
    sizeFor: (queueEntry: OpenQueueEntry, left: number) => number,
  ): Item | undefined {
    for (;;) {
      const item = this.takeReady(mayStart, sizeFor);
      const untracked = this.waiting.filter((queueEntry) => queueEntry.tracked < queueEntry.ids.length);
      for (const queueEntry of untracked) this.trackMore(queueEntry);
      if (item ?? untracked.length === 0) return item;
    }
  }

  /** Puts claimed commands in the queue again, by default all that have not started. */
  giveBack(items = this.held.splice(0), more: Partial<QueueEntry> = {}): void {
    for (const [queueEntry, own] of groupBy(items, (item) => item.queueEntry)) {
      const { stage, fromJob, singly, forFreshWorker, forNewJobs, suspect, notOn } = queueEntry;
      const commands = toRanges(own.map(({ id }) => id).sort((a, b) => a - b));
      const kind = { singly, forFreshWorker, forNewJobs, suspect, notOn, returned: true };
      addQueueEntry(this.paths, this.known.length, { stage, commands, fromJob, ...kind, ...more });
    }
    if (items.length > 0) this.readNewEntries(true);
  }

  /** False if it has been put in the queue again since, as `resume` does with a failure. */
  isLatest({ id, queueEntry }: Item): boolean {
    return !this.known.slice(queueEntry.number).some(({ ids }) => ids.has(id));
  }

  private addStage(stage: StageSpec): JobSpec {
    this.readiness.addStage(stage);
    return entryOf(this.specs, stage.stage, () => ({ ...this.job, ...stage }));
  }

  /** The plan has grown since this worker was sent. */
  private addLateStage({ stage, stageSpec }: QueueEntry): JobSpec {
    if (!stageSpec) {
      throw new Error(`the queue has commands of stage ${stage}, of which this worker was told nothing`);
    }
    this.plan.reopen();
    return this.addStage(stageSpec);
  }

  /** Samples that flow on go first, then what came back. */
  private takeReady(
    mayStart: (queueEntry: OpenQueueEntry) => boolean,
    sizeFor: (queueEntry: OpenQueueEntry, left: number) => number,
  ): Item | undefined {
    for (const [queueEntry, positions] of [...this.readySingles].sort(([a], [b]) => b.stage - a.stage)) {
      const id = mayStart(queueEntry) ? this.claimSingle(queueEntry, positions) : undefined;
      if (id !== undefined) return { id, queueEntry };
    }
    if (this.held[0] && !mayStart(this.held[0].queueEntry)) this.giveBack();
    for (const queueEntry of this.isHolding ? [] : this.readyEntries) {
      const claim = mayStart(queueEntry)
        ? queueEntry.claimer.claimNext((left) => sizeFor(queueEntry, left))
        : undefined;
      if (queueEntry.claimer.isExhausted) {
        this.readyEntries = this.readyEntries.filter((other) => other !== queueEntry);
      }
      if (!claim) continue;
      const positions = idsOf({ first: claim.start, count: claim.end - claim.start });
      this.held = positions.map((position) => ({ id: queueEntry.ids.at(position), queueEntry }));
      this.heldSince = Date.now();
      break;
    }
    return this.held.shift();
  }

  /**
   * The commands of a queue entry that is not claimed singly all have the same prerequisites, so the first stands for
   * them.
   */
  private trackMore(queueEntry: OpenQueueEntry): void {
    const first = queueEntry.tracked;
    queueEntry.tracked = queueEntry.singly
      ? Math.min(queueEntry.ids.length, first + TRACKED_AT_ONCE)
      : queueEntry.ids.length;
    const isOpen = (position: number) => !this.hasAlreadyPassed(queueEntry, queueEntry.ids.at(position));
    const positions = queueEntry.singly
      ? idsOf({ first, count: queueEntry.tracked - first }).filter(isOpen)
      : [0];
    for (const position of positions) queueEntry.isWaiting[position] = 1;
    queueEntry.waiting += positions.length;
    for (const position of positions.reverse()) this.readiness.track(queueEntry.ids.at(position));
    this.forgetIfAllReady(queueEntry);
  }

  private onDecided(id: number, isReady: boolean): void {
    for (const queueEntry of this.waitingEntries) {
      const position = queueEntry.ids.positionOf(id);
      if (position === undefined || !queueEntry.isWaiting[position]) continue;
      if (!isReady) {
        for (const each of queueEntry.singly ? [id] : queueEntry.ids.spans.flatMap(idsOf)) {
          this.readiness.fail(each);
        }
        continue;
      }
      const rank = ({ returned, number }: OpenQueueEntry) => (returned ? -1 / number : number);
      if (queueEntry.singly) entryOf(this.readySingles, queueEntry, () => []).push(position);
      else this.readyEntries = [...this.readyEntries, queueEntry].sort((a, b) => rank(a) - rank(b));
      queueEntry.isWaiting[position] = 0;
      queueEntry.waiting--;
      this.forgetIfAllReady(queueEntry);
    }
  }

  private forgetIfAllReady(queueEntry: OpenQueueEntry): void {
    if (queueEntry.waiting <= 0 && queueEntry.tracked === queueEntry.ids.length) {
      this.waitingEntries.delete(queueEntry);
    }
  }

  /** A command that came back runs again, whatever this worker has heard of it. */
  private hasAlreadyPassed({ returned, forNewJobs }: OpenQueueEntry, id: number): boolean {
    return this.readiness.hasPassed(id) && !returned && !forNewJobs;
  }

  private claimSingle(queueEntry: OpenQueueEntry, positions: number[]): number | undefined {
    for (let position; (position = positions.pop()) !== undefined;) {
      const id = queueEntry.ids.at(position);
      if (this.hasAlreadyPassed(queueEntry, id)) continue;
      if (queueEntry.claimer.claimAt(position)) return id;
      // Another worker is going through the same list, so go on at another place in it.
      positions.push(...positions.splice(Math.random() * positions.length, 16));
    }
    this.readySingles.delete(queueEntry);
    return undefined;
  }
}
