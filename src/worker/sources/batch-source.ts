import { byId, fromRanges } from '../../common/collections.js';
import type { Command, JobTask } from '../../plan/types.js';
import type { JobSpec } from '../../record/job-spec.js';
import { readBatchCommands } from '../../record/plan-files.js';
import { pooledSince } from '../../record/pool/lots.js';
import { driverFor, widthOf } from '../attempt/drivers.js';
import { tearDown } from '../attempt/teardown.js';
import type { Environment } from '../process/shell.js';
import { prepareNode } from '../attempt/prepare-node.js';
import type { Obstacle } from '../attempt/recorder.js';
import type { Worker } from '../attempt/worker.js';
import { BatchRecorder } from './batch-recorder.js';
import { Channel } from './channel.js';
import { Prerequisites } from './prerequisites.js';
import type { Source, Work } from './source.js';

/** Gives the commands of a job's fixed batches, in order, each once its prerequisites have passed. */
export class BatchSource implements Source {
  readonly width: number;
  private readonly ready = new Channel<Work>();
  private readonly pooled: Set<number>;
  private readonly passed: Promise<boolean>;

  static forJobs(worker: Worker, specs: JobSpec[]): Source[] {
    const prerequisites = new Prerequisites(worker.paths, specs, worker.stop);
    return specs.map((spec) => new BatchSource(worker, spec, prerequisites));
  }

  private constructor(
    private readonly worker: Worker,
    private readonly spec: JobSpec,
    private readonly prerequisites: Prerequisites,
  ) {
    this.width = widthOf(spec);
    this.pooled = pooledSince(worker.paths, spec.number);
    this.passed = this.offerAll();
  }

  next(): Promise<Work | undefined> {
    return this.ready.take();
  }

  close(): Promise<boolean> {
    return this.passed;
  }

  private async offerAll(): Promise<boolean> {
    const results: Promise<boolean>[] = [];
    for (const task of this.spec.tasks) results.push((await this.offerBatch(task)).passed);
    const passed = (await Promise.all(results)).every(Boolean);
    this.ready.close();
    return passed;
  }

  /** Resolves when no command of it is left waiting for a slot, so that the next batch can take the free ones. */
  private async offerBatch(task: JobTask): Promise<{ passed: Promise<boolean> }> {
    const { worker, spec, prerequisites } = this;
    const all = readBatchCommands(worker.paths, task.batch);
    const chosen = task.commands === undefined ? undefined : new Set(fromRanges(task.commands));
    const own = all.filter(({ id }) => (chosen?.has(id) ?? true) && !this.pooled.has(id));
    let opening: Promise<BatchRecorder | undefined> | undefined;
    let preparation: Promise<Environment | Obstacle> | undefined;

    const offer = async (group: Command[]): Promise<{ ended: Promise<void> }> => {
      const ready = await this.readyAmong(group, byId(all, 1).id);
      if (worker.mayStart(spec)) opening ??= BatchRecorder.open(worker, spec, task, all);
      const recorder = await opening;
      const open =
        recorder && worker.mayStart(spec) ? group.filter((each) => !recorder.hasAlreadyRun(each)) : [];
      for (const command of open) {
        if (!ready.has(command)) recorder?.decline(command, spec, { why: 'blocked' });
      }
      const commands = open.filter((command) => ready.has(command));

      let done = (): void => undefined;
      const ended = new Promise<void>((resolve) => (done = resolve)).then(() => {
        for (const command of group) {
          prerequisites.commands.set(command.id, recorder?.hasPassed(command) ?? false);
        }
      });
      if (recorder && commands.length > 0) {
        const prepare = async (slot: number) => {
          const prepared = await (preparation ??= prepareNode(worker, spec, recorder.log, slot));
          if (!('why' in prepared)) return prepared;
          if (worker.mayStart(spec)) {
            for (const command of commands) recorder.decline(command, spec, prepared);
          }
          return undefined;
        };
        await this.ready.put({ commands, spec, recorder, prepare, done });
      } else done();
      return { ended };
    };

    for (const { id } of all) if (this.pooled.has(id)) prerequisites.commands.set(id, false);
    const endings: Promise<void>[] = [];
    for (const group of driverFor(spec.settings) ? [own] : own.map((command) => [command])) {
      const offered = offer(group);
      endings.push(offered.then(({ ended }) => ended));
      // One that waits for its own sample must not hold up the others.
      if (!group.some(({ needs }) => needs)) await offered;
    }
    const finish = async () => {
      const [recorder, prepared] = [await opening, await preparation];
      if (recorder) await tearDown(worker, spec, recorder.log, prepared);
      prerequisites.batches.set(task.batch, recorder?.close(own, prerequisites.passedInPools) ?? false);
      return own.every((command) => recorder?.hasPassed(command));
    };
    return { passed: Promise.all(endings).then(finish) };
  }

  /** Waits for the commands' prerequisites. Under `serial`, a driver keeps the order within its group. */
  private async readyAmong(group: Command[], firstOfBatch: number): Promise<Set<Command>> {
    const { spec, prerequisites } = this;
    const ready = new Set<Command>();
    const mayFollow = ({ id, batch }: Command) => {
      if (!spec.settings.serial || id === spec.firstCommand) return true;
      const previous = group.find((other) => other.id === id - 1);
      return previous
        ? ready.has(previous)
        : prerequisites.commandPassed(id === firstOfBatch ? batch - 1 : batch, id - 1, spec);
    };
    for (const command of group) {
      if ((await prerequisites.met(command, spec)) && (await mayFollow(command))) ready.add(command);
    }
    return ready;
  }
}
