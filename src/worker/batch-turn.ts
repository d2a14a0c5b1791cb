import { rmSync } from 'node:fs';
import { byId } from '../common/collections.js';
import type { Command, JobTask } from '../plan/types.js';
import {
  type BatchEntry,
  type EndEntry,
  isSuccess,
  isVerdict,
  type NotStartedEntry,
  passes,
} from '../record/batch-journal.js';
import { touch } from '../record/files.js';
import type { Order } from '../record/order.js';
import { type Claim, claimBatch } from './claim.js';
import { MainLog } from './main-log.js';
import type { Workplace } from './workplace.js';

/** This worker's turn at a batch: what is known of its commands, and the one place where more is recorded. */
export class BatchTurn {
  readonly log: MainLog;
  private readonly ends = new Map<number, EndEntry>();
  private readonly first: number;

  static async take(
    place: Workplace,
    order: Order,
    task: JobTask,
    commands: Command[],
  ): Promise<BatchTurn | undefined> {
    const claim = await claimBatch(
      place.paths,
      task,
      { job: order.number, id: place.jobId, node: place.node },
      place.stop,
    );
    return claim && new BatchTurn(place, order, task, commands, claim);
  }

  private constructor(
    private readonly place: Workplace,
    private readonly order: Order,
    private readonly task: JobTask,
    private readonly commands: Command[],
    private readonly claim: Claim,
  ) {
    this.first = byId(commands, 1).id;
    this.log = new MainLog(`${this.file('MAIN')}.log`);
    this.log.say(
      `Batch ${task.batch} of ${order.name} starts on ${place.node}${place.jobId ? ` as job ${place.jobId}` : ''}`,
    );
    if (!task.redo) return;
    rmSync(place.paths.batchPassed(task.batch), { force: true });
    rmSync(place.paths.stagePassed(order.stage), { force: true });
  }

  /** The start of the name of a file of this batch's own. */
  file(kind: string): string {
    return this.place.paths.batchFile(
      this.order.settings,
      this.order,
      { id: this.task.batch, first: this.first },
      kind,
    );
  }

  attemptCount({ id }: Command): number {
    return this.claim.history.attempts.get(id)?.length ?? 0;
  }

  /** A success holds for good, and a failure for its own job: requeued or copied, that job leaves it alone. */
  isSettled({ id }: Command): boolean {
    const last = this.claim.history.attempts.get(id)?.at(-1);
    if (!last) return false;
    return (last.job >= this.order.number && isVerdict(last.end)) || (isSuccess(last.end) && !this.task.redo);
  }

  hasPassed(command: Command, isOwn = true): boolean {
    const earlier =
      isOwn && !this.isSettled(command)
        ? undefined
        : this.claim.history.attempts.get(command.id)?.at(-1)?.end;
    return passes(this.ends.get(command.id) ?? earlier);
  }

  decline({ id }: Command, why: NotStartedEntry['why'], detail?: string, log?: string): void {
    this.record({
      type: 'not_started',
      command: id,
      why,
      detail,
      log: log && this.place.paths.relative(log),
    });
  }

  record(entry: BatchEntry): void {
    const { place, order } = this;
    const command = byId(this.commands, entry.command - this.first + 1);
    if (entry.type === 'start' && !this.claim.journal.stillHoldsTurn()) {
      throw new Error(`another worker took batch ${this.task.batch} over while this one was suspended`);
    }
    this.claim.journal.write(entry);
    this.log.tell(entry, command);
    place.announce(entry, command);
    if (entry.type === 'end') this.ends.set(command.id, entry);
    const failed =
      entry.type === 'end'
        ? entry.outcome === 'failed' && !entry.retrying
        : entry.type === 'not_started' && entry.why === 'setup';
    if (failed && (command.task?.failure_action ?? order.settings.failure_action) === 'abort_group') {
      touch(place.paths.aborted);
    }
  }

  /** Says whether the whole batch has now passed, this job's commands and any others. */
  close(own: Command[]): boolean {
    const owned = new Set(own);
    const passed = this.commands.filter((command) => this.hasPassed(command, owned.has(command))).length;
    this.log.say(`Batch ${this.task.batch} ends: ${passed} of ${this.commands.length} commands passed`);
    this.log.close();
    this.claim.journal.close();
    if (passed === this.commands.length) touch(this.place.paths.batchPassed(this.task.batch));
    return passed === this.commands.length;
  }
}
