import type { CommandStatus } from '../../record/rules/states.js';

/** Null is not asked for, or not measured. */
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
  /** For one batch. */
  requested: Amounts;
  /** CPUs and memory are those of the hungriest command, times `concurrent`. The time is the longest batch's. */
  used: Amounts;
  /** The most that one command was given, and that one used. */
  command: { given: Amounts; used: Amounts };
  advice: string[];
  /** Why there is no advice, or what to know about it. */
  note: string | null;
}

export interface Measurements extends Pick<StageUsage, 'concurrent' | 'requested' | 'used' | 'command'> {
  statuses: CommandStatus[];
  /** How long each batch ran in its job. */
  batchSeconds: number[];
  /** Its commands state their needs on `#TASK` lines, which an `#HPC` line would not change. */
  onTaskLines: boolean;
  learns: boolean;
  hasCheckpoint: boolean;
}
