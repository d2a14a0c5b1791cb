import { basename, dirname } from 'node:path';
import { byId, entryOf, idsOf, unique } from '../../common/collections.js';
import type { FailureReason } from '../../common/events.js';
import type { PrintedMetrics } from '../../common/printed.js';
import { identify } from '../../common/processes.js';
import type { Batch, Plan } from '../../plan/types.js';
import type { Trace } from '../../results/trace.js';
import type { Observation } from '../../settings/estimate.js';
import type { Share } from '../../settings/requests.js';
import { removeFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { listFolder } from '../shared-files.js';
import type { CodeCopy } from './code-copies.js';
import { type JournalFile, journalFilePath, readJournal, writeWholeJournal } from './journal.js';
import { storeTrace } from './stored-traces.js';

export interface BatchHeader {
  /** Our number for the job; 0 for attempts carried over from before the infile was edited. */
  job: number;
  /** The scheduler's id for it. */
  id?: string;
  node: string;
}

export interface StartEntry {
  type: 'start';
  command: number;
  time: number;
  log: string;
  /** Where the command's own output starts in the log. */
  offset: number;
  /** For a carried attempt: where it ran. */
  origin?: Omit<BatchHeader, 'job'>;
  /** For an attempt of another run: that run's name. Earlier releases have it only in the path of the log. */
  run?: string;
  /** For a carried attempt: it was checked against all invalidations up to this epoch. */
  carriedAt?: number;
  /** Nothing ran. The entry repeats that of an earlier attempt, whose result early cutoff has kept. */
  isKept?: true;
  /** Where a few files of the command's last success lie meanwhile. They move only once this has been written. */
  aside?: string[];
  /** For an attempt that recorded no end, once it has been read as a result: it was dead by this time. */
  deadBy?: number;
  /** In a pool: the queue entry that it came from, and that entry's `fromJob`. */
  lot?: number;
  fromJob?: number;
  /** In a pool: it has its worker's whole walltime. */
  isFirst?: boolean;
  /** Where commands state their needs. */
  share?: Share;
  /** Under `snapshot`: the copy that it got. */
  codeCopy?: CodeCopy;
}

export interface EndEntry extends PrintedMetrics {
  type: 'end';
  command: number;
  time: number;
  /** `interrupted`: the worker was told to stop, so the exit status says nothing about the command. */
  outcome: 'succeeded' | 'skipped' | 'failed' | 'interrupted';
  reason?: FailureReason;
  detail?: string;
  /** For a failure: the line of its output that tells most. */
  message?: string;
  exitCode?: number;
  signal?: string;
  /** Where its job step ran, which need not be the worker's node. */
  node?: string;
  cpuSeconds?: number;
  maxRssBytes?: number;
  /** Another attempt follows in place. */
  retrying?: true;
  /** It failed under `failure_action=ignore`. */
  ignored?: true;
  /** The worker counted the kernel's kills for memory, so the outcome needs no word from the scheduler. */
  killsCounted?: true;
  /** The worker itself stopped it, for being over its share of memory or because of an edit. */
  stoppedByUs?: true;
  /** The worker stopped it, because the user had said so with `cancel`. */
  isStopped?: true;
  /** It ran out of a Java heap whose size the command fixes, so a larger job would not help. */
  hasFixedHeap?: true;
  /** It ran out of memory or time, and is to have more in another job. */
  outgrewJob?: true;
  /** It was interrupted by the signal of `checkpoint`. */
  checkpointed?: true;
  /** The attempt's trace. Missing if the command never ran or was cut short, or an earlier release or `custom_command` ran it. */
  basis?: Trace;
  /** Nothing ran. The user has said with `update --accept` that the work is done. */
  isTakenAsDone?: true;
  logDropped?: true;
  /** Where its log went under `keep_logs=packed`. */
  packed?: { log: string; start: number; end: number };
}

export interface NotStartedEntry {
  type: 'not_started';
  command: number;
  why: 'blocked' | 'stopped' | 'setup' | 'unhealthy';
  detail?: string;
  log?: string;
}

export type BatchEntry = StartEntry | EndEntry | NotStartedEntry;
export type BatchJournalFile = JournalFile<BatchHeader, BatchEntry>;

export interface Attempt extends BatchHeader {
  /** A worker knows of every invalidation up to its own job, though its pool's queue may be older. */
  epoch: number;
  journalFile: BatchJournalFile;
  start: StartEntry;
  end?: EndEntry;
}

export interface BatchHistory {
  journalFiles: BatchJournalFile[];
  attempts: Map<number, Attempt[]>;
  /** Why the latest job to consider a command did not start it. */
  notStarted: Map<number, NotStartedEntry & BatchHeader>;
}

const NO_HISTORY: BatchHistory = { journalFiles: [], attempts: new Map(), notStarted: new Map() };

/** The attempts that the new commands of a plan start with. */
export interface CarriedAttempts {
  /** The first of the new batches. */
  firstBatch: number;
  /** By command id. */
  carried: Map<number, BatchEntry[]>;
}

const CARRIED_HEADER: BatchHeader = { job: 0, node: '' };

function carriedEntriesOf({ commands }: Batch, { carried }: CarriedAttempts): BatchEntry[] {
  return idsOf(commands).flatMap(
    (command) => carried.get(command)?.map((entry) => ({ ...entry, command })) ?? [],
  );
}

/** Writes the journals that the new batches start with, in place of any that a killed writer left. */
export function writeCarried(paths: RunPaths, plan: Plan, attempts: CarriedAttempts): void {
  const listings = new Map<string, Set<string>>();
  for (const batch of plan.batches.slice(attempts.firstBatch - 1)) {
    const [journal, entries] = [paths.journal(batch.id), carriedEntriesOf(batch, attempts)];
    const left = entryOf(listings, dirname(journal), () => new Set(listFolder(dirname(journal))));
    if (left.has(basename(journalFilePath(journal, 1)))) removeFile(journalFilePath(journal, 1));
    if (entries.length === 0) continue;
    const stored = entries.map((each) =>
      each.type === 'end' ? { ...each, basis: storeTrace(paths, each.basis) } : each,
    );
    writeWholeJournal(journal, CARRIED_HEADER, stored);
  }
}

/** A closed journal file never changes, and one verb may look at its run many times. */
const closedFiles = new WeakMap<RunPaths, Map<string, BatchJournalFile>>();
/** By the last file of a journal whose files are all closed. */
const closedHistories = new WeakMap<BatchJournalFile, BatchHistory>();

/** By batch. What is there under the id of a provisional one was left by someone who was killed. */
export function readHistories(
  paths: RunPaths,
  { batches, commands }: Plan,
  imagined?: CarriedAttempts,
): BatchHistory[] {
  const folders = unique(batches.map(({ id }) => dirname(paths.journal(id))));
  const listed = new Set(folders.flatMap((folder) => listFolder(folder).map((name) => `${folder}/${name}`)));
  const known = closedFiles.get(paths) ?? new Map<string, BatchJournalFile>();
  closedFiles.set(paths, known);
  return batches.map((batch) => {
    if (byId(commands, batch.commands.first).standing === 'provisional') return NO_HISTORY;
    if (!imagined || batch.id < imagined.firstBatch) {
      const files = readJournal(paths.journal(batch.id), listed, known);
      const last = files.every(({ closed }) => closed) && files.at(-1);
      const history = (last && closedHistories.get(last)) || historyOf(files);
      if (last) closedHistories.set(last, history);
      return history;
    }
    const header = { ...CARRIED_HEADER, process: identify(), time: 0 };
    return historyOf([{ path: '', header, entries: carriedEntriesOf(batch, imagined), closed: true }]);
  });
}

export function readBatchHistory(paths: RunPaths, batch: number): BatchHistory {
  return historyOf(readJournal<BatchHeader, BatchEntry>(paths.journal(batch)));
}

export function historyOf(journalFiles: BatchJournalFile[]): BatchHistory {
  if (journalFiles.length === 0) return NO_HISTORY;
  const history: BatchHistory = { journalFiles, attempts: new Map(), notStarted: new Map() };
  for (const journalFile of journalFiles) {
    if (!journalFile.header) continue;
    const { job, id, node } = journalFile.header;
    for (const entry of journalFile.entries) {
      if (entry.type === 'not_started') {
        history.notStarted.set(entry.command, { ...entry, job, id, node });
        continue;
      }
      const attempts = entryOf(history.attempts, entry.command, () => []);
      const open = attempts.at(-1);
      if (entry.type === 'start') {
        attempts.push({
          job: entry.fromJob ?? job,
          epoch: epochOf(entry, job),
          id,
          node,
          ...entry.origin,
          journalFile,
          start: entry,
        });
        history.notStarted.delete(entry.command);
      } else if (open?.journalFile === journalFile) {
        open.end = entry;
        open.node = entry.node ?? open.node;
      }
    }
  }
  return history;
}

export function epochOf({ fromJob = 0 }: StartEntry, job: number): number {
  return Math.max(fromJob, job);
}

/** In megabytes. One that was too short to measure needs next to nothing. */
export function memoryObserved(end: EndEntry | undefined): Observation | undefined {
  const ranOut = needsMoreMemory(end);
  if (!end || (end.outcome !== 'succeeded' && !ranOut)) return undefined;
  return { used: Math.ceil((end.maxRssBytes ?? 0) / 2 ** 20), ranOut: ranOut || undefined };
}

export function needsMoreMemory(end: EndEntry | undefined): boolean {
  return end?.reason === 'out_of_memory' && !end.hasFixedHeap;
}

export function isSuccess(end: EndEntry | undefined): boolean {
  return end?.outcome === 'succeeded' || end?.outcome === 'skipped';
}

/** Whether it lets dependants start. */
export function passes(end: EndEntry | undefined): boolean {
  return isSuccess(end) || end?.ignored === true;
}

/** Whether the command itself decided the result, with no retry to come. */
export function isFinalResult(end: EndEntry | undefined): boolean {
  return end !== undefined && end.outcome !== 'interrupted' && !end.retrying;
}
