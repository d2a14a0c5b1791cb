import { byId, entryOf } from '../../common/collections.js';
import { prerequisitesOf } from '../../plan/prerequisites.js';
import type { Command, JobTask } from '../../plan/types.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import { driverFor, widthOf } from '../attempt/drivers.js';
import { prepareNode } from '../attempt/prepare-node.js';
import type { Obstacle } from '../attempt/recorder.js';
import { tearDown } from '../attempt/teardown.js';
import type { Worker } from '../attempt/worker.js';
import type { Environment } from '../process/shell.js';
import { BatchOrder } from './batch-order.js';
import { BatchRecorder } from './batch-recorder.js';
import type { Source, Work } from './source.js';

/** A command that is called off and starts all the same only wastes time, so very short ones share a look at the notice. */
const BEFORE_START_MS = 100;

/** Gives the commands of a job's fixed batches, in order, each once its prerequisites have passed. */
export class BatchSource implements Source {
  readonly width: number;
  private readonly ready = new Channel<Work>();
  private readonly passed: Promise<boolean>;

  static forJobs(worker: Worker, specs: JobSpec[]): Source[] {
    const order = new BatchOrder(worker, specs);
    const byStage = new Map<number, BatchSource[]>();
    const endOf = (stage: number) => Promise.all((byStage.get(stage) ?? []).map(({ passed }) => passed));
    const ends = new Map<number, Promise<unknown>>();
    // A stage's jobs come before those that wait for it.
    return specs.map((spec) => {
      const source = new BatchSource(worker, spec, order, (stage) =>
        entryOf(ends, stage, () => endOf(stage)),
      );
      entryOf(byStage, spec.stage, () => []).push(source);
      return source;
    });
  }

  /** `endOf` tells when this worker's own jobs of an earlier stage have ended, with their `teardown`. */
  private constructor(
    private readonly worker: Worker,
    private readonly spec: JobSpec,
    private readonly order: BatchOrder,
    private readonly endOf: (stage: number) => Promise<unknown>,
  ) {
    this.width = widthOf(spec);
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
    const { worker, spec, order } = this;
    const all = worker.plan.batch(task.batch);
    const own = all.filter((command) => order.isOwn(command));
    const isForbidden = ({ id }: Command) => worker.notices.refresh().isForbidden(id);
    let opening: Promise<BatchRecorder | undefined> | undefined;
    let preparation: Promise<Environment | Obstacle> | undefined;

    const offer = async (group: Command[]): Promise<{ ended: Promise<void> }> => {
      const ready = await this.readyAmong(group);
      if (worker.mayStart(spec)) opening ??= BatchRecorder.open(worker, spec, task, all);
      const recorder = await opening;
      const open =
        recorder && worker.mayStart(spec) ? group.filter((each) => !recorder.hasAlreadyRun(each)) : [];
      // A driver keeps the order only among the commands that it is given.
      const failed =
        spec.order.serial && group.find((each) => recorder?.hasAlreadyRun(each) && !recorder.hasPassed(each));
      for (const command of open) {
        if (failed && command.id > failed.id) ready.delete(command);
        if (!ready.has(command)) {
          recorder?.decline(command, spec, { why: isForbidden(command) ? 'stopped' : 'blocked' });
        }
      }
      const commands = open.filter((command) => ready.has(command));

      let done = (): void => undefined;
      const ended = new Promise<void>((resolve) => (done = resolve)).then(() => {
        for (const command of group) {
          if (recorder?.hasPassed(command)) order.readiness.pass(command.id);
          else order.readiness.fail(command.id);
        }
      });
      if (recorder && commands.length > 0) {
        const prepare = async (slot: number) => {
          const prepared = await (preparation ??= prepareNode(worker, spec, recorder.log, slot));
          const isWithdrawn = commands.every(({ id }) =>
            worker.notices.refresh(BEFORE_START_MS).isWithdrawn(id),
          );
          if (!('why' in prepared) && !isWithdrawn) return prepared;
          const obstacle: Obstacle = 'why' in prepared ? prepared : { why: 'blocked' };
          if (worker.mayStart(spec)) {
            for (const command of commands) recorder.decline(command, spec, obstacle);
          }
          return undefined;
        };
        const { shares } = worker;
        const allot = shares && spec.sizing && (() => shares.allot(byId(commands, 1), spec));
        await this.ready.put({ commands, spec, recorder, allot, prepare, done });
      } else done();
      return { ended };
    };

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
      recorder?.close(({ id }) => order.readiness.hasPassed(id));
      return own.every((command) => recorder?.hasPassed(command) === true || isForbidden(command));
    };
    return { passed: Promise.all(endings).then(finish) };
  }

  /** Waits for the commands' prerequisites. Under `serial`, a driver keeps the order within its group. */
  private async readyAmong(group: Command[]): Promise<Set<Command>> {
    const ready = new Set<Command>();
    for (const command of group) {
      const isReady = await this.order.whenDecided(command);
      if (!isReady && this.spec.order.serial) break;
      if (!isReady) continue;
      for (const stage of prerequisitesOf(command, this.spec.order).stages) await this.endOf(stage);
      ready.add(command);
    }
    return ready;
  }
}

/** Hands items over one by one, first come first served. Each side waits for the other. */
class Channel<T> {
  private readonly offers: (() => T)[] = [];
  private readonly takers: ((item?: T) => void)[] = [];
  private isClosed = false;

  put(item: T): Promise<void> {
    return new Promise((resolve) => {
      const handOver = () => (resolve(), item);
      const taker = this.takers.shift();
      if (taker) taker(handOver());
      else this.offers.push(handOver);
    });
  }

  /** Undefined once it is closed. */
  async take(): Promise<T | undefined> {
    const handOver = this.offers.shift();
    if (handOver) return handOver();
    return this.isClosed ? undefined : new Promise((resolve) => this.takers.push(resolve));
  }

  close(): void {
    this.isClosed = true;
    for (const taker of this.takers.splice(0)) taker();
  }
}
