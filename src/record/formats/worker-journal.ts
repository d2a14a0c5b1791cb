// Each worker of a pool keeps one journal, for all the commands that it runs.
import { basename } from 'node:path';
import { byId, unique } from '../../common/collections.js';
import type { Plan } from '../../plan/types.js';
import {
  type Attempt,
  type BatchEntry,
  type BatchHeader,
  type BatchHistory,
  type BatchJournalFile,
  historyOf,
} from './batch-journal.js';
import type { RunPaths } from '../paths.js';
import { listFolder } from '../shared-files.js';
import { readJournal } from './journal.js';

/** A worker's last entry. */
export interface Departure {
  type: 'left';
  why: 'done' | 'idle' | 'walltime' | 'dismissed' | 'signal' | 'unhealthy' | 'setup' | 'broken';
  detail?: string;
  log?: string;
  /** The commands that failed on a broken node. */
  suspects?: number[];
  time: number;
}

/** For the workers on the job's other nodes: it has taken a command, and runs `setup` and the like first. */
interface Preparing {
  type: 'preparing';
}

export type WorkerEntry = BatchEntry | Preparing | Departure;

export interface WorkerJournalFile extends BatchJournalFile {
  /** What its claims call it. */
  name: string;
  departure?: Departure;
}

/** `index` is its task's place in the job, and `node` its node's place in the task. Both count from 0. */
export function workerName(job: number, index: number, node = 0): string {
  return `${job}-${placeInJob(index, node)}`;
}

export function placeInJob(index: number, node = 0): string {
  return node === 0 ? `${index}` : `${index}-${node}`;
}

export function journalFileName(path: string): string {
  return basename(path, '.jsonl');
}

/** Each worker's journal files, by its name. It has several if its job was requeued. */
export function readWorkerJournals(paths: RunPaths): Map<string, WorkerJournalFile[]> {
  const files = listFolder(paths.workers);
  const listed = new Set(files.map((file) => `${paths.workers}/${file}`));
  const names = unique(files.map((file) => file.split('.')[0] ?? ''));
  const filesOf = (name: string) =>
    readJournal<BatchHeader, WorkerEntry>(paths.workerJournal(name), listed).map((file) => ({
      ...file,
      name: journalFileName(file.path),
      entries: file.entries.filter((entry) => entry.type !== 'left' && entry.type !== 'preparing'),
      departure: file.entries.findLast((entry) => entry.type === 'left'),
    }));
  return new Map(names.map((name) => [name, filesOf(name)]));
}

/** The batches' histories, with the attempts that pools made at their commands. */
export function withPooledAttempts(
  histories: BatchHistory[],
  files: WorkerJournalFile[],
  plan: Plan,
): BatchHistory[] {
  const merged = [...histories];
  const inOrder = (a: Attempt, b: Attempt) => a.job - b.job || (a.start.lot ?? 0) - (b.start.lot ?? 0);
  const historyToAddTo = (id: number) => {
    const { batch } = byId(plan.commands, id);
    const history = byId(merged, batch);
    if (history !== byId(histories, batch)) return history;
    const { attempts, notStarted } = history;
    return (merged[batch - 1] = { ...history, attempts: new Map(attempts), notStarted: new Map(notStarted) });
  };
  const pooled = historyOf(files);
  for (const [id, attempts] of pooled.attempts) {
    const history = historyToAddTo(id);
    history.attempts.set(id, [...(history.attempts.get(id) ?? []), ...attempts].sort(inOrder));
  }
  for (const [id, note] of pooled.notStarted) {
    if (note.why === 'stopped') historyToAddTo(id).notStarted.set(id, note);
  }
  return merged;
}
