// Lets the commands of a worker's batches wait for their prerequisites. A local run has all its jobs in one worker.
import { byId, IdList } from '../../common/collections.js';
import { eventually } from '../../common/time.js';
import type { Command } from '../../plan/types.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import { pooledSince } from '../../record/formats/queue-entries.js';
import { driverFor } from '../attempt/drivers.js';
import type { Worker } from '../attempt/worker.js';
import { BatchResults } from './batch-results.js';
import { Readiness } from './readiness.js';

export class BatchOrder {
  readonly readiness: Readiness;
  private readonly results: BatchResults;
  /** By batch: the commands of it that are this worker's, if not all. */
  private readonly own = new Map<number, IdList | undefined>();
  private readonly isPooled: (id: number) => boolean;
  private readonly decisions = new Map<number, (isReady: boolean) => void>();
  private readonly startedAt = Date.now();

  constructor(
    private readonly worker: Worker,
    private readonly specs: JobSpec[],
  ) {
    const { plan, paths } = worker;
    const driven = new Set(specs.flatMap(({ stage, settings }) => (driverFor(settings) ? stage : [])));
    this.readiness = new Readiness(plan, byId(specs, 1), {
      onDecided: (id, isReady) => {
        this.decisions.get(id)?.(isReady);
        this.decisions.delete(id);
      },
      onAwaited: (id) => void this.lookUp(id),
      onStagePassed: (stage) => this.results.markStage(stage),
      isOrderedElsewhere: (id, earlier) => {
        const other = plan.command(earlier);
        return driven.has(other.stage) && other.batch === plan.command(id).batch && this.isOwn(other);
      },
    });
    this.results = new BatchResults(worker, specs, this.readiness);
    this.isPooled = pooledSince(paths, byId(specs, 1).number);
    for (const spec of specs) this.readiness.addStage(spec);
    for (const { batch, commands } of specs.flatMap(({ tasks }) => tasks)) {
      this.own.set(batch, commands === undefined ? undefined : new IdList(commands));
    }
  }

  isOwn({ id, batch }: Command): boolean {
    return this.own.has(batch) && (this.own.get(batch)?.has(id) ?? true) && !this.isPooled(id);
  }

  /** Whether all its prerequisites passed. */
  whenDecided({ id }: Command): Promise<boolean> {
    return new Promise((resolve) => {
      this.decisions.set(id, resolve);
      this.readiness.track(id);
    });
  }

  /** Its job has ended, so this waits only for a slow file system, and only while the record has no answer. */
  private async lookUp(id: number): Promise<void> {
    // Not within the call of the readiness, which one batch after another would nest too deeply.
    await Promise.resolve();
    if (this.readiness.isDecided(id) || this.isOwn(this.worker.plan.command(id))) return;
    const deadline = this.startedAt + byId(this.specs, 1).settings.file_system_delay * 1000;
    const isAnswered = () => !this.results.learn(id) || this.worker.notices.refresh().isForbidden(id);
    await eventually(isAnswered, deadline - Date.now(), this.worker.stop);
    this.readiness.fail(id);
  }
}
