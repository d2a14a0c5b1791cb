// Which commands may start, as far as this worker knows. Every scheduler can release a job whose parent failed, so only
// a recorded result counts. Batches and pools both use this.
import { entryOf, IdList, NumberById, type Span } from '../../common/collections.js';
import { prerequisitesOf } from '../../plan/prerequisites.js';
import type { JobSpec, StageSpec } from '../../record/formats/job-spec.js';
import type { PlanReader } from '../../record/formats/plan-files.js';

const [UNKNOWN, FAILED, PASSED] = [0, 1, 2];
/** Ends a list of waiters. */
const LAST = -1;
/** A smaller group is read again rather than kept. */
const LARGE_GROUP = 16;

export interface ReadinessListener {
  /** All its prerequisites have passed, or else one has failed. A blocked one may yet get ready after a `resume`. */
  onDecided(id: number, isReady: boolean): void;
  /** Something has begun to wait for this command. */
  onAwaited?(id: number): void;
  onStagePassed?(stage: number): void;
  /** Whether another program keeps these two in order. */
  isOrderedElsewhere?(id: number, earlier: number): boolean;
}

export class Readiness {
  private readonly states = new NumberById();
  /**
   * Each command waits on just one other: the last of its prerequisites that has not passed. They form linked lists.
   */
  private readonly firstWaiters = new Map<number, number>();
  private readonly nextWaiters = new NumberById();
  /** The members of each stage and large group, less those at the end that have passed. */
  private readonly stages = new Map<number, Span>();
  private readonly groups = new Map<number | number[], number[]>();
  /** A serial stage is one long chain, so failures are passed on from this list, and not by nested calls. */
  private readonly failing: number[] = [];
  private readonly specs = new Map<number, StageSpec>();

  constructor(
    private readonly plan: PlanReader,
    job: JobSpec,
    private readonly listener: ReadinessListener,
  ) {
    for (const { first, count } of new IdList(job.pool?.failed ?? '').spans) {
      this.states.set(first, FAILED, count);
    }
    for (const { first, count } of new IdList(job.passed ?? '').spans) this.states.set(first, PASSED, count);
  }

  /** The commands that something waits for. */
  get awaited(): Iterable<number> {
    return this.firstWaiters.keys();
  }

  /** Whether anything waits for a command that may still pass. */
  get isAwaiting(): boolean {
    for (const id of this.awaited) if (this.states.get(id) !== FAILED) return true;
    return false;
  }

  isAwaited(id: number): boolean {
    return this.firstWaiters.has(id);
  }

  hasPassed(id: number): boolean {
    return this.states.get(id) === PASSED;
  }

  isDecided(id: number): boolean {
    return this.states.get(id) !== UNKNOWN;
  }

  addStage(spec: StageSpec): void {
    this.specs.set(spec.stage, spec);
    for (const { stage, commands } of spec.after) entryOf(this.stages, stage, () => ({ ...commands }));
  }

  /** The listener will be told when this command, of a stage that was added, is decided. */
  track(id: number): void {
    const blocker = this.blockerOf(id);
    if (blocker === undefined) {
      this.listener.onDecided(id, true);
      return;
    }
    if (this.nextWaiters.get(id) === 0) {
      const first = this.firstWaiters.get(blocker);
      this.nextWaiters.set(id, first ?? LAST);
      this.firstWaiters.set(blocker, id);
      if (first === undefined && !this.isDecided(blocker)) this.listener.onAwaited?.(blocker);
    }
    if (this.states.get(blocker) === FAILED) this.listener.onDecided(id, false);
  }

  pass(id: number): void {
    this.states.set(id, PASSED);
    const waiters = this.waitersOf(id);
    this.firstWaiters.delete(id);
    for (const waiter of waiters) this.nextWaiters.set(waiter, 0);
    for (const waiter of waiters) this.track(waiter);
  }

  passAll({ first, count }: Span): void {
    this.states.set(first, PASSED, count);
    for (let id = first; id < first + count; id++) if (this.isAwaited(id)) this.pass(id);
  }

  /** It will not pass, and so neither will what waits for it. */
  fail(id: number): void {
    if (this.isDecided(id)) return;
    this.states.set(id, FAILED);
    if (this.failing.push(id) > 1) return;
    for (const failed of this.failing) {
      for (const waiter of this.waitersOf(failed)) this.listener.onDecided(waiter, false);
    }
    this.failing.length = 0;
  }

  /** It is in the queue again, so its failure is history. */
  forget(id: number): void {
    if (this.states.get(id) === FAILED) this.states.set(id, UNKNOWN);
  }

  private waitersOf(id: number): number[] {
    const waiters: number[] = [];
    for (let next = this.firstWaiters.get(id) ?? LAST; next !== LAST; next = this.nextWaiters.get(next)) {
      waiters.push(next);
    }
    return waiters.reverse();
  }

  private blockerOf(id: number): number | undefined {
    const command = this.plan.command(id);
    const spec = this.specs.get(command.stage);
    if (!spec) throw new Error(`this worker was told nothing of stage ${command.stage}`);
    const { stages, groups, retried, earlier } = prerequisitesOf(command, spec.order);
    let blocker: number | undefined;
    for (const stage of stages) blocker ??= this.lastOpenInStage(stage);
    for (const group of groups) blocker ??= this.lastOpenIn(group, () => this.plan.group(group));
    blocker ??= this.lastOpenIn(retried, () => [...retried]);
    return (
      blocker ??
      earlier.find((other) => !this.hasPassed(other) && !this.listener.isOrderedElsewhere?.(id, other))
    );
  }

  private lastOpenInStage(stage: number): number | undefined {
    const span = this.stages.get(stage);
    if (!span?.count) return undefined;
    while (span.count > 0 && this.hasPassed(span.first + span.count - 1)) span.count--;
    if (span.count > 0) return span.first + span.count - 1;
    this.listener.onStagePassed?.(stage);
    return undefined;
  }

  private lastOpenIn(key: number | number[], read: () => number[]): number | undefined {
    const members = this.groups.get(key) ?? read();
    if (members.length >= LARGE_GROUP) this.groups.set(key, members);
    while (this.hasPassed(members.at(-1) ?? 0)) members.pop();
    return members.at(-1);
  }
}
