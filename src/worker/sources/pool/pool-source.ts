import { unique } from '../../../common/collections.js';
import { RecordError } from '../../../common/errors.js';
import { type EndEntry, isFinalResult, passes } from '../../../record/formats/batch-journal.js';
import type { JobSpec, PoolSpec } from '../../../record/formats/job-spec.js';
import { links } from '../../../record/formats/links.js';
import { type Departure, workerName } from '../../../record/formats/worker-journal.js';
import { exists, existsInCache } from '../../../record/shared-files.js';
import { howManyFit } from '../../../settings/requests.js';
import { widthOf } from '../../attempt/drivers.js';
import type { Obstacle } from '../../attempt/recorder.js';
import type { Worker } from '../../attempt/worker.js';
import type { Readiness } from '../readiness.js';
import type { Source, Work } from '../source.js';
import { BrokenNodeWatch } from './broken-node.js';
import { News } from './news.js';
import { Packing } from './packing.js';
import { PoolRecorder, type Underway } from './pool-recorder.js';
import { Preparations } from './preparations.js';
import { type Item, type OpenEntry, Queue } from './queue.js';
import { ReconcileCalls } from './reconcile-calls.js';
import { Timing } from './timing.js';

const TICK_MS = 250;
/** Claimed commands that have not started after this long are given back. */
const HOLD_MS = 2000;
/** After this long without a tick the worker was frozen, and others may have given it up for dead. */
const FROZEN_MS = 2000;

type Leaving = Omit<Departure, 'type' | 'time'>;

/** Gives the commands that this worker claims from its pool's queue, until it has a reason to leave. */
export class PoolSource implements Source {
  readonly width: number;
  private readonly readiness: Readiness;
  private readonly queue: Queue;
  private readonly news: News;
  private readonly packing?: Packing;
  private readonly reconcileCalls: ReconcileCalls;
  private readonly nodeWatch: BrokenNodeWatch;
  private readonly timing: Timing;
  private readonly running = new Set<Item>();
  private readonly preparations: Preparations;
  /** By stage: why its commands cannot start here. */
  private readonly obstacles = new Map<number, Obstacle>();
  private readonly timer = setInterval(this.tick.bind(this), TICK_MS);
  private readonly sleepers: (() => void)[] = [];
  private leaving?: Leaving;
  private lastTick = 0;
  private lastAskedIfDismissed = 0;
  private allPassed = true;

  /** None, if the pool has closed. */
  static async join(worker: Worker, job: JobSpec, pool: PoolSpec): Promise<Source[]> {
    const paths = worker.paths.pool(pool.number);
    if (links.read(paths.queueEntry(1), true) === undefined) {
      throw new Error("a dry run's pool has no queue yet. To run it: slurmrunner resume");
    }
    // Under `--here`, even its first command must end in time.
    if (job.settings.scheduler === 'here') await worker.job.refresh();
    else void worker.job.refresh();
    const recorder = exists(paths.closed) ? undefined : await PoolRecorder.open(worker, job);
    return recorder ? [new PoolSource(worker, job, pool, recorder)] : [];
  }

  private constructor(
    private readonly worker: Worker,
    private readonly job: JobSpec,
    private readonly pool: PoolSpec,
    private readonly recorder: PoolRecorder,
  ) {
    const { paths, node, stop } = worker;
    this.width = widthOf(job);
    this.timing = new Timing(worker.job, job.settings);
    this.queue = new Queue(paths.pool(pool.number), recorder.name, { ...job, pool }, worker);
    this.readiness = this.queue.readiness;
    this.reconcileCalls = new ReconcileCalls(paths.dir, paths.pool(pool.number), pool.reconcileSeconds, stop);
    this.preparations = new Preparations(worker, recorder.log, () => {
      if (this.news.hasSiblings) recorder.notePreparing();
    });
    this.nodeWatch = new BrokenNodeWatch(node, job.settings.worker_idle * 1000);
    this.news = new News(worker, { ...job, pool }, recorder.name, this.queue, this.nodeWatch);
    this.packing = worker.shares && new Packing(worker.shares, this.queue, worker.index);
    this.tick();
  }

  async next(): Promise<Work | undefined> {
    for (;;) {
      if (this.wasFrozen || this.hasLostRun) this.tick();
      if (!this.worker.mayStart(this.job)) {
        this.leaving ??= {
          why: this.worker.stop.aborted ? 'signal' : this.worker.isOutOfTime ? 'walltime' : 'done',
        };
      }
      if (this.leaving) return undefined;
      const item = this.take() ?? (this.hearNews() ? this.take() : undefined);
      if (item) return this.workOf(item);
      if (this.running.size === 0 && !this.doubtsNode) this.leaving ??= this.reasonToLeave();
      if (this.leaving) this.wake();
      else await new Promise<void>((resolve) => this.sleepers.push(resolve));
    }
  }

  async close(): Promise<boolean> {
    const { worker, queue, readiness, reconcileCalls, nodeWatch, leaving = { why: 'done' } } = this;
    clearInterval(this.timer);
    if (!this.hasLostRun) queue.giveBack();
    if (leaving.why === 'broken') {
      // An ignored failure has passed, so what follows it may have begun.
      const failed = nodeWatch.quickFailures.filter(({ id }) => !readiness.hasPassed(id));
      queue.giveBack(failed, { notOn: worker.node });
    }
    await this.preparations.tearDown();
    this.recorder.close(worker.stop.aborted ? { why: 'signal' } : leaving);

    // The first to find the queue empty has the workers cancelled that are still pending.
    if (leaving.why === 'done') reconcileCalls.once(`done.${queue.queueEntries}`);
    else if (leaving.why !== 'idle' && leaving.why !== 'dismissed') reconcileCalls.soon();
    await reconcileCalls.finished();
    return this.allPassed && this.obstacles.size === 0;
  }

  private take(): Item | undefined {
    const hasWork = this.queue.isHolding || this.queue.ready.length > 0;
    if (hasWork && Date.now() - this.lastAskedIfDismissed > TICK_MS) this.heedDismissal(true);
    if (this.doubtsNode || this.leaving || this.worker.shares?.free.isFull) return undefined;
    const { packing, worker } = this;
    const atOnce = (entry: OpenEntry) =>
      packing && worker.shares ? howManyFit(packing.shareOf(entry), worker.shares.free.room) : this.width;
    const item = this.queue.take({
      mayStart: (entry) =>
        this.isMeantForUs(entry) && this.hasTimeFor(entry) && !this.wouldJoinSuspect(entry),
      claimSize: (entry, left) =>
        (entry.suspect ?? entry.forFreshWorker)
          ? 1
          : this.timing.durations.claimSize(entry.stage, left, atOnce(entry), this.pool.size),
      withRoom: (entries) => packing?.withRoom(entries) ?? entries,
    });
    // If it was frozen since it last asked, the pool may have closed, and then its claim proves nothing.
    const mayHaveClosed = item !== undefined && Date.now() - this.lastAskedIfDismissed > 2 * TICK_MS;
    if (!mayHaveClosed || !exists(worker.paths.pool(this.pool.number).closed)) return item;
    this.leaving = { why: 'dismissed' };
    return undefined;
  }

  /** A pool of one has no other node to compare with. */
  private get doubtsNode(): boolean {
    return this.nodeWatch.isInDoubt && this.pool.size > 1;
  }

  /** Its run was moved or removed. Claims at the old path would not be seen by the others. */
  private get hasLostRun(): boolean {
    return !existsInCache(this.worker.paths.manifest);
  }

  private get wasFrozen(): boolean {
    return Date.now() - this.lastTick > FROZEN_MS;
  }

  private isMeantForUs({ stage, notOn, forNewJobs, fromJob, request }: OpenEntry): boolean {
    if (request && this.worker.shares?.holds(request) === false) return false;
    return (
      !this.obstacles.has(stage) && notOn !== this.worker.node && !(forNewJobs && this.job.number < fromJob)
    );
  }

  private hasTimeFor(entry: OpenEntry): boolean {
    return this.timing.hasTimeFor(entry, this.running.size > 0);
  }

  private wouldJoinSuspect({ suspect }: OpenEntry): boolean {
    return suspect === true && [...this.running].some(({ entry }) => entry.suspect);
  }

  /** Reads what others have done, if it is time for that. Says whether it did. */
  private hearNews(): boolean {
    const wouldLeave = this.running.size === 0 && this.reasonToLeave() !== undefined;
    const readyBefore = this.queue.ready.length;
    if (this.doubtsNode) this.news.noteActivity();
    try {
      if (!this.news.read(wouldLeave && !this.doubtsNode, this.doubtsNode)) return false;
    } catch (error) {
      // News can wait for the file server to recover, and the running commands need not die of it.
      if (error instanceof RecordError && this.running.size > 0) return false;
      throw error;
    }
    if (this.queue.ready.length > readyBefore && this.timing.isPastIdleTime) this.reconcileCalls.soon();
    if (this.doubtsNode && this.nodeWatch.isBroken()) {
      const suspects = this.nodeWatch.quickFailures.map(({ id }) => id);
      const detail = `${suspects.length} commands in a row failed at once on ${this.worker.node}, while they succeed elsewhere`;
      this.leaving ??= { why: 'broken', detail, suspects };
    }
    return true;
  }

  /** For a worker that runs nothing, and has found nothing to start. */
  private reasonToLeave(): Leaving | undefined {
    // The job holds this node for as long as any of its workers is busy, and nothing would bring this one back.
    if (this.news.isSiblingBusy) return undefined;
    const ready = this.queue.ready.filter((entry) => this.isMeantForUs(entry));
    if (ready.some((entry) => !this.hasTimeFor(entry))) {
      // What the workers on other nodes have just begun takes a moment to show.
      return this.news.hasSiblings && this.timing.isFresh ? undefined : { why: 'walltime' };
    }
    const [obstacle] = this.obstacles.values();
    if (obstacle && ready.length === 0) return { ...obstacle, why: 'setup' };
    if (ready.length === 0 && !this.readiness.isAwaiting && !this.expectsMore) return { why: 'done' };
    return this.timing.hasIdledEnough(this.news.siblingBusyAt) ? { why: 'idle' } : undefined;
  }

  /** The plan may still grow. A worker that cannot call `reconcile` makes way for the follow-up job. */
  private get expectsMore(): boolean {
    return this.pool.reconcileSeconds !== undefined && this.worker.notices.isGrowing;
  }

  private workOf(item: Item): Work {
    const { recorder } = this;
    const { id, entry } = item;
    const { spec } = entry;
    const underway: Underway = {
      origin: { lot: entry.number, fromJob: entry.fromJob, isFirst: this.timing.isFresh || undefined },
    };
    let began = Date.now();
    this.running.add(item);
    recorder.underway.set(id, underway);

    const prepare = async (slot: number) => {
      const prepared = await this.preparations.of(spec, slot, () => this.unfinishedStages());
      began = Date.now();
      if (!('why' in prepared)) return prepared;
      this.obstacles.set(spec.stage, prepared);
      if (prepared.why === 'unhealthy') this.leaving ??= { ...prepared, why: 'unhealthy' };
      return undefined;
    };
    const done = () => {
      this.running.delete(item);
      recorder.underway.delete(id);
      const { last } = underway;
      if (!last) this.queue.giveBack([item]);
      else if (last.type === 'not_started' || (last.type === 'end' && last.isStopped)) {
        this.readiness.fail(id);
      } else if (last.type === 'end' && isFinalResult(last)) this.learnFrom(item, last, Date.now() - began);
      this.wake();
    };
    const command = this.worker.plan.command(id);
    // At once, before another slot chooses its command.
    const allotment = this.worker.shares?.allot(command, spec);
    this.packing?.noteStart(entry);
    return { commands: [command], spec, recorder, allot: allotment && (() => allotment), prepare, done };
  }

  /** Those of which this worker may yet run a command. */
  private unfinishedStages(): JobSpec[] {
    const queueEntries = [...this.queue.ready, ...[...this.running].map(({ entry }) => entry)];
    return unique([...queueEntries, ...this.queue.waiting].map(({ spec }) => spec));
  }

  private learnFrom(item: Item, end: EndEntry, milliseconds: number): void {
    const readyBefore = this.queue.ready.length;
    this.allPassed &&= passes(end);
    this.timing.noteEnd(item.entry.stage, milliseconds);
    this.nodeWatch.noteOwn(item, end.outcome === 'failed', milliseconds);
    this.news.hear(end);
    this.news.noteActivity();
    const notices = this.worker.notices.refresh();
    // A failure may have ended the hope for a list.
    if (notices.isAwaited(item.id) || notices.isWithdrawn(item.id) || (notices.isGrowing && !passes(end))) {
      this.reconcileCalls.forGrowth(this.recorder.flush());
    }
    // Workers may have left while the barrier was closed.
    if (this.queue.ready.length > readyBefore && this.timing.isPastIdleTime) this.reconcileCalls.soon();
  }

  /** A closed pool has no claims left, so all its commands would seem free. */
  private heedDismissal(afresh: boolean): void {
    if (afresh) this.lastAskedIfDismissed = Date.now();
    const paths = this.worker.paths.pool(this.pool.number);
    const dismissal = paths.dismissal(workerName(this.job.number, this.worker.index));
    // A pool closes only when the scheduler says that all its workers have ended, which a frozen one may have missed.
    const isClosed = (this.wasFrozen ? exists : existsInCache)(paths.closed);
    if (isClosed || (afresh ? exists : existsInCache)(dismissal)) this.leaving ??= { why: 'dismissed' };
  }

  private tick(): void {
    const { queue } = this;
    if (this.hasLostRun) {
      this.leaving ??= { why: 'dismissed', detail: 'its run was moved while it worked' };
      this.wake();
      return;
    }
    const { notices } = this.worker;
    const [known, wasGrowing] = [queue.queueEntries, notices.isGrowing];
    // The notice first: it stops promising more only when all is in the queue.
    if (wasGrowing || this.lastTick === 0) notices.refresh();
    queue.readNewEntries(this.wasFrozen || wasGrowing);
    if (queue.queueEntries > known) for (const id of notices.refresh(0).withdrawnIds) this.readiness.fail(id);
    this.heedDismissal(this.wasFrozen);
    this.lastTick = Date.now();
    if (queue.isHolding && (this.leaving ?? Date.now() - queue.heldSince > HOLD_MS)) {
      for (const { entry } of this.running) this.timing.durations.forget(entry.stage);
      queue.giveBack();
      // The others may have found the queue empty, and left.
      if (!this.leaving) this.reconcileCalls.soon();
    }
    this.reconcileCalls.regularly();
    this.wake();
  }

  private wake(): void {
    for (const resolve of this.sleepers.splice(0)) resolve();
  }
}
