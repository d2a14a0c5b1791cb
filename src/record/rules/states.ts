// The states of commands, tasks and pools, and the input from which they are worked out.
import { byId, fromRanges, idsOf } from '../../common/collections.js';
import { type CommandState, type FailureReason, isDone } from '../../common/events.js';
import type { StageOrder } from '../../plan/prerequisites.js';
import type { Command, Ending, JobTask, Plan } from '../../plan/types.js';
import type { RetryLevel } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import type { Attempt, BatchHistory, BatchJournalFile } from '../formats/batch-journal.js';
import type { Assignment, Job, PoolRecord } from '../formats/ledger-entries.js';
import type { QueueEntry } from '../formats/queue-entries.js';
import type { Stops } from '../formats/stops.js';
import { journalFileName, type WorkerJournalFile } from '../formats/worker-journal.js';
import type { Epochs } from './epochs.js';

/** What became of one task of a job. */
export interface TaskState {
  job: Job;
  index: number;
  /** 0 for a follow-up job, and for a pool's worker. */
  batch: number;
  /** The scheduler's id for it. */
  id?: string;
  /** `ending`: the scheduler is winding it up. `awaiting_files`: it has ended, but its records may be on their way. */
  phase: 'pending' | 'running' | 'ending' | 'awaiting_files' | 'ended' | 'unknown';
  ending?: Ending;
  /** The kernel killed one of its processes for memory, and the job went on. */
  hadKernelKill?: boolean;
  /** If it ran out of memory: the megabytes of each command that it was last seen to run. */
  lastSizes?: [command: number, megabytes: number][];
  /** Why it is pending, in the scheduler's words. */
  waitReason?: string;
  /** It is held for ever, behind a job that was deleted before it ran. */
  stranded?: boolean;
  /** What its script printed. */
  output: string;
  /** The latest journal file of the task's worker. Among several workers, `journalFileOfTask` chooses. */
  journalFile?: BatchJournalFile & Partial<WorkerJournalFile>;
  /** In a pool: the latest journal file of the worker on each of its nodes, where there is one. */
  workerFiles?: (WorkerJournalFile | undefined)[];
  /** The nodes whose workers the scheduler says have ended, while the task goes on. */
  lostNodes?: string[];
  /** The script ran, whether or not the worker did. */
  scriptRan?: boolean;
  /** Only its output would tell of a kill, and the scheduler has not yet copied that back. */
  awaitsOutput?: boolean;
  /** Its output file was made, and is empty. */
  leftNoOutput?: boolean;
}

export interface CommandStatus {
  command: Command;
  state: CommandState;
  reason?: FailureReason;
  detail?: string;
  /** Where to look when it failed without an attempt. */
  log?: string;
  ignored?: boolean;
  /** It has succeeded on the user's word alone. */
  accepted?: true;
  attempts: Attempt[];
  task?: TaskState;
  retryLevel: RetryLevel;
  /** It needs a job that it does not have: the ledger says so (`recorded`), or has yet to (`unrecorded`). */
  needsJob?: 'recorded' | 'unrecorded';
  /** It gets no job yet, because it or a prerequisite waits for the maker of a file, or for a stop to be cleared. */
  isHeld?: true;
  /** It waits for nothing else than the clearing of these stops. */
  awaitsClearingOf?: IdTree;
  /** It is stopped, but its worker may not have heard of that yet. */
  mayStillStart?: true;
  /** While it is a pool's to run. */
  pooled?: Pooled;
  /** It is a placeholder whose list can be read now. */
  isDue?: boolean;
  /** It is left out, and its success still counts, although that is out of date. */
  keepsSuccess?: boolean;
}

export interface Pooled {
  pool: number;
  /** Its prerequisites have all passed. */
  isReady: boolean;
  /** The queue entry in which it waits for a worker to claim it. */
  waitsIn?: QueueEntry;
  /** How it must be tried next, after a worker went down under it. */
  comesBack?: Pick<QueueEntry, 'forFreshWorker' | 'suspect'>;
}

export interface PoolState extends PoolRecord {
  queueEntries: QueueEntry[];
  /** By command id: the last queue entry that names it, and who claimed it there. */
  places: ({ queueEntry: number; owner?: string } | undefined)[];
  /** The highest `fromJob` of a queue entry that has a claim. */
  lastClaimedJob: number;
  workers: TaskState[];
  /** A copy of a worker's job, which someone has submitted by hand, is at work. Its claims must stay. */
  hasLiveCopy: boolean;
  /** How many workers it may have at once. */
  size: number;
  /** Its latest workers all ended without starting a command, so it gets no more. */
  isStalled: boolean;
  /** What becomes of its commands, now that no worker is left or will come. */
  stop?: Pick<CommandStatus, 'state' | 'reason' | 'detail' | 'log'>;
}

export interface StateInput {
  resumedFromJob: number;
  /** How often `resume` has been called. */
  resumes: number;
  pools: PoolState[];
  /** By the name of a worker's journal file. `isGone`: the scheduler says so, and it gives no sign of life. */
  workerOf(journalFile: string): { isGone: boolean; task?: TaskState } | undefined;
  plan: Plan;
  orders: StageOrder[];
  epochs: Epochs;
  /** By command id: the commands that make its files, and that the plan does not make it wait for. */
  fileOrder?: Map<number, number[]>;
  assignments: Assignment[];
  histories: BatchHistory[];
  taskOf(job: number, batch: number): TaskState | undefined;
  isLive(journalFile: BatchJournalFile): boolean;
  settingsOf(stage: number): Settings;
  /** The commands that the last `update` did not ask for, as ranges. */
  leftOut?: string;
  stops: Stops;
  /** The run was cancelled or aborted. */
  halted?: 'cancelled' | 'aborted';
  /** Someone will submit what is left. */
  automatic: boolean;
}

/** The assignment that a command belongs to. */
export interface Assigned {
  sequence: number;
  /** Attempts of older jobs are history. */
  fromJob: number;
  retryLevel: RetryLevel;
  task?: TaskState;
  pool?: number;
}

/** What a set of prerequisites amounts to. */
export interface Readiness {
  broken: boolean;
  isHeld?: boolean;
  /** The stopped commands among them, or behind those, whose files have not been cleared away. */
  unclearedStops?: IdTree;
  /** The latest assignment among those still to run; infinite if one has no job yet. */
  sequence: number;
}

/** A set of ids that is joined to another without being copied. */
export type IdTree = number | [IdTree, IdTree];

/** The task that made an attempt. Undefined if it has been requeued since, or was a copy of one of the run's. */
export function taskOfAttempt(
  input: StateInput,
  { start, journalFile, job }: Attempt,
): TaskState | undefined {
  return start.lot
    ? input.workerOf(journalFileName(journalFile.path))?.task
    : input.taskOf(job, byId(input.plan.commands, start.command).batch);
}

export function commandsOfTask(plan: Plan, task: JobTask): number[] {
  return task.commands === undefined
    ? idsOf(byId(plan.batches, task.batch).commands)
    : fromRanges(task.commands);
}

/** A pool's worker has said why it leaves, and was not cut short. */
export function leftByItself({ journalFile }: TaskState): boolean {
  return (journalFile?.departure?.why ?? 'signal') !== 'signal';
}

/** It is in the queue with a chance to run, or running, or nobody knows. */
export function mayStillRun(task: TaskState | undefined): boolean {
  return task !== undefined && task.phase !== 'ended' && task.ending !== 'dependency' && !task.stranded;
}

/** What differs between a command in a batch and one in a pool. */
export interface JobRules {
  isRunning(attempt: Attempt): boolean;
  /** An attempt is history once the command has been given another job, or put in the queue again. */
  isCurrent(attempt: Attempt): boolean;
  /** For an attempt that left no result. Undefined if the command simply waits to start again. */
  afterCutShort(attempt: Attempt): CommandStatus | undefined;
  /** For a command that has yet to start. Its status already says whether it is blocked or cancelled. */
  beforeStart(): CommandStatus;
}

/** Its dependants may start. */
export function hasPassed(status: CommandStatus, { cleared }: Stops): boolean {
  return (
    isDone(status) ||
    status.ignored === true ||
    (status.state === 'stopped' && cleared.has(status.command.id))
  );
}
