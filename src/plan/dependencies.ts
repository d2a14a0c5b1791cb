import { byId, entryOf, groupBy, unique } from '../common/collections.js';
import { prerequisitesOf, type StageOrder } from './prerequisites.js';
import type { Plan } from './types.js';

/** A job, or one task of an array. */
export interface JobRef {
  job: number;
  index?: number;
}

export interface Parents {
  afterok: JobRef[];
  afterany: JobRef[];
}

/** A job that is queued or about to be, with the tasks that have yet to end. */
export interface OpenJob {
  number: number;
  stage: number;
  array: boolean;
  /** Nothing in it has failed so far, so it may still exit 0. */
  clean: boolean;
  tasks: { batch: number; index: number }[];
}

/** Naming more of an array's tasks than this is no better than naming the array. */
const MOST_TASKS_NAMED = 100;

/** Knows which open jobs hold which batches, and so what a new job must wait for. */
export class OpenJobs {
  /** A stage's jobs, less those that another of them waits for. Of a serial stage, that is only the last. */
  private readonly lastOfStage = new Map<number, Map<number, OpenJob>>();
  private readonly byBatch = new Map<number, { job: OpenJob; index: number }[]>();

  constructor(
    private readonly plan: Plan,
    private readonly orders: StageOrder[],
  ) {}

  /** `afterok` are the jobs that it is known to wait for. */
  add(job: OpenJob, afterok: JobRef[] = []): void {
    const last = entryOf(this.lastOfStage, job.stage, () => new Map<number, OpenJob>()).set(job.number, job);
    for (const parent of afterok) if (parent.index === undefined) last.delete(parent.job);
    for (const { batch, index } of job.tasks) entryOf(this.byBatch, batch, () => []).push({ job, index });
  }

  /**
   * `afterok` lets the scheduler drop the job when a parent fails, which is right only if every command
   * needs all of that parent. Elsewhere it is `afterany`, and the worker's check decides.
   */
  parentsOf(stage: number, batches: { batch: number; commands: number[] }[]): Parents {
    const { plan } = this;
    const order = byId(this.orders, stage);
    const ids =
      order.after.length > 0 || order.serial ? batches.flatMap((unassigned) => unassigned.commands) : [];
    const needs = ids.map((id) => prerequisitesOf(byId(plan.commands, id), order));
    const parents: Parents = { afterok: [], afterany: [] };
    const listFor = (job: OpenJob, isRequired: boolean) =>
      isRequired && job.clean ? parents.afterok : parents.afterany;

    // Most commands have the very same list.
    const needing = new Map<number, number>();
    for (const [stages, alike] of groupBy(needs, (each) => each.stages)) {
      for (const id of stages) needing.set(id, (needing.get(id) ?? 0) + alike.length);
    }
    for (const id of order.after.filter((each) => needing.has(each))) {
      for (const job of this.lastOfStage.get(id)?.values() ?? []) {
        listFor(job, needing.get(id) === ids.length).push({ job: job.number });
      }
    }

    const batchOf = (id: number) => byId(plan.commands, id).batch;
    const requiredBatches = new Map<number, boolean>();
    for (const id of needs[0]?.retried ?? []) requiredBatches.set(batchOf(id), false);
    for (const group of unique(needs.flatMap(({ groups }) => groups))) {
      for (const batch of byId(plan.groups, group).map(batchOf)) {
        requiredBatches.set(batch, ids.length === 1 && byId(plan.batches, batch).commands.count === 1);
      }
    }
    for (const id of needs.flatMap(({ earlier }) => earlier)) requiredBatches.set(batchOf(id), true);
    // An earlier job may still be at work on the batch's other commands.
    for (const { batch } of batches) requiredBatches.set(batch, false);

    const tasks = [...requiredBatches].flatMap(([batch, isRequired]) =>
      (this.byBatch.get(batch) ?? []).map((holder) => ({ ...holder, isRequired })),
    );
    for (const [job, named] of groupBy(tasks, (task) => task.job)) {
      if (needing.has(job.stage)) continue;
      if (job.array && named.length <= MOST_TASKS_NAMED && named.length < job.tasks.length) {
        for (const { index, isRequired } of named) listFor(job, isRequired).push({ job: job.number, index });
      } else {
        listFor(job, !job.array && named.every(({ isRequired }) => isRequired)).push({ job: job.number });
      }
    }
    return parents;
  }
}

/** A job names about this many before it, so that cancelling some of those by hand does not release it early. */
const CHAIN_MEMORY = 100;

/** Keeps a run to `max_concurrent` batches: each job waits for those before it in the chains that it takes. */
export class Chains {
  private readonly earlier = new Map<number, JobRef[]>();
  private next = 0;

  constructor(
    private readonly width: number,
    private readonly alreadyOpen: JobRef[],
  ) {}

  take(job: number, tasks: number): { throttle: number; after: JobRef[] } {
    const throttle = Math.min(tasks, this.width);
    const depth = Math.ceil(CHAIN_MEMORY / throttle);
    const own = { job };
    const after = new Set<JobRef>();
    for (let taken = 0; taken < throttle; taken++) {
      const chain = entryOf(this.earlier, this.next++ % this.width, () => []);
      for (const ref of chain.length < depth ? [...this.alreadyOpen, ...chain] : chain.slice(-depth)) {
        after.add(ref);
      }
      chain.push(own);
    }
    return { throttle, after: [...after] };
  }
}
