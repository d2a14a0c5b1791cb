// What goes into a decision and what comes out. All of it is plain data.
import type { PlannedJob } from '../../plan/jobs.js';
import type { Job, LedgerEntry } from '../../record/formats/ledger-entries.js';
import type { QueueEntry } from '../../record/formats/queue-entries.js';
import type { TaskState } from '../../record/rules/states.js';
import type { Capacity } from '../../schedulers/types.js';
import type { Snapshot } from '../observe/snapshot.js';

/** What one `reconcile` has done so far, and the limits that the scheduler has shown it by refusing. */
export interface Progress {
  jobs: Job[];
  /** The ids of the tasks that it has cancelled. */
  cancelled: (string | undefined)[];
  /** Passing errors since the last job that was queued. */
  retries: number;
  largestArray: number;
  /** How many more tasks may fit under a quota. */
  room: number;
  /** What the scheduler said when no more did. */
  quotaWords?: string;
  followUpRefusal?: { isQuota: boolean; words: string };
}

export const NO_PROGRESS: Progress = {
  jobs: [],
  cancelled: [],
  retries: 0,
  largestArray: Infinity,
  room: Infinity,
};

export interface DecisionInput {
  snapshot: Snapshot;
  capacity: Capacity;
  losesOrphans: boolean;
  progress: Progress;
  dry: boolean;
}

export type Action =
  | { type: 'record'; entries: LedgerEntry[] }
  /** `makesRoom`: their places under the quota are for the follow-up job. */
  | { type: 'cancel'; tasks: TaskState[]; makesRoom?: boolean }
  /** `isFollowed`: a follow-up job will wait for it, so it must not be left in the queue for ever. */
  | { type: 'submit'; job: PlannedJob; isFollowed: boolean }
  /** `known`: how many queue entries the pool had. */
  | { type: 'add-to-queue'; pool: number; known: number; queueEntries: QueueEntry[] }
  /** Tells workers that are running to start no more commands. */
  | { type: 'dismiss'; tasks: TaskState[] }
  /** Keeps workers from these commands of a queue entry. */
  | { type: 'claim'; pool: number; entry: number; commands: number[] }
  | { type: 'close-pool'; pool: number }
  /** It takes its partition and account from `stage`, and starts when the jobs `after` have ended. */
  | { type: 'follow-up'; number: number; stage: number; after: number[] };

export interface Decision {
  actions: Action[];
  /** Once the actions are carried out, there is no need to look again. */
  isFinal: boolean;
  /** Batches that did not fit. */
  deferred: number;
  /** Why no follow-up job will submit what is left. */
  unattended?: string;
}
