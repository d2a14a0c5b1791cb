// Learns what the jobs of other batches have recorded, from their marks if it can and else from their journals.
import { basename, dirname } from 'node:path';
import { byId, entryOf, type Span } from '../../common/collections.js';
import { isFinalResult, passes, readBatchHistory } from '../../record/formats/batch-journal.js';
import { touch } from '../../record/files.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import { listFolder } from '../../record/shared-files.js';
import type { Worker } from '../attempt/worker.js';
import type { Readiness } from './readiness.js';

export class BatchResults {
  private readonly listings = new Map<string, Set<string>>();
  private readonly withoutNews = new Set<number>();
  /** For the stages that this worker's own wait for. */
  private readonly stageMarks = new Map<number, { path: string; commands: Span }>();

  constructor(
    private readonly worker: Worker,
    private readonly specs: JobSpec[],
    private readonly readiness: Readiness,
  ) {
    const { paths, epochs } = worker;
    for (const { stage, commands } of specs.flatMap(({ after }) => after)) {
      entryOf(this.stageMarks, stage, () => ({
        path: paths.passed('stage', stage, epochs.ofSpan(commands)),
        commands,
      }));
    }
  }

  /** Tells the readiness what is recorded of this command, and of its neighbours. Says whether more may come. */
  learn(id: number): boolean {
    const { paths, plan, epochs } = this.worker;
    const { stage, batch } = plan.command(id);
    const commands = plan.batch(batch);
    const span = { first: byId(commands, 1).id, count: commands.length };
    const marks = [
      this.stageMarks.get(stage),
      { path: paths.passed('batch', batch, epochs.ofSpan(span)), commands: span },
    ];
    const mark = marks.find((each) => each && this.isThere(each.path));
    if (mark) {
      this.readiness.passAll(mark.commands);
      return false;
    }

    const { journalFiles, attempts, notStarted } = readBatchHistory(paths, batch);
    // A failure under an older job may have been tried again since.
    const isCurrent = (job = 0) => job >= byId(this.specs, 1).oldestCurrentJob;
    for (const command of commands) {
      if (epochs.hasPassed(attempts.get(command.id)?.at(-1))) this.readiness.pass(command.id);
    }
    const last = attempts.get(id)?.at(-1);
    const hasFailed = isCurrent(last?.job) && isFinalResult(last?.end) && !passes(last?.end);
    if (hasFailed || isCurrent(notStarted.get(id)?.job)) this.readiness.fail(id);
    const journalFile = journalFiles.at(-1);
    return !this.readiness.isDecided(id) && !(journalFile?.closed && isCurrent(journalFile.header?.job));
  }

  /** For a pool, whose prerequisites may still be running. It stops when `most` batches have had no news. */
  learnAwaited(isInOwnPool: (command: number) => boolean, most: number): void {
    // Each call begins with the batches that the last ones did not get to.
    if (most === Infinity) this.withoutNews.clear();
    for (const id of this.readiness.awaited) {
      const batch = isInOwnPool(id) ? undefined : this.worker.plan.command(id).batch;
      if (batch === undefined || this.withoutNews.has(batch)) continue;
      this.learn(id);
      if (!this.readiness.isAwaited(id)) continue;
      this.withoutNews.add(batch);
      if (--most <= 0) return;
    }
    this.withoutNews.clear();
  }

  /** The first worker to find a whole stage passed leaves a mark, so that the others need not look. */
  markStage(stage: number): void {
    const mark = this.stageMarks.get(stage);
    if (mark && !this.isThere(mark.path)) touch(mark.path);
  }

  /** A folder is listed once. For a mark that comes later, there is the journal. */
  private isThere(mark: string): boolean {
    return entryOf(this.listings, dirname(mark), () => new Set(listFolder(dirname(mark)))).has(
      basename(mark),
    );
  }
}
