// A pool's job of several nodes has a worker on each, and each has a journal of its own.
import { idsOf } from '../../common/collections.js';
import { seemsLive } from '../../record/formats/journal.js';
import type { JobIntent } from '../../record/formats/ledger-entries.js';
import { type WorkerJournalFile, workerName } from '../../record/formats/worker-journal.js';

/** The names of the workers in one task of a pool's job. */
export function workerNamesOf({ number, pool }: JobIntent, index: number): string[] {
  return idsOf({ first: 0, count: pool?.workersPerTask ?? 1 }).map((node) => workerName(number, index, node));
}

/**
 * The journal file that speaks for a whole task: that of a worker that is still there, or was told to stop, or left
 * last. One that died speaks only if all did, since the others go on without it.
 */
export function journalFileOfTask(files: WorkerJournalFile[]): WorkerJournalFile | undefined {
  if (files.length <= 1) return files[0];
  return (
    files.find((file) => seemsLive(file, 0)) ??
    files.find(({ departure }) => departure?.why === 'signal') ??
    files.toSorted((a, b) => (a.departure?.time ?? 0) - (b.departure?.time ?? 0)).at(-1)
  );
}
