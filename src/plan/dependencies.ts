import { byId, entryOf, groupBy, unique } from '../common/collections.js';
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
  private readonly lastOfStage = new Map<number, Set<OpenJob>>();
  private readonly byBatch = new Map<number, { job: OpenJob; index: number }[]>();

  constructor(private readonly plan: Plan) {}

  add(job: OpenJob): void {
    const last = entryOf(this.lastOfStage, job.stage, () => new Set<OpenJob>()).add(job);
    const [first] = job.tasks;
    if (first && byId(this.plan.stages, job.stage).given.serial) {
      for (const before of this.byBatch.get(first.batch - 1) ?? [])
        if (!before.job.array) last.delete(before.job);
    }
    for (const { batch, index } of job.tasks) entryOf(this.byBatch, batch, () => []).push({ job, index });
  }

  /**
   * `afterok` lets the scheduler drop the job when a parent fails, which is right only if every command
   * needs all of that parent. Elsewhere it is `afterany`, and the worker's check decides.
   */
  parentsOf(stageId: number, batches: { batch: number; commands: number[] }[], serial: boolean): Parents {
    const stage = byId(this.plan.stages, stageId);
    const commands = stage.after.length > 0 ? batches.flatMap((due) => due.commands) : [];
    const narrowed = commands.flatMap((id) => byId(this.plan.commands, id).needs ?? []);
    const neededBy = groupBy(
      narrowed.flatMap(({ stages }) => stages),
      (id) => id,
    );
    const parents: Parents = { afterok: [], afterany: [] };
    const listFor = (job: OpenJob, vital: boolean) =>
      vital && job.clean ? parents.afterok : parents.afterany;

    const whole = new Set<number>();
    for (const id of stage.after) {
      const needing = commands.length - narrowed.length + (neededBy.get(id)?.length ?? 0);
      if (needing === 0) continue;
      whole.add(id);
      for (const job of this.lastOfStage.get(id) ?? []) {
        listFor(job, needing === commands.length).push({ job: job.number });
      }
    }

    const members = unique(narrowed.flatMap(({ groups }) => groups)).flatMap((group) =>
      byId(this.plan.groups, group),
    );
    const vitalByBatch = new Map<number, boolean>();
    for (const batch of members.map((id) => byId(this.plan.commands, id).batch)) {
      vitalByBatch.set(batch, commands.length === 1 && byId(this.plan.batches, batch).commands.count === 1);
    }
    for (const { batch } of batches) {
      if (serial && batch > stage.batches.first) vitalByBatch.set(batch - 1, true);
      // An earlier job may still be at work on the batch's other commands.
      vitalByBatch.set(batch, false);
    }

    const tasks = [...vitalByBatch].flatMap(([batch, vital]) =>
      (this.byBatch.get(batch) ?? []).map((holder) => ({ ...holder, vital })),
    );
    for (const [job, named] of groupBy(tasks, (task) => task.job)) {
      if (whole.has(job.stage)) continue;
      if (job.array && named.length <= MOST_TASKS_NAMED && named.length < job.tasks.length) {
        for (const { index, vital } of named) listFor(job, vital).push({ job: job.number, index });
      } else {
        listFor(job, !job.array && named.every(({ vital }) => vital)).push({ job: job.number });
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
