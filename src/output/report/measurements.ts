import type { CommandStatus, TaskState } from '../../record/rules/states.js';

/** For one batch. Null is not asked for, or not measured. */
export interface Amounts {
  cpus: number | null;
  megabytes: number | null;
  seconds: number | null;
}

export interface StageUsage {
  id: number;
  name: string;
  line: number;
  commands: number;
  /** How many of its commands run at once. */
  concurrent: number;
  requested: Amounts;
  /** CPUs and memory are those of the hungriest command, times `concurrent`. The time is the longest batch's. */
  used: Amounts;
  advice: string[];
  /** Why there is no advice, or what to know about it. */
  note: string | null;
}

export interface Measurements extends Pick<StageUsage, 'concurrent' | 'requested' | 'used'> {
  statuses: CommandStatus[];
  /** What each of its tasks asked for, and how it ended. */
  tries: (Amounts & Pick<TaskState, 'ending'>)[];
  procs: number;
  largestBatch: number;
  /** How long each batch ran in its job. */
  batchSeconds: number[];
  longestCommand: number;
  /** What a job needs whatever its commands do. */
  least: { megabytes: number; seconds: number };
}
