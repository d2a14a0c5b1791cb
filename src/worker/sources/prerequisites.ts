import { basename, dirname } from 'node:path';
import { entryOf, fromRanges, idsOf, type Span } from '../../common/collections.js';
import { eventually } from '../../common/time.js';
import type { Command } from '../../plan/types.js';
import { isVerdict, passes, readBatchHistory } from '../../record/batch-journal.js';
import { touch } from '../../record/files.js';
import type { JobSpec } from '../../record/job-spec.js';
import type { RunPaths } from '../../record/paths.js';
import { readBatchCommands, readGroup } from '../../record/plan-files.js';
import { exists, listFolder } from '../../record/shared-files.js';

/** Results that this worker is yet to produce. */
class ComingResults {
  private readonly known = new Map<number, boolean>();
  private readonly awaited = new Map<number, ((passed: boolean) => void)[]>();

  get(id: number): boolean | Promise<boolean> {
    return this.known.get(id) ?? new Promise((resolve) => entryOf(this.awaited, id, () => []).push(resolve));
  }

  set(id: number, passed: boolean): void {
    this.known.set(id, passed);
    for (const resolve of this.awaited.get(id) ?? []) resolve(passed);
    this.awaited.delete(id);
  }
}

async function every<T>(items: T[], holds: (item: T) => boolean | Promise<boolean>): Promise<boolean> {
  for (const item of items) if (!(await holds(item))) return false;
  return true;
}

/**
 * Decides whether a command may start. Every scheduler can release a job whose parent failed, so only the
 * record counts, and for this worker's own commands, their results.
 */
export class Prerequisites {
  readonly commands = new ComingResults();
  readonly batches = new ComingResults();
  /** No batch's journal has these, so the job spec vouches for them. */
  readonly passedInPools: Set<number>;
  private readonly own = new Map<number, Set<number> | 'all'>();
  private readonly stages = new Map<number, Promise<boolean>>();
  private readonly groups = new Map<number, Promise<boolean>>();
  private readonly listings = new Map<string, Set<string>>();
  private readonly startedAt = Date.now();

  constructor(
    private readonly paths: RunPaths,
    specs: JobSpec[],
    private readonly stop: AbortSignal,
  ) {
    this.passedInPools = new Set(fromRanges(specs[0]?.passed ?? ''));
    for (const { batch, commands } of specs.flatMap(({ tasks }) => tasks)) {
      this.own.set(batch, commands === undefined ? 'all' : new Set(fromRanges(commands)));
    }
  }

  async met({ needs }: Command, spec: JobSpec): Promise<boolean> {
    const stages = needs ? spec.after.filter(({ stage }) => needs.stages.includes(stage)) : spec.after;
    return (
      (await every(stages, ({ stage, batches }) =>
        entryOf(this.stages, stage, () => this.stagePassed(stage, batches, spec)),
      )) &&
      every(needs?.groups ?? [], (group) => entryOf(this.groups, group, () => this.groupPassed(group, spec)))
    );
  }

  commandPassed(batch: number, command: number, spec: JobSpec): boolean | Promise<boolean> {
    const own = this.own.get(batch);
    if (own === 'all' || own?.has(command)) return this.commands.get(command);
    return this.isMarked(batch) || this.recorded(batch, [command], spec);
  }

  /** The first worker to find a whole stage passed leaves a mark, so that the others need not look. */
  private async stagePassed(stage: number, batches: Span, spec: JobSpec): Promise<boolean> {
    const ids = idsOf(batches);
    if (!ids.some((batch) => this.own.has(batch)) && exists(this.paths.stagePassed(stage))) return true;
    const passed = await every(ids, (batch) => {
      if (this.own.has(batch)) return this.batches.get(batch);
      const commands = () => readBatchCommands(this.paths, batch).map(({ id }) => id);
      return this.isMarked(batch) || this.recorded(batch, commands(), spec);
    });
    if (passed) touch(this.paths.stagePassed(stage));
    return passed;
  }

  private groupPassed(group: number, spec: JobSpec): Promise<boolean> {
    return every(readGroup(this.paths, group), ([batch, command]) =>
      this.commandPassed(batch, command, spec),
    );
  }

  private isMarked(batch: number): boolean {
    const mark = this.paths.batchPassed(batch);
    return entryOf(this.listings, dirname(mark), () => new Set(listFolder(dirname(mark)))).has(
      basename(mark),
    );
  }

  /** Waits for a slow file system only while the record has no answer at all. */
  private async recorded(batch: number, commands: number[], spec: JobSpec): Promise<boolean> {
    let passed = false;
    const answered = () => {
      const { turns, attempts, notStarted } = readBatchHistory(this.paths, batch);
      const open = commands.filter(
        (id) => !this.passedInPools.has(id) && !passes(attempts.get(id)?.at(-1)?.end),
      );
      passed = open.length === 0;
      const isCurrent = (job = 0) => job >= spec.oldestCurrentJob;
      const hasFailed = (id: number) => {
        const last = attempts.get(id)?.at(-1);
        return isCurrent(notStarted.get(id)?.job) || (isCurrent(last?.job) && isVerdict(last?.end));
      };
      const turn = turns.at(-1);
      return passed || open.some(hasFailed) || (turn?.closed === true && isCurrent(turn.header?.job));
    };
    await eventually(
      answered,
      this.startedAt + spec.settings.file_system_delay * 1000 - Date.now(),
      this.stop,
    );
    return passed;
  }
}
