import type { Command } from '../../plan/types.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { Recorder } from '../attempt/recorder.js';
import type { Allotment } from '../process/free-room.js';
import type { Environment } from '../process/shell.js';

/** Where a worker's next command comes from. */
export interface Source {
  /** How many of its commands may run at once. */
  width: number;
  /** Waits for work whose prerequisites have succeeded. Undefined when there will be no more. */
  next(): Promise<Work | undefined>;
  /** Says whether all its commands passed. */
  close(): Promise<boolean>;
}

export interface Work {
  /** One, unless a program such as GNU parallel drives a whole batch. */
  commands: Command[];
  spec: JobSpec;
  recorder: Recorder;
  /** Waits for its share of the job, where commands state their needs. */
  allot?: () => Promise<Allotment>;
  /** Undefined if the commands cannot start, and the source has recorded why. */
  prepare(slot: number): Promise<Environment | undefined>;
  /** They have ended, or will not start. */
  done(): void;
}
