import { byId, unique } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import { pause } from '../../common/time.js';
import { workerName } from '../../record/pool/journals.js';
import { isClosed } from '../../record/turns.js';
import { isQueued, type Snapshot } from './snapshot.js';

const [QUICKEST_MS, SLOWEST_MS] = [2000, 30_000];
const GLANCES_PER_INTERVAL = 40;
const FIRST_CONFIRMATION_MS = 50;

/**
 * When a watcher looks again. A look costs the scheduler a call, so looks grow rare. A glance costs one
 * small read, so glances at the journals in between can tell at once that the work is over.
 */
export class PollInterval {
  private readonly began = Date.now();
  private confirmations = 0;

  constructor(
    private readonly deadline: number,
    private readonly signal: AbortSignal,
  ) {}

  async untilNextLook(snapshot: Snapshot, lookMs: number): Promise<void> {
    const age = Date.now() - this.began;
    // A slow look means a busy scheduler or a large run.
    const interval = Math.max(QUICKEST_MS, Math.min(age / 10, SLOWEST_MS), lookMs * 2);
    const awaited = awaitedTurns(snapshot);
    if (snapshot.silence) {
      await this.sleep(interval);
    } else if (awaited.length === 0) {
      // Only the scheduler's word is missing, which takes a moment, or as long as the site's epilog.
      await this.sleep(Math.min(FIRST_CONFIRMATION_MS * 2 ** this.confirmations++, interval));
    } else {
      this.confirmations = 0;
      await this.untilClosed(awaited, interval);
    }
  }

  private async untilClosed(turns: AwaitedTurn[], mostMs: number): Promise<void> {
    const latest = Math.min(Date.now() + mostMs, this.deadline);
    for (const { journal, number } of turns) {
      while (!isClosed(journal, number)) {
        if (Date.now() >= latest || this.signal.aborted) return;
        await this.sleep(Math.min(mostMs, SLOWEST_MS) / GLANCES_PER_INTERVAL);
      }
    }
  }

  private sleep(milliseconds: number): Promise<void> {
    return pause(Math.max(0, Math.min(milliseconds, this.deadline - Date.now())), this.signal);
  }
}

interface AwaitedTurn {
  journal: string;
  number: number;
}

/** The live or next turn of each batch with commands to come. Last batch first: it is likely to end last. */
function awaitedTurns({ run, statuses, histories, isLive, tasks }: Snapshot): AwaitedTurn[] {
  const unfinished = statuses.filter(isUnfinished);
  const batches = unique(unfinished.flatMap(({ command, pooled }) => (pooled ? [] : command.batch)));
  const ofBatches = batches.reverse().map((batch) => {
    const { turns } = byId(histories, batch);
    const last = turns.at(-1);
    return { journal: run.paths.journal(batch), number: turns.length + (last && isLive(last) ? 0 : 1) };
  });
  // Once every worker of a pool has ended, it is finished or needs more.
  const workers = unfinished.some(({ pooled }) => pooled)
    ? tasks.filter((task) => task.job.pool && isQueued(task))
    : [];
  const begun = workers.filter(({ turn }) => turn);
  const ofWorkers = (begun.length > 0 ? begun : workers).map(({ job, index, turn }) => ({
    journal: run.paths.workerJournal(workerName(job.number, index)),
    number: Number(turn?.name?.split('.')[1] ?? 1),
  }));
  return [...ofBatches, ...ofWorkers];
}
