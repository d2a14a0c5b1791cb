// What a pool's worker hears of the others' work: new queue entries, its peers' results, and those of batches.
import { type BatchEntry, isFinalResult, passes } from '../../../record/formats/batch-journal.js';
import type { JobSpec, PoolSpec } from '../../../record/formats/job-spec.js';
import type { Worker } from '../../attempt/worker.js';
import { BatchResults } from '../batch-results.js';
import type { BrokenNodeWatch } from './broken-node.js';
import { LookSchedule } from './look-schedule.js';
import { Peers } from './peers.js';
import type { Queue } from './queue.js';

/** Stops are rare, and many idle workers must not load the file server. */
const NOTICE_MS = 30_000;

export class News {
  private readonly peers: Peers;
  private readonly batchResults: BatchResults;
  private readonly looks = new LookSchedule();
  /** There are workers on other nodes of this job. */
  readonly hasSiblings: boolean;
  /** At the last look, one of those was at work. */
  isSiblingBusy = false;
  /** When that was last so. */
  siblingBusyAt = 0;

  constructor(
    private readonly worker: Worker,
    job: JobSpec & { pool: PoolSpec },
    ownFile: string,
    private readonly queue: Queue,
    nodeWatch: BrokenNodeWatch,
  ) {
    this.hasSiblings = (job.pool.workersPerTask ?? 1) > 1;
    const specs = job.pool.stages.map((stage) => ({ ...job, ...stage }));
    this.batchResults = new BatchResults(worker, specs, queue.readiness);
    this.peers = new Peers(worker.paths, job.pool.seen, ownFile, (entry, node, epoch) => {
      if (worker.epochs.counts(entry.command, epoch)) this.hear(entry);
      nodeWatch.hear(entry, node);
      this.learnSize(entry);
    });
  }

  noteActivity(): void {
    this.looks.noteActivity();
  }

  /** Looks if it is time for that, or if the worker `must` know all. Says whether it did. */
  read(must: boolean, wantsAllPeers: boolean): boolean {
    return this.looks.whenItIsTime(must, (kind) => {
      const { queue, peers } = this;
      const { readiness } = queue;
      this.isSiblingBusy = this.hasSiblings && peers.isAnyBusyIn(this.worker.jobId);
      if (this.isSiblingBusy) this.siblingBusyAt = Date.now();
      queue.readNewEntries(true);
      if (!readiness.isAwaiting && !wantsAllPeers && this.learningSpecs.length === 0) return;
      this.hearOfStops();
      if (kind === 'thorough') peers.readAll();
      else peers.readBriefly((id) => readiness.isAwaited(id));
      this.batchResults.learnAwaited((id) => queue.serves(id), kind === 'thorough' ? Infinity : 1);
    });
  }

  hear(entry: BatchEntry): void {
    if (entry.type !== 'end') return;
    if (passes(entry)) this.queue.readiness.pass(entry.command);
    else if (isFinalResult(entry)) this.queue.readiness.fail(entry.command);
  }

  /** Nothing need wait for a stopped command. If its gather gets ready later, a worker is sent for that. */
  private hearOfStops(): void {
    const [notices, { readiness }] = [this.worker.notices.refresh(NOTICE_MS), this.queue];
    for (const span of notices.clearedSpans) readiness.passAll(span);
    for (const id of notices.forbiddenIds) readiness.fail(id);
  }

  /** The stages under `mem=auto` of which it has seen few results. */
  private get learningSpecs(): JobSpec[] {
    const { shares } = this.worker;
    return this.queue.ready.flatMap(({ request, spec }) =>
      request?.isGuess && shares?.isLearning(spec) ? spec : [],
    );
  }

  private learnSize(entry: BatchEntry): void {
    const specs = entry.type === 'end' && this.worker.shares ? this.learningSpecs : [];
    if (entry.type !== 'end' || specs.length === 0 || !this.queue.serves(entry.command)) return;
    const command = this.worker.plan.command(entry.command);
    const spec = specs.find(({ stage }) => stage === command.stage);
    if (spec) this.worker.shares?.learn(entry, command, spec);
  }
}
