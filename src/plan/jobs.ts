import { byId, groupBy, sum } from '../common/collections.js';
import type { RetryLevel } from '../settings/requests.js';
import type { Settings } from '../settings/table.js';
import { Chains, type OpenJob, OpenJobs, type Parents } from './dependencies.js';
import type { JobSize } from './job-size.js';
import type { StageOrder } from './prerequisites.js';
import type { Plan, PoolJob } from './types.js';

const MOST_SEPARATE_JOBS = 10;
/** An array's outputs share a folder. */
const LARGEST_ARRAY = 4000;
/** Slurm takes 128 KiB of dependencies. A job with more parents waits until some have ended. */
export const MOST_PARENTS = 5000;

/** The commands of one batch that need a job. */
export interface UnassignedBatch {
  batch: number;
  commands: number[];
  retryLevel: RetryLevel;
  size?: JobSize;
}

/** How many more tasks may be submitted. Quotas of the same name are one quota. */
export interface Quota {
  name: string;
  room: number;
}

export interface PlannedJob extends Parents {
  number: number;
  stage: number;
  retryLevel: RetryLevel;
  batches: UnassignedBatch[];
  array: boolean;
  throttle?: number;
  /** Where its commands state their needs. */
  size?: JobSize;
  /** Then `batches` has an empty entry for each worker. */
  pool?: PoolJob;
}

export interface PlanningInput {
  firstNumber: number;
  open: OpenJob[];
  orders: StageOrder[];
  /** The sizes of array that the scheduler takes. */
  arrays: { least: number; most: number };
  settingsOf: (stage: number) => Settings;
  quotasOf: (stage: number) => Quota[];
}

/** Packs batches into jobs, parents first, and stops at the first that does not fit. */
export function planJobs(plan: Plan, batches: UnassignedBatch[], planningInput: PlanningInput): PlannedJob[] {
  const { firstNumber, open, orders, settingsOf, quotasOf } = planningInput;
  const batchesByStage = groupBy(batches, ({ batch }) => byId(plan.batches, batch).stage);
  const openJobs = new OpenJobs(plan, orders);
  for (const job of open) openJobs.add(job);
  const chains = chainsFor(batches, planningInput);
  const used = new Map<string, number>();
  const jobs: PlannedJob[] = [];

  for (const stage of plan.order) {
    const settings = settingsOf(stage);
    const quotas = batchesByStage.has(stage) ? quotasOf(stage) : [];
    for (const alike of groupAlike(batchesByStage.get(stage) ?? [], settings)) {
      const { size: jobSize } = byId(alike, 1);
      const isArray = settings.array ?? (jobSize && alike.length > 1 ? true : undefined);
      const size = arraySize({ ...settings, array: isArray }, alike.length, planningInput);
      for (let start = 0; start < alike.length;) {
        const room = Math.min(size ?? 1, ...quotas.map(({ name, room }) => room - (used.get(name) ?? 0)));
        const taken = alike.slice(start, start + Math.max(room, 0));
        const parents = openJobs.parentsOf(stage, taken);
        if (taken.length === 0 || parents.afterok.length + parents.afterany.length > MOST_PARENTS) {
          return jobs;
        }

        const number = firstNumber + jobs.length;
        const array = size !== undefined && taken.length >= planningInput.arrays.least;
        const job = {
          number,
          stage,
          retryLevel: byId(taken, 1).retryLevel,
          batches: taken,
          size: byId(taken, 1).size,
          array,
          ...parents,
        };
        jobs.push(chains ? inChains(job, chains) : job);
        const tasks = taken.map(({ batch }, index) => ({ batch, index }));
        openJobs.add({ number, stage, array, clean: true, tasks }, parents.afterok);
        for (const { name } of quotas) used.set(name, (used.get(name) ?? 0) + taken.length);
        start += taken.length;
      }
    }
  }
  return jobs;
}

/** Batches that can be one array. Serial ones stay as they are, since their order matters. */
function groupAlike(batches: UnassignedBatch[], { serial }: Settings): UnassignedBatch[][] {
  return [
    ...groupBy(batches, ({ retryLevel, size }) => serial || JSON.stringify([retryLevel, size])).values(),
  ];
}

/** Undefined for a job of its own for each batch. */
export function arraySize(
  settings: Settings,
  batches: number,
  { arrays }: PlanningInput,
): number | undefined {
  if (settings.scheduler === 'local') return Infinity;
  const possible = arrays.most >= arrays.least && !settings.serial && settings.nodelist.length <= 1;
  return possible && (settings.array ?? batches > MOST_SEPARATE_JOBS)
    ? Math.min(arrays.most, LARGEST_ARRAY)
    : undefined;
}

function chainsFor(batches: UnassignedBatch[], { open, settingsOf }: PlanningInput): Chains | undefined {
  const { max_concurrent, scheduler } = settingsOf(1);
  const tasks = batches.length + sum(open, (job) => job.tasks.length);
  if (scheduler === 'local' || max_concurrent === 0 || tasks <= max_concurrent) return undefined;
  return new Chains(
    max_concurrent,
    open.map(({ number }) => ({ job: number })),
  );
}

/** Only `afterany` here: a job dropped for a failed parent would free its chains while they are still in use. */
function inChains(job: PlannedJob, chains: Chains): PlannedJob {
  const { throttle, after } = chains.take(job.number, job.batches.length);
  const refs = new Map(
    [...job.afterok, ...job.afterany, ...after].map((ref) => [`${ref.job} ${ref.index}`, ref]),
  );
  return {
    ...job,
    throttle: throttle < job.batches.length ? throttle : undefined,
    afterok: [],
    afterany: [...refs.values()],
  };
}

/** Where a job that is dropped takes even its `afterany` dependants along, none may be dropped. */
export function withoutAfterok(job: PlannedJob): PlannedJob {
  return { ...job, afterok: [], afterany: [...job.afterok, ...job.afterany] };
}

/** The smallest `commands_per_node` at which stages of these sizes take no more than `room` tasks. */
export function batchSizeThatFits(stageSizes: number[], room: number): number | undefined {
  if (stageSizes.length > room) return undefined;
  let [low, high] = [1, sum(stageSizes, (size) => size)];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (sum(stageSizes, (size) => Math.ceil(size / middle)) <= room) high = middle;
    else low = middle + 1;
  }
  return low;
}
