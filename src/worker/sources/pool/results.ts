// What this worker knows to have passed, and what that sets free. Only a recorded result counts.
import { entryOf, fromRanges, type Span } from '../../../common/collections.js';
import type { Command } from '../../../plan/types.js';
import { type BatchEntry, isVerdict, passes, readBatchHistory } from '../../../record/batch-journal.js';
import type { JobSpec, PoolSpec } from '../../../record/job-spec.js';
import type { RunPaths } from '../../../record/paths.js';
import { readGroup } from '../../../record/plan-files.js';
import type { CommandReader } from './command-reader.js';

const [UNKNOWN, HOPELESS, PASSED] = [0, 1, 2];

/** Commands that have the same prerequisites. */
export interface Waiter {
  ids: number[];
  spec: JobSpec;
  needs?: Command['needs'];
  onReady(): void;
}

export class Results {
  private readonly states: Uint8Array;
  /** Each waits on one command: the last of its prerequisites that has not passed. */
  private readonly waiters = new Map<number, Waiter[]>();
  /** The members of each stage and group, less those at the end that have passed. */
  private readonly stages = new Map<number, Span>();
  private readonly groups = new Map<number, number[]>();

  constructor(
    private readonly paths: RunPaths,
    private readonly job: JobSpec,
    private readonly pool: PoolSpec,
    private readonly commands: CommandReader,
  ) {
    this.states = new Uint8Array(pool.commands + 1);
    for (const id of fromRanges(pool.hopeless)) this.states[id] = HOPELESS;
    for (const id of fromRanges(job.passed ?? '')) this.states[id] = PASSED;
  }

  /** Whether anything waits for a command that may still pass. */
  get isAwaiting(): boolean {
    for (const blocker of this.waiters.keys()) if (this.states[blocker] !== HOPELESS) return true;
    return false;
  }

  get waiting(): Waiter[] {
    return [...this.waiters.values()].flat();
  }

  /** Whether something waits for this very command. */
  isAwaited(id: number): boolean {
    return this.waiters.has(id);
  }

  hasPassed(id = 0): boolean {
    return this.states[id] === PASSED;
  }

  whenReady(waiter: Waiter): void {
    const blocker = this.blockerOf(waiter);
    if (blocker === undefined) {
      waiter.onReady();
      return;
    }
    entryOf(this.waiters, blocker, () => []).push(waiter);
    if (this.states[blocker] === HOPELESS) this.giveUp(waiter.ids);
  }

  /** It is in the queue again, so whatever was known of its last attempt is history. */
  forget(id: number): void {
    if (this.states[id] !== PASSED) this.states[id] = UNKNOWN;
  }

  hear(entry: BatchEntry): void {
    const id = entry.command;
    if (entry.type !== 'end' || this.hasPassed(id)) return;
    if (!passes(entry)) {
      if (isVerdict(entry)) this.giveUp([id]);
      return;
    }
    this.states[id] = PASSED;
    const waiters = this.waiters.get(id) ?? [];
    this.waiters.delete(id);
    for (const waiter of waiters) this.whenReady(waiter);
  }

  /** Reads the journals of the batches that hold what is waited for. It stops when `most` of them have had no news. */
  readBatches(most: number): void {
    const read = new Set<number>();
    const outside = this.pool.stages
      .flatMap(({ after }) => after)
      .filter(({ stage }) => !this.pool.stages.some((own) => own.stage === stage));
    for (const blocker of this.waiters.keys()) {
      if (!outside.some(({ commands: { first, count } }) => blocker >= first && blocker < first + count)) {
        continue;
      }
      const { batch } = this.commands.get(blocker);
      if (read.has(batch)) continue;
      if (most <= 0) return;
      read.add(batch);
      for (const attempts of readBatchHistory(this.paths, batch).attempts.values()) {
        const last = attempts.at(-1);
        if (last?.end && last.job >= this.job.oldestCurrentJob) this.hear(last.end);
      }
      const waiters = this.waiters.get(blocker);
      if (!waiters || --most > 0) continue;
      // The next call begins with another.
      this.waiters.delete(blocker);
      this.waiters.set(blocker, waiters);
    }
  }

  private giveUp(ids: number[]): void {
    const hopeless = new Set(ids);
    for (const id of hopeless) {
      if (this.states[id] === PASSED || this.states[id] === HOPELESS) continue;
      this.states[id] = HOPELESS;
      for (const waiter of this.waiters.get(id) ?? []) for (const other of waiter.ids) hopeless.add(other);
    }
  }

  private blockerOf({ ids: [id = 0], spec, needs }: Waiter): number | undefined {
    for (const { stage, commands } of spec.after) {
      if (needs && !needs.stages.includes(stage)) continue;
      const span = entryOf(this.stages, stage, () => ({ ...commands }));
      while (span.count > 0 && this.hasPassed(span.first + span.count - 1)) span.count--;
      if (span.count > 0) return span.first + span.count - 1;
    }
    for (const group of needs?.groups ?? []) {
      const members = entryOf(this.groups, group, () =>
        readGroup(this.paths, group).map(([, member]) => member),
      );
      while (members.length > 0 && this.hasPassed(members.at(-1))) members.pop();
      if (members.length > 0) return members.at(-1);
    }
    return spec.settings.serial && id > spec.firstCommand && !this.hasPassed(id - 1) ? id - 1 : undefined;
  }
}
