import { isAlive } from '../../common/processes.js';
import { pause } from '../../common/time.js';
import type { JobTask } from '../../plan/types.js';
import {
  type BatchEntry,
  type BatchHeader,
  type BatchHistory,
  readBatchHistory,
} from '../../record/batch-journal.js';
import { refresh } from '../../record/files.js';
import type { RunPaths } from '../../record/paths.js';
import { HEARTBEAT_MS, seemsLive, type Turn, TurnWriter } from '../../record/turns.js';

const SILENCE_MS = 5 * 60_000;

export interface BatchLock {
  journal: TurnWriter<BatchEntry>;
  history: BatchHistory;
}

/** Becomes the batch's only worker. A copy of the same job waits here, and then finds little to do. */
export async function lockBatch(
  paths: RunPaths,
  task: JobTask,
  header: BatchHeader,
  stop: AbortSignal,
): Promise<BatchLock | undefined> {
  for (let tries = 0; !stop.aborted; tries++) {
    const history = readBatchHistory(paths, task.batch);
    const last = history.turns.at(-1);
    if (!last || hasEnded(last, task, header)) {
      const journal = TurnWriter.take<BatchEntry>(
        paths.journal(task.batch),
        history.turns.length + 1,
        header,
      );
      if (journal) return { journal, history };
    } else if (!seemsLive(last, SILENCE_MS)) {
      // It may only be suspended, and running its commands twice would be worse than not at all.
      const holder = `job ${last.header?.id ?? '?'} on ${last.header?.node ?? '?'}`;
      throw new Error(`${holder} holds batch ${task.batch} and has gone silent. Run: slurmrunner resume`);
    }
    await pause(Math.min(50 * 2 ** tries, 2000), stop);
    refresh(paths.journal(task.batch));
  }
  return undefined;
}

export function hasEnded(turn: Turn<BatchHeader, unknown>, task: JobTask, own: BatchHeader): boolean {
  if (turn.closed || !turn.header) return !seemsLive(turn, 0);
  const { id, process } = turn.header;
  const alive = isAlive(process);
  if (alive !== undefined) return !alive;
  // Our own id means that the job was requeued. A node that the scheduler has given up on may still be at work.
  const givenUp = id !== undefined && (id === own.id || (task.outlives ?? []).includes(id));
  return givenUp && !seemsLive(turn, HEARTBEAT_MS);
}
