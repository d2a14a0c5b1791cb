import type { WithAssignments } from '../common/assignments.js';
import type { Span } from '../common/collections.js';
import type { Place } from '../common/errors.js';
import type { ProcessId } from '../common/processes.js';
import type { Condition, Values } from '../common/values.js';
import type { Layer } from '../settings/layers.js';
import type { CommandOptions } from '../settings/command-options.js';

/** One assignment of an infile. `order` is its place among them all. */
export interface OrderedAssignment {
  order: number;
  assignment: string;
}

/** By the name of a variable of the infile: the assignments that give it its value, with those that they read. */
export type Definitions = Record<string, OrderedAssignment[]>;

/** What a reading of an infile has made of its variables. */
export interface VariablesRead {
  /** As they are at the end of the infile, for showing. */
  values: Record<string, string>;
  /** The names of those that choose commands or their places, through `each` or another directive. */
  inDirectives: string[];
  /** Of all that they take from the command line and from the user's shell. */
  digest: string;
}

/** A command as written, before it has an id. */
export interface CommandDraft extends WithAssignments {
  line: number;
  /** Until its `each` has been read: the variables that it names. */
  definitions?: Definitions;
  options?: CommandOptions;
  values?: Values;
  /** Where each of `options.each` was written. */
  eachPlaces?: Place[];
  /** Options such as `timeout=$t`, which cannot be read until their variables are filled in. */
  unread?: { name: string; value: string; place: Place }[];
  /** It follows `newnode`. */
  startsBatch?: boolean;
  /** It is a placeholder, for the commands that this list will give. */
  list?: LateList;
  /** If it came from late lists: the lines of the commands that made those. */
  producerLines?: number[];
  /** In a run that grows: the command of the run that it is. */
  id?: number;
  /** It takes the place of a result, so what that left is no reason to skip it. If `forced`, no other result will do. */
  rerun?: 'edit' | 'missing' | 'forced';
  /** While only a part runs: false if it was not asked for, or what the commands of its late list must meet to be. */
  wanted?: false | Condition[];
}

export interface Each {
  text: string;
  place: Place;
}

/** An `each` over what other commands make, for one set of the values that are known without it. */
export interface LateList {
  /** Its glob or file, for messages. */
  name: string;
  /** The first is the late one, and the others use its variables or are late too. */
  lines: Each[];
  /** The command's options, with their variables not filled in, and the definitions of those. */
  written: Pick<CommandDraft, 'options' | 'unread' | 'definitions'>;
  /** What its directives use of the submitter's environment. */
  environment: Record<string, string>;
  producers: CommandDraft[];
  /** `resumes` is how often the run had been resumed by then. */
  failure?: { message: string; resumes: number };
  reading?: {
    commands: CommandDraft[];
    /** Stands for the results of the producers that it was read from. */
    results: number;
    leftOut: Values[][];
    remarks: string[];
  };
}

/** Stands for the result of a producer that the user has stopped, which has made nothing. */
export const STOPPED_RESULT = 0;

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
  /** Some of its commands come from late lists. */
  hasLists?: true;
  needVariables?: string[];
}

/** Whole stages and groups of commands, all of which must pass. */
export interface Needs {
  stages: number[];
  groups: number[];
}

export interface Command extends WithAssignments {
  id: number;
  line: number;
  stage: number;
  batch: number;
  options?: CommandOptions;
  values?: Values;
  /** Present when tags or values narrow the stage's `after`. */
  needs?: Needs;
  /**
   * - `provisional`: it is or waits for a placeholder, or for a withdrawn command to end. It gets no job, and its id
   *   will change.
   * - `withdrawn`: an edit has replaced or removed it.
   */
  standing?: 'provisional' | 'withdrawn';
  /** For a placeholder. */
  list?: Pick<LateList, 'name' | 'failure'> & { producers: string };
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
  /** In a run that grows, several stages may be parts of one stage of the infile. These numbers are the infile's. */
  written?: { id: number; after: number[] };
}

export interface Plan {
  stages: Stage[];
  /** Stage ids, each after all that it waits for. */
  order: number[];
  batches: Batch[];
  commands: Command[];
  /** The ids of the commands that share a jobname, and a tag or some values. */
  groups: number[][];
  /** The variables that its commands' needs are filled in from. It is not kept in the record. */
  needVariables?: string[];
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
  /** Present if one `srun` starts its workers, each on a node of its own. Otherwise each task's script is its worker. */
  workersPerTask?: number;
}

/** A scheduler's acceptance of a job. */
export interface Receipt {
  id: string;
  cluster?: string;
  /** The worker of a local run. */
  process?: ProcessId;
}

/** How a scheduler says that a job ended, when it was not the job's own doing. */
export type Ending = 'cancelled' | 'dependency' | 'out_of_memory' | 'walltime' | 'cpu_limit' | 'node_failure';

/** What the sweeps of an infile have read, so that a change can be noticed. */
export interface SweepInputs {
  /** The digest of each file, by its path from the directory of submission. */
  files: Record<string, string>;
  /** An `each` has read standard input, so the infile cannot be read again without that. */
  usesStdin?: true;
  /** By the line of a command: for the hint that follows a lack of memory or time. */
  needCells?: Record<number, NeedCells>;
  /** Of the values of every source. */
  digest: string;
}

export type NeedCells = Partial<Record<'mem' | 'walltime', { file: string; column: string }>>;
