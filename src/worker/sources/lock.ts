// A journal has one writer at a time, which keeps a job that is started twice from running a command twice.
import { isAlive } from '../../common/processes.js';
import { pause } from '../../common/time.js';
import type { JobTask } from '../../plan/types.js';
import {
  type BatchEntry,
  type BatchHeader,
  type BatchHistory,
  readBatchHistory,
} from '../../record/formats/batch-journal.js';
import type { RunPaths } from '../../record/paths.js';
import {
  HEARTBEAT_MS,
  readJournal,
  seemsLive,
  type JournalFile,
  JournalWriter,
} from '../../record/formats/journal.js';

const SILENCE_MS = 5 * 60_000;

export interface BatchLock {
  journal: JournalWriter<BatchEntry>;
  history: BatchHistory;
}

/** Becomes the batch's only worker. A copy of the same job waits here, and then finds little to do. */
export async function lockBatch(
  paths: RunPaths,
  { batch, outlives }: JobTask,
  header: BatchHeader,
  stop: AbortSignal,
): Promise<BatchLock | undefined> {
  const journal = await lockJournal<BatchEntry>(paths.journal(batch), header, stop, outlives);
  // Only now can the last holder add nothing more.
  return journal && { journal, history: readBatchHistory(paths, batch) };
}

/** Waits until the last writer is surely gone. `outlives` are jobs that the scheduler says have ended. */
export async function lockJournal<Entry>(
  journal: string,
  header: BatchHeader,
  stop: AbortSignal,
  outlives: string[] = [],
): Promise<JournalWriter<Entry> | undefined> {
  for (let tries = 0; !stop.aborted; tries++) {
    const files = readJournal<BatchHeader, Entry>(journal);
    const last = files.at(-1);
    // Our own id means that the job was requeued.
    if (!last || isOver(last, [header.id, ...outlives])) {
      const writer = JournalWriter.take<Entry>(journal, files.length + 1, header);
      if (writer) return writer;
    } else if (!seemsLive(last, SILENCE_MS)) {
      // It may only be suspended, and running its commands twice would be worse than not at all.
      const holder = `job ${last.header?.id ?? '?'} on ${last.header?.node ?? '?'}`;
      throw new Error(`${holder} holds these commands and has gone silent. Run: slurmrunner resume`);
    }
    await pause(Math.min(50 * 2 ** tries, 2000), stop);
  }
  return undefined;
}

function isOver(file: JournalFile<BatchHeader, unknown>, endedJobs: (string | undefined)[]): boolean {
  if (file.closed || !file.header) return !seemsLive(file, 0);
  const { id, process } = file.header;
  const alive = isAlive(process);
  if (alive !== undefined) return !alive;
  // A node that the scheduler has given up on may still be at work.
  return id !== undefined && endedJobs.includes(id) && !seemsLive(file, HEARTBEAT_MS);
}
