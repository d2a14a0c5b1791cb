import { byId } from '../../common/collections.js';
import type { Command, JobTask } from '../../plan/types.js';
import {
  type BatchEntry,
  type BatchHistory,
  type EndEntry,
  isSuccess,
  isVerdict,
  passes,
} from '../../record/batch-journal.js';
import { removeFile, touch } from '../../record/files.js';
import type { JobSpec } from '../../record/job-spec.js';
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
    if (!task.redo) return;
    removeFile(paths.batchPassed(task.batch));
    removeFile(paths.stagePassed(spec.stage));
  }

  attemptCount({ id }: Command): number {
    return this.history.attempts.get(id)?.length ?? 0;
  }

  /** A success holds for good, and a failure for its own job: requeued or copied, that job leaves it alone. */
  hasAlreadyRun({ id }: Command): boolean {
    const last = this.history.attempts.get(id)?.at(-1);
    if (!last) return false;
    return (last.job >= this.spec.number && isVerdict(last.end)) || (isSuccess(last.end) && !this.task.redo);
  }

  hasPassed(command: Command, isOwn = true): boolean {
    const earlier =
      isOwn && !this.hasAlreadyRun(command) ? undefined : this.history.attempts.get(command.id)?.at(-1)?.end;
    return passes(this.ends.get(command.id) ?? earlier);
  }

  override record(entry: BatchEntry, command: Command, spec: JobSpec): void {
    super.record(entry, command, spec);
    if (entry.type === 'end') this.ends.set(command.id, entry);
  }

  /** Says whether the whole batch has now passed, this job's commands and any others. */
  close(own: Command[], passedInPools: Set<number>): boolean {
    const owned = new Set(own);
    const passed = this.commands.filter(
      (command) => passedInPools.has(command.id) || this.hasPassed(command, owned.has(command)),
    ).length;
    this.log.say(`Batch ${this.task.batch} ends: ${passed} of ${this.commands.length} commands passed`);
    this.log.close();
    this.journal.close();
    if (passed === this.commands.length) touch(this.worker.paths.batchPassed(this.task.batch));
    return passed === this.commands.length;
  }
}
