import type { Problem } from '../common/errors.js';
import type { Quota } from '../plan/jobs.js';
import type { Ending, Receipt } from '../plan/types.js';
import type { Diagnostics } from '../settings/conflicts.js';
import type { Layer } from '../settings/layers.js';
import type { NodeSize } from '../settings/ranks.js';
import type { Given, Settings } from '../settings/table.js';

/** A job that another waits for. In a dry run its name stands in for the id. */
export interface Parent {
  id: string;
  array: boolean;
  /** One task of the array, from 0. */
  index?: number;
}

export interface JobRequest {
  name: string;
  script: string;
  /** A file, or for an array a folder. */
  output: string;
  cwd: string;
  settings: Settings;
  given: Given;
  array?: { count: number; throttle?: number };
  node?: string;
  /** The job has a worker on each of its nodes, and is to go on when one of them fails. */
  outlivesNodes?: boolean;
  afterok: Parent[];
  afterany: Parent[];
  delaySeconds?: number;
}

export type Answer =
  | { outcome: 'queued'; receipt: Receipt; remarks?: string }
  /** `unknown`: the job may have been queued. `passing`: it was not, but may be soon. */
  | { outcome: 'unknown' | 'passing' | 'quota' | 'array_too_large' | 'refused'; words: string };

/** A job to ask about. Without a receipt, it is looked up by its script. */
export interface JobQuery {
  number: number;
  name: string;
  script: string;
  cwd: string;
  user: string;
  array: boolean;
  tasks: unknown[];
  request: Pick<Settings, 'mem' | 'mem_per_cpu' | 'walltime'>;
  time: number;
  receipt?: Receipt;
}

export interface TaskReport {
  phase: 'pending' | 'running' | 'ending' | 'ended';
  ending?: Ending;
  waitReason?: string;
  endedAt?: number;
  /** It exited 0. */
  completed?: boolean;
}

/** Tasks by their index from 0. One that is not there has left the queue. */
export interface JobReport {
  receipt: Receipt;
  tasks: Map<number, TaskReport>;
}

export interface Capacity {
  arrays: { least: number; most: number };
  /** How soon after it ends a job may be forgotten. */
  memorySeconds: number;
  quotasOf(settings: Settings): Quota[];
}

export type OutsideState = 'open' | 'succeeded' | 'failed' | 'forgotten';

/** How job scripts are written for a scheduler. Pure, so that a dry run needs none. */
export interface Dialect {
  label: string;
  /** Compiled by the build. */
  template: object;
  /** The array index of the first task. */
  firstIndex: number;
  /** The worker's options that give it the job's id and index, as shell. */
  workerOptions(array: boolean): string;
  directives(request: JobRequest): string[];
  /** The value of `OUT` in templates, quoted for where it is used. */
  outputPattern(request: JobRequest): string;
  taskOutput(folder: string, index: number): string;
  taskId(jobId: string, index: number): string;
  /** What the scheduler wrote in a job's output about its end, which outlasts its own memory. */
  endingInOutput(tail: string): Ending | undefined;
  /** The nodes on which a job's output says that its worker has ended, or that have failed. */
  lostNodesInOutput?(tail: string): string[];
  /** How a job's output tells that the kernel killed a process for memory, which does not end the job. */
  readonly kernelKill?: RegExp;
  /** Settings, and run directories, that it cannot express. */
  validate(layer: Layer, diagnostics: Diagnostics): void;
  validateDirectory?(dir: string): Problem | undefined;
  /** What is assumed when the scheduler cannot be asked. */
  defaultCapacity: Capacity;
}

export interface Scheduler extends Dialect {
  /**
   * A job may never run, even under `afterany`, when its parent had ended before it was submitted or
   * left the queue without running.
   */
  losesOrphans?: boolean;
  /** A job that exited 0 may still have had a process killed, which only its output tells. */
  exitHidesKills?: boolean;
  /** How long after a job has left the queue the reason for its end may take to be known. */
  endingLagMs?: number;
  /** Throws unless jobs can be submitted from here. */
  requireTools(): Promise<void>;
  /** For this many tasks, of stages with these settings. */
  capacity(tasks: number, stages: Settings[]): Promise<Capacity>;
  submit(request: JobRequest): Promise<Answer>;
  /** Reports by our job number. Throws if the scheduler does not answer, which never means "finished". */
  query(jobs: JobQuery[]): Promise<Map<number, JobReport>>;
  /** With `only`, spares a job that has started since we looked, where the scheduler can. */
  cancel(ids: string[], cluster?: string, only?: 'pending'): Promise<void>;
  outsideStates(ids: string[]): Promise<Map<string, OutsideState>>;
  /** Fills in what only the site can decide, such as `partition=auto`. */
  applySiteDefaults?(settings: Settings): Promise<Settings>;
  /** The fewest GPUs with which the site would start such a job. */
  leastGpus?(settings: Settings): Promise<number>;
  /** The most megabytes with which the site would start such a job. */
  largestMemory?(settings: Settings): Promise<number | undefined>;
  /** The sizes of node that such a job might get, the most common first, or the very nodes that it will. Undefined if nobody says. */
  nodeSizes?(settings: Settings): Promise<NodeSize[] | undefined>;
  /** Why a stage could never start here, or not for now. What cannot be learnt is no problem. */
  check?(layers: Layer[]): Promise<Diagnostics>;
  limits?(): Promise<SiteLimits>;
}

/** The answer of `slurmrunner limits`. Null is no limit. */
export interface SiteLimits {
  partitions: {
    name: string;
    default: boolean;
    usable: boolean;
    nodes: number;
    idle_nodes: number;
    max_cpus: number;
    max_mem_mb: number;
    max_gpus: number;
    max_seconds: number | null;
  }[];
  /** Null without accounting. */
  accounts:
    | {
        name: string;
        default: boolean;
        partition: string | null;
        qos: string[];
        default_qos: string | null;
      }[]
    | null;
  limits: { scope: string; name: string; limit: string; used: number | null }[];
}
