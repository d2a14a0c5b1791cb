import { byId, fromRanges } from '../common/collections.js';
import type { Command, JobTask } from '../plan/types.js';
import type { NotStartedEntry } from '../record/batch-journal.js';
import type { Order } from '../record/order.js';
import { readBatchCommands } from '../record/plan-files.js';
import { runCommand } from './attempt.js';
import { BatchTurn } from './batch-turn.js';
import { type Drive, driverFor } from './drivers.js';
import { type Environment, SetupFailure } from './environment.js';
import type { Prerequisites } from './prerequisites.js';
import type { Semaphore } from './semaphore.js';
import { withStartup } from './startup.js';
import type { Workplace } from './workplace.js';

const HEALTHCHECK_SECONDS = 300;

export interface JobContext {
  place: Workplace;
  prerequisites: Prerequisites;
  order: Order;
  /** The job's own `procs`, within the worker's slots. */
  allowance: Semaphore;
}

type Obstacle = Pick<NotStartedEntry, 'why' | 'detail' | 'log'>;

/** Runs one job's share of one batch. */
export class Batch {
  private readonly all: Command[];
  private readonly own: Command[];
  private turn?: Promise<BatchTurn | undefined>;
  private preparation?: Promise<Environment | Obstacle>;

  constructor(
    private readonly job: JobContext,
    private readonly task: JobTask,
  ) {
    this.all = readBatchCommands(job.place.paths, task.batch);
    const chosen = task.commands === undefined ? undefined : new Set(fromRanges(task.commands));
    this.own = this.all.filter(({ id }) => chosen?.has(id) ?? true);
  }

  /** Resolves when no command is left waiting for a slot, so that the next batch can take the free ones. */
  async start(): Promise<{ passed: Promise<boolean> }> {
    const driver = driverFor(this.job.order.settings);
    const running: Promise<void>[] = [];
    for (const group of driver ? [this.own] : this.own.map((command) => [command])) {
      const admission = this.admit(group);
      running.push(
        admission.then(({ ready, leave, slot }) => this.run(group, ready, slot, driver).finally(leave)),
      );
      // One that waits for its own sample must not hold up the others.
      if (!group.some(({ needs }) => needs)) await admission;
    }
    return { passed: Promise.all(running).then(() => this.finish()) };
  }

  /** Waits for the commands' prerequisites, then for a slot. */
  private async admit(commands: Command[]) {
    const { place, prerequisites, order, allowance } = this.job;
    const ready = new Set<Command>();
    for (const command of commands) {
      if ((await prerequisites.met(command, order)) && (await this.mayFollow(command, commands, ready))) {
        ready.add(command);
      }
    }
    const ticket = await allowance.acquire();
    const slot = await place.slots.tickets.acquire();
    const leave = () => {
      place.slots.tickets.release(slot);
      allowance.release(ticket);
    };
    return { ready, slot, leave };
  }

  /** Under `serial`. Within a group, the driver keeps the order. */
  private mayFollow(
    { id, batch }: Command,
    group: Command[],
    ready: Set<Command>,
  ): boolean | Promise<boolean> {
    const { order, prerequisites } = this.job;
    if (!order.settings.serial || id === order.firstCommand) return true;
    const previous = group.find((other) => other.id === id - 1);
    if (previous) return ready.has(previous);
    return prerequisites.commandPassed(id === byId(this.all, 1).id ? batch - 1 : batch, id - 1, order);
  }

  private async run(
    commands: Command[],
    ready: Set<Command>,
    slot: number,
    driver: Drive | undefined,
  ): Promise<void> {
    const { place, order, prerequisites } = this.job;
    const turn = place.mayStart(order)
      ? await (this.turn ??= BatchTurn.take(place, order, this.task, this.all))
      : await this.turn;
    if (turn && place.mayStart(order)) {
      const open = commands.filter((command) => !turn.isSettled(command));
      for (const command of open) if (!ready.has(command)) turn.decline(command, 'blocked');
      await this.runReady(
        open.filter((command) => ready.has(command)),
        turn,
        slot,
        driver ?? runInSlot,
      );
    }
    for (const command of commands) prerequisites.commands.set(command.id, turn?.hasPassed(command) ?? false);
  }

  private async runReady(commands: Command[], turn: BatchTurn, slot: number, drive: Drive): Promise<void> {
    if (commands.length === 0) return;
    const { place, order } = this.job;
    const prepared = await (this.preparation ??= this.prepare(turn, slot));
    if (!place.mayStart(order)) return;
    if ('why' in prepared) {
      for (const command of commands) turn.decline(command, prepared.why, prepared.detail, prepared.log);
    } else {
      await drive({ place, order, turn, slot, environment: prepared }, commands);
    }
  }

  private async prepare(turn: BatchTurn, slot: number): Promise<Environment | Obstacle> {
    const { place, order } = this.job;
    const { healthcheck } = order.settings;
    const log = turn.log.path;
    // The check comes first, and without the prologue: a sick node is a likely reason for that to fail.
    if (healthcheck) {
      turn.log.flush();
      const bare = { cwd: order.cwd, variables: process.env, limits: '' };
      const { status } = await place.slots.run(
        slot,
        bare,
        { text: withStartup(healthcheck, bare.variables), variables: 'SLURMRUNNER_ID=0', log },
        HEALTHCHECK_SECONDS,
      );
      if (status !== 0) {
        return { why: 'unhealthy', detail: `the healthcheck failed on ${place.node} (exit ${status})`, log };
      }
    }
    if (place.failedStep) return { why: 'setup', detail: `${place.failedStep} failed` };
    try {
      return await place.environmentFor(order, turn.log);
    } catch (error) {
      if (error instanceof SetupFailure) return { why: 'setup', detail: error.message, log };
      throw error;
    }
  }

  private async finish(): Promise<boolean> {
    const { place, prerequisites } = this.job;
    const [turn, prepared] = [await this.turn, await this.preparation];
    prerequisites.batches.set(this.task.batch, turn?.close(this.own) ?? false);
    if (prepared && !('why' in prepared)) await place.release(prepared);
    return this.own.every((command) => turn?.hasPassed(command));
  }
}

const runInSlot: Drive = async ({ place, order, turn, slot, environment }, commands) => {
  for (const command of commands) {
    const variables = `SLURMRUNNER_ID=${command.id}`;
    await runCommand(command, turn.attemptCount(command), {
      paths: place.paths,
      order,
      node: place.node,
      stop: place.stop,
      variables: environment.variables,
      run: (text, log, timeout) => place.slots.run(slot, environment, { text, variables, log }, timeout),
      record: turn.record.bind(turn),
    });
  }
};
