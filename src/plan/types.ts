import type { Span } from '../common/collections.js';
import type { Place } from '../common/errors.js';
import type { ProcessId } from '../common/processes.js';
import type { Values } from '../common/values.js';
import type { Layer } from '../settings/layers.js';
import type { CommandOptions } from '../settings/command-options.js';

/** A command as written, before it has an id. */
export interface CommandDraft {
  line: number;
  text: string;
  options?: CommandOptions;
  values?: Values;
  /** Where each of `options.each` was written. */
  eachPlaces?: Place[];
  /** Options such as `timeout=$t`, which cannot be read until their variables are filled in. */
  unread?: { name: string; value: string; place: Place }[];
  /** It follows `newnode`. */
  startsBatch?: boolean;
}

export interface Dependency {
  /** A jobname, a glob or a `/regular expression/`. */
  pattern: string;
  place?: Place;
}

/** A stage as written, before its dependencies are resolved. */
export interface StageDraft {
  layer: Layer;
  place: Place;
  /** How many `wait` lines came before it. */
  segment: number;
  /** How many `jobname` lines came before it. A stage never depends on its own section. */
  section: number;
  deps: Dependency[];
  commands: CommandDraft[];
  /** Those that may not be complete shell, if its reader could tell. */
  unchecked?: CommandDraft[];
  /** For each sheet of its sweeps, the rows that `where` left out. */
  leftOut?: Values[][];
}

/** Whole stages and groups of commands, all of which must pass. */
export interface Needs {
  stages: number[];
  groups: number[];
}

export interface Command {
  id: number;
  line: number;
  text: string;
  stage: number;
  batch: number;
  options?: CommandOptions;
  values?: Values;
  /** Present when tags or values narrow the stage's `after`. */
  needs?: Needs;
}

export interface Batch {
  id: number;
  stage: number;
  commands: Span;
}

export interface Stage extends Layer {
  id: number;
  name: string;
  /** The stages that it directly waits for. */
  after: number[];
  commands: Span;
  batches: Span;
}

export interface Plan {
  stages: Stage[];
  /** Stage ids, each after all that it waits for. */
  order: number[];
  batches: Batch[];
  commands: Command[];
  /** The ids of the commands that share a jobname, and a tag or some values. */
  groups: number[][];
}

/** The batch of a task that has none: a pool's worker, or a follow-up job. */
export const NO_BATCH = 0;

/** One task of a job: a batch, or the part of it that needs a job. */
export interface JobTask {
  batch: number;
  /** As ranges, when it is not the whole batch. */
  commands?: string;
  /** The scheduler's ids of jobs that held the batch, and will have ended when this one starts. */
  outlives?: string[];
}

/** What a job of workers is for. */
export interface PoolJob {
  number: number;
  stages: number[];
  /** The number of the first of the jobs that were submitted with it. */
  generation: number;
  /** How many commands were waiting for that generation. Only its first job says. */
  commands: number;
}

/** A scheduler's acceptance of a job. */
export interface Receipt {
  id: string;
  cluster?: string;
  /** The worker of a local run. */
  process?: ProcessId;
}

/** How a scheduler says that a job ended, when it was not the job's own doing. */
export type Ending = 'cancelled' | 'dependency' | 'out_of_memory' | 'walltime' | 'node_failure';
