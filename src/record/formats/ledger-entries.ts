// What the ledger can say. `ledger.ts` reads and writes it.
import type { ProcessId } from '../../common/processes.js';
import type { JobSize } from '../../plan/job-size.js';
import { type SizingFacts } from '../../plan/sizes.js';
import type { JobTask, PoolJob, Receipt } from '../../plan/types.js';
import { type Layer } from '../../settings/layers.js';
import type { RetryLevel, Room } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import type { NamedJob } from '../paths.js';
import { type StopEntry } from './stops.js';

export interface JobIntent extends NamedJob {
  /** 0 for a follow-up job, which has no tasks either. */
  stage: number;
  scheduler: Settings['scheduler'];
  user: string;
  script: string;
  array: boolean;
  tasks: JobTask[];
  pool?: PoolJob;
  /** The numbers of the jobs that it waits for, where the scheduler may strand it behind them. */
  parents?: number[];
  retryLevel: RetryLevel;
  request: Pick<Settings, 'cpus_per_task' | 'procs' | 'mem' | 'mem_per_cpu' | 'walltime' | 'nodes_count'>;
  /** Where its commands state their needs. */
  room?: Room;
  /** Under `mem=auto`, the most megabytes that a job like it could have, if the scheduler says. */
  largestNode?: number;
  /** Missing if an earlier release wrote the job, whose programs cannot stop single commands. */
  heedsStops?: true;
  time: number;
}

export function isFollowUp({ stage }: JobIntent): boolean {
  return stage === 0;
}

export interface PoolRecord {
  number: number;
  stages: number[];
  retryLevel: RetryLevel;
  /** What `resume` had been given when it opened. Its running workers know of nothing later. */
  overrides: string;
  /** Of its workers, where commands state their needs. */
  jobSize?: JobSize;
  isClosed?: boolean;
}

/** The results that these commands have from before this epoch no longer count. */
export interface Invalidation {
  type: 'invalidate';
  /** As ranges. */
  commands: string;
  epoch: number;
  why:
    | 'out_of_memory' // Its job had a process killed, and nobody knows whose.
    | 'ran_again' // A later attempt has overwritten what it made.
    | 'prerequisite' // What it rests on was invalidated for one of those reasons.
    | 'edit' // It is out of date, or a prerequisite of it must run.
    | 'missing' // A file that it made is gone. What rests on it stands.
    | 'race' // It read a file before an earlier command had written it.
    | 'raced_again' // It did so a second time, and has failed.
    | 'retry'; // It is an ignored failure, which `resume` tries again.
  /** For `raced_again`: what the user is told. */
  detail?: string;
  /** The plan of early cutoff for these commands' workers. With `mayKeep`, the results may come to count again. */
  cutoff?: { name: string; mayKeep?: true };
}

export type LedgerEntry =
  /** Written before the scheduler is called, so that a job can never be queued unrecorded. */
  | { type: 'intent'; job: JobIntent }
  | { type: 'queued'; number: number; receipt: Receipt }
  | { type: 'not_queued'; number: number }
  /** These commands need a new job, numbered `fromJob` or later. */
  | { type: 'want'; commands: string; retryLevel: RetryLevel; fromJob: number }
  | { type: 'pool'; pool: PoolRecord }
  /** The plan has grown by stages that this pool serves too. */
  | { type: 'pool_grew'; number: number; stages: number[] }
  | Invalidation
  /** Each of these commands gets a job only once those that make its files have passed. */
  | { type: 'file_order'; makers: [command: number, makers: number[]][] }
  | { type: 'pool_closed'; number: number }
  /** These commands are a pool's to run, in queue entries of this `fromJob` or later. */
  | { type: 'pooled'; pool: number; commands: string; retryLevel: RetryLevel; fromJob: number }
  /** Nobody cancelled these tasks by hand, or `resume` has been called since. */
  | { type: 'dismissed'; ids: string[] }
  | { type: 'resume'; layer: Layer }
  | { type: 'sizing_facts'; facts: SizingFacts }
  /** `update` has gone on with a plan that a plain run made. */
  | { type: 'updated' }
  /** `update` runs only a part, without these commands. They are ids of the plan with so many `parts`. */
  | { type: 'left_out'; parts: number; commands: string }
  | StopEntry
  /** The user's submission ended well: a follow-up job or `wait` may submit what is left. In an attended run only `process` does. */
  | { type: 'handover'; process?: ProcessId }
  | { type: 'trouble'; message: string; final: boolean };

/** With no receipt, nobody knows yet whether it was queued. */
export type Job = JobIntent & { receipt?: Receipt };
export type Assignment = { type: 'job'; job: Job } | Extract<LedgerEntry, { type: 'want' | 'pooled' }>;
