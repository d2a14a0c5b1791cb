import { byId, unique } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import { pause } from '../../common/time.js';
import { workerName } from '../../record/formats/worker-journal.js';
import { exists } from '../../record/shared-files.js';
import { isClosed } from '../../record/formats/journal.js';
import { isQueued, type Snapshot } from './snapshot.js';

const [QUICKEST_MS, SLOWEST_MS] = [2000, 30_000];
const POLLS_PER_INTERVAL = 40;
const FIRST_CONFIRMATION_MS = 50;

/**
 * When a watcher looks again. A look costs the scheduler a call, so looks grow rare. A poll costs one
 * small read, so polls at the journals in between can tell at once that the work is over.
 */
export class PollInterval {
  private readonly began = Date.now();
  private confirmations = 0;
  private confirmingSince = 0;

  constructor(
    private readonly deadline: number,
    private readonly signal: AbortSignal,
  ) {}

  async untilNextLook(snapshot: Snapshot, lookMs: number, slowestMs = SLOWEST_MS): Promise<void> {
    const interval = intervalAfter(Date.now() - this.began, lookMs, slowestMs);
    const awaited = awaitedJournalFiles(snapshot);
    if (snapshot.silence) {
      await this.sleep(interval);
    } else if (awaited.length === 0) {
      // Only the scheduler's word is missing, which takes a moment, or as long as the site's epilog.
      if (this.confirmations === 0) this.confirmingSince = Date.now();
      const longest = intervalAfter(Date.now() - this.confirmingSince, lookMs);
      await this.sleep(Math.min(FIRST_CONFIRMATION_MS * 2 ** this.confirmations++, longest));
    } else {
      this.confirmations = 0;
      await this.untilClosed(awaited, interval, intervalAfter(0, lookMs));
    }
  }

  private async untilClosed(
    journalFiles: AwaitedJournalFile[],
    mostMs: number,
    leastMs: number,
  ): Promise<void> {
    const began = Date.now();
    let latest = Math.min(began + mostMs, this.deadline);
    for (const { journal, number, passed } of journalFiles) {
      while (!isClosed(journal, number)) {
        if (Date.now() >= latest || this.signal.aborted) return;
        await this.sleep(Math.min(mostMs, SLOWEST_MS) / POLLS_PER_INTERVAL);
      }
      // After a failure, the jobs that wait for it never start.
      if (passed && !exists(passed)) {
        latest = Math.min(latest, Math.max(began + leastMs, Date.now() + QUICKEST_MS / 2));
      }
    }
  }

  private sleep(milliseconds: number): Promise<void> {
    return pause(Math.max(0, Math.min(milliseconds, this.deadline - Date.now())), this.signal);
  }
}

/** A slow look means a busy scheduler or a large run. */
function intervalAfter(waitedMs: number, lookMs: number, slowestMs = SLOWEST_MS): number {
  return Math.max(QUICKEST_MS, Math.min(waitedMs / 10, slowestMs), lookMs * 2);
}

interface AwaitedJournalFile {
  journal: string;
  number: number;
  /** The mark that its batch leaves if all goes well. */
  passed?: string;
}

/** The live or next journal file of each batch with commands to come. */
function awaitedJournalFiles({
  run,
  statuses,
  histories,
  isLive,
  tasks,
  epochs,
}: Snapshot): AwaitedJournalFile[] {
  const unfinished = statuses.filter((status) => isUnfinished(status) && !status.command.standing);
  const batches = unique(unfinished.flatMap(({ command, pooled }) => (pooled ? [] : command.batch)));
  const ofBatches = batches.map((batch) => {
    const { journalFiles } = byId(histories, batch);
    const last = journalFiles.at(-1);
    const number = journalFiles.length + (last && isLive(last) ? 0 : 1);
    const passed = run.paths.passed('batch', batch, epochs.ofSpan(byId(run.plan.batches, batch).commands));
    return { journal: run.paths.journal(batch), number, passed };
  });
  // Once every worker of a pool has ended, it is finished or needs more.
  const workers = unfinished.some(({ pooled }) => pooled)
    ? tasks.filter((task) => task.job.pool && isQueued(task))
    : [];
  const begun = workers.filter(({ journalFile }) => journalFile);
  const ofWorkers = (begun.length > 0 ? begun : workers.slice(0, 1)).map(({ job, index, journalFile }) => {
    const [name = '', number = 1] = journalFile?.name?.split('.') ?? [workerName(job.number, index)];
    return { journal: run.paths.workerJournal(name), number: Number(number) };
  });
  return [...ofBatches, ...ofWorkers];
}
