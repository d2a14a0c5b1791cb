// A result belongs to a command, and outlives the plan in which the command ran. The memory is all the results of an
// outdir. `control/change/remember.ts` reads it from the journals.
import type { Reason } from '../common/reasons.js';
import type { Attempt } from '../record/formats/batch-journal.js';
import type { OpenAttempt } from '../record/formats/partial-work.js';
import type { CommandStatus } from '../record/rules/states.js';
import type { Key } from './key.js';
import type { FileEntry, FileRecord, Trace } from './trace.js';

export type PastAttempt = Pick<Attempt, 'start' | 'end' | 'id' | 'node'> & { epoch?: number };

/** Names one attempt for good, in whichever plan or run it is carried. */
export type ResultId = string;

/** The results of a stage or a group of commands. All who waited for it share this one object. */
export interface ResultGroup {
  ids: ResultId[];
  /** Under `serial`, a command only comes after the one before it, and is not built on it. */
  isOnlyOrder?: true;
}

export interface Killed {
  began: number;
  /** The attempt was dead by then. */
  until: number;
  /** What its worker noted beforehand. */
  open?: OpenAttempt;
  /** The files that it has created, of those that it names as outputs or has made before. */
  made: FileEntry[];
}

/** What is known of one command's work. */
export interface Result {
  key: Key;
  /** `departed`: its command has left the run's plan. `earlier_run`: it is of another run of the same infile. */
  origin: 'plan' | 'departed' | 'earlier_run' | 'other_infile';
  /** `remaking`: a success whose files are to be made again. `given_up`: what it left is known to be out of date. */
  state: 'success' | 'remaking' | 'given_up' | 'none';
  attempts: PastAttempt[];
  /** The results of the prerequisites that it waited for. */
  restsOn: () => ResultGroup[];
  /** For a departed result: when the run's latest attempt had begun, at the moment that its command left the plan. */
  leftAt?: number;
  /** What the record itself shows to be wrong with its prerequisites. */
  outdated?: Reason;
  /** Of the command's results in still earlier runs, which the outdir's index has dropped. */
  supersededIds?: ResultId[];
  /** If its last attempt left no trace: the files that this may have written. */
  mayHaveWritten?: string[];
  isRunning?: true;
  /** If an attempt since its last success recorded no end. */
  killed?: Killed;
  /** The success was given up only for a prerequisite's sake, and early cutoff may still bring it back. */
  mayBeKept?: true;
  /** For a command of a late list: what it may have read of its producers' outputs. These stand in for the producers. */
  producerOutputs?: FileEntry[];
  /** For a result of another run: the name of that run, and its infile. */
  run?: string;
  infile?: string;
  /** Set only for a command of the run's present plan. */
  status?: CommandStatus;
}

export type OutdirResult = Result & Required<Pick<Result, 'run' | 'infile'>>;

export interface Memory {
  /** One for each command of the run's plan, whether or not that has run. */
  inPlan: Result[];
  /** The departed results, and then a list for each infile that has other runs. */
  elsewhere: Result[][];
  /** Undefined if it was stored in another run, and cannot be read. */
  filesOf: (trace?: Trace) => FileRecord | undefined;
}

export function idOfAttempt({ start: { time, log } }: PastAttempt): ResultId {
  return `${time} ${log.slice(log.lastIndexOf('_') + 1)}`;
}

/** The name of the run that made the attempt, unless that is the run from which it was read. */
export function otherRunOf(attempt: PastAttempt | undefined): string | undefined {
  return attempt?.start.run ?? /^\.\.\/([^/]+)/.exec(attempt?.start.log ?? '')?.[1];
}

export function hasSuccess(result: Result | undefined): boolean {
  return result?.state === 'success' || result?.state === 'remaking';
}

export function succeeded({ end }: PastAttempt): boolean {
  return end?.outcome === 'succeeded' || end?.outcome === 'skipped';
}

/** The attempt whose files stand now. */
export function lastSuccessOf({ attempts }: Result): PastAttempt | undefined {
  return attempts.findLast(succeeded);
}

/** A remake only repeats it. */
export function lastOriginalSuccessOf({ attempts }: Result): PastAttempt | undefined {
  return attempts.findLast((attempt) => succeeded(attempt) && !attempt.end?.basis?.isRemake);
}

/** The attempt that dependants rest on. */
export function originalOf(result: Result): PastAttempt | undefined {
  return (hasSuccess(result) ? lastOriginalSuccessOf(result) : undefined) ?? result.attempts.at(-1);
}

export function idOf(result: Result | undefined): ResultId | undefined {
  const attempt = result && originalOf(result);
  return attempt && idOfAttempt(attempt);
}

/** When its last attempt began, or 0. */
export function timeOf(result: Result | undefined): number {
  return result?.attempts.at(-1)?.start.time ?? 0;
}

/** The trace of its last success, or else of the last attempt that has one. */
export function traceOf(result: Result | undefined): Trace | undefined {
  const attempt = result && hasSuccess(result) ? lastSuccessOf(result) : undefined;
  return (attempt ?? result?.attempts.findLast(({ end }) => end?.basis))?.end?.basis;
}

/** Attempts are copied from plan to plan, so several results may tell of one. The first of them is kept. */
export function withoutRepeats(results: Result[], known: Result[] = []): Result[] {
  if (results.length === 0) return results;
  const seen = new Set(known.flatMap(({ attempts }) => attempts.map(idOfAttempt)));
  return results.filter(({ attempts }) => {
    const ids = attempts.map(idOfAttempt);
    const isRepeat = seen.has(ids.at(-1) ?? '');
    for (const id of ids) seen.add(id);
    return !isRepeat;
  });
}
