import { byId } from '../../common/collections.js';
import type { Command, JobTask } from '../../plan/types.js';
import {
  type BatchEntry,
  type BatchHistory,
  type EndEntry,
  isFinalResult,
  passes,
} from '../../record/formats/batch-journal.js';
import { touch } from '../../record/files.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import { Recorder } from '../attempt/recorder.js';
import type { Worker } from '../attempt/worker.js';
import { type BatchLock, lockBatch } from './lock.js';

/** Records a batch's commands, and knows which of them must not run again. */
export class BatchRecorder extends Recorder {
  private readonly history: BatchHistory;
  private readonly ends = new Map<number, EndEntry>();

  static async open(
    worker: Worker,
    spec: JobSpec,
    task: JobTask,
    commands: Command[],
  ): Promise<BatchRecorder | undefined> {
    const header = { job: spec.number, id: worker.jobId, node: worker.node };
    const lock = await lockBatch(worker.paths, task, header, worker.stop);
    return lock && new BatchRecorder(worker, spec, task, commands, lock);
  }

  private constructor(
    worker: Worker,
    private readonly spec: JobSpec,
    private readonly task: JobTask,
    private readonly commands: Command[],
    { journal, history }: BatchLock,
  ) {
    const { paths, node, jobId } = worker;
    const batch = { id: task.batch, first: byId(commands, 1).id };
    super(worker, journal, (kind) => paths.batchFile(spec.settings, spec, batch, kind));
    this.history = history;
    this.log.say(`Batch ${task.batch} of ${spec.name} starts on ${node}${jobId ? ` as job ${jobId}` : ''}`);
  }

  attemptCount({ id }: Command): number {
    return this.history.attempts.get(id)?.length ?? 0;
  }

  /**
   * A result that counts holds for good, and a failure for its own job: requeued or copied, that job leaves it alone.
   */
  hasAlreadyRun({ id }: Command): boolean {
    const last = this.history.attempts.get(id)?.at(-1);
    return (
      this.worker.epochs.hasPassed(last) || (isFinalResult(last?.end) && (last?.job ?? 0) >= this.spec.number)
    );
  }

  hasPassed({ id }: Command): boolean {
    const end = this.ends.get(id);
    return end ? passes(end) : this.worker.epochs.hasPassed(this.history.attempts.get(id)?.at(-1));
  }

  override record(entry: BatchEntry, command: Command, spec: JobSpec): void {
    super.record(entry, command, spec);
    if (entry.type === 'end') this.ends.set(command.id, entry);
  }

  /** Leaves a mark if the whole batch has now passed, in this job or in any other. */
  close(passedElsewhere: (command: Command) => boolean): void {
    const passed = this.commands.filter(
      (command) => this.hasPassed(command) || passedElsewhere(command),
    ).length;
    this.log.say(`Batch ${this.task.batch} ends: ${passed} of ${this.commands.length} commands passed`);
    this.log.close();
    this.journal.close();
    if (passed < this.commands.length) return;
    const { paths, epochs } = this.worker;
    const epoch = epochs.ofSpan({ first: byId(this.commands, 1).id, count: passed });
    touch(paths.passed('batch', this.task.batch, epoch));
  }
}
