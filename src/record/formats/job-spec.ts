import type { Span } from '../../common/collections.js';
import type { StageOrder } from '../../plan/prerequisites.js';
import type { JobTask, PoolJob } from '../../plan/types.js';
import type { Digests } from '../../results/trace.js';
import type { NodeSize } from '../../settings/ranks.js';
import type { Sizing } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import { replaceFile } from '../files.js';
import { type NamedJob, RunPaths } from '../paths.js';
import { readJson } from '../shared-files.js';
import type { Invalidation } from './ledger-entries.js';

/** What a worker must know of a stage. */
export interface StageSpec {
  stage: number;
  order: StageOrder;
  /** The commands of each stage in `order.after`. */
  after: { stage: number; commands: Span }[];
  mayAbort: boolean;
  settings: Settings;
  /** Shell that loads modules and the like, for when the job's script has not run it. */
  prologue: string;
  /** Where commands state their needs. */
  sizing?: Sizing;
  /** The submitter's variables that the stage's commands name. */
  shellVariables?: Digests;
}

/** All that a worker needs to know about its job, so that it never reads the whole plan. */
export interface JobSpec extends NamedJob, StageSpec {
  revision: number;
  cwd: string;
  /** The run is one of `update`, whose commands are observed unless their settings say otherwise. */
  isOfUpdate?: boolean;
  /** The ledger's, when the job was written. */
  invalidations: Invalidation[];
  /** The commands that had passed when the job was written, as ranges. Only in a run with pools, invalidations or stops. */
  passed?: string;
  pool?: PoolSpec;
  tasks: JobTask[];
  /** The scheduler's array index of the first task. */
  firstIndex: number;
  /** A prerequisite's failure under an older job may have been redone since, on a node whose files lag. */
  oldestCurrentJob: number;
}

export interface PoolSpec {
  number: number;
  /** How many workers it may have at once, on all its jobs' nodes. */
  size: number;
  workersPerTask?: PoolJob['workersPerTask'];
  /** By node, where they may have less than the stages' `room`. */
  workerRooms?: NodeSize[];
  stages: StageSpec[];
  /** The commands that had failed or were blocked when the job was written, as ranges. */
  failed: string;
  /** How many entries of each worker's journal file `passed` takes account of. Null is all that it will ever have. */
  seen: Record<string, number | null>;
  /** How often one of the workers calls `reconcile`. Never, if their memory has no room for that. */
  reconcileSeconds?: number;
}

export function writeJobSpec(paths: RunPaths, order: JobSpec): void {
  replaceFile(paths.jobSpec(order.number), JSON.stringify(order));
}

export function readJobSpec(dir: string, job: number): JobSpec {
  return readJson(new RunPaths(dir, 0).jobSpec(job)) as JobSpec;
}
