import { writeSync } from 'node:fs';
import { largest } from '../common/collections.js';
import { passes } from '../record/batch-journal.js';
import type { Order } from '../record/order.js';
import { readBatchCommands } from '../record/plan-files.js';
import { runCommand } from './attempt.js';
import { Batch, type JobContext } from './batch.js';
import { driverFor } from './drivers.js';
import { Prerequisites } from './prerequisites.js';
import { Semaphore } from './semaphore.js';
import { shareOf, usesSrun } from './share.js';
import { Workplace, type WorkplaceOptions } from './workplace.js';

export type WorkOptions = Omit<WorkplaceOptions, 'slots' | 'splitGpus'>;

/** A driver takes one slot and runs `procs` commands from it. */
function allowanceOf({ settings }: Order): number {
  return driverFor(settings) ? 1 : shareOf(settings).slots;
}

/** Runs the orders' tasks: one on a cluster, all of them in a local run. Says whether every command passed. */
export async function work(orders: Order[], options: WorkOptions): Promise<boolean> {
  const limit = largest(orders, ({ settings }) =>
    settings.scheduler === 'local' ? settings.max_concurrent : 0,
  );
  const slots = limit || largest(orders, allowanceOf);
  const place = new Workplace({
    ...options,
    slots,
    splitGpus: !orders.some(({ settings }) => usesSrun(settings)),
  });
  const prerequisites = new Prerequisites(
    options.paths,
    orders.flatMap(({ tasks }) => tasks),
    options.stop,
  );
  const results = await Promise.all(
    orders.map((order) =>
      runJob({ place, prerequisites, order, allowance: new Semaphore(allowanceOf(order)) }),
    ),
  );
  await place.slots.close();
  return results.every(Boolean);
}

async function runJob(job: JobContext): Promise<boolean> {
  const results: Promise<boolean>[] = [];
  for (const task of job.order.tasks) results.push((await new Batch(job, task).start()).passed);
  return (await Promise.all(results)).every(Boolean);
}

/** Runs a single command for GNU parallel, and prints its records for the worker that keeps the journal. Gives its exit status. */
export async function workOne(
  order: Order,
  [batch = 0, id, earlierAttempts = 0]: number[],
  options: WorkOptions,
): Promise<number> {
  const place = new Workplace({
    ...options,
    slots: shareOf(order.settings).slots,
    splitGpus: !usesSrun(order.settings),
  });
  const command = readBatchCommands(place.paths, batch).find((candidate) => candidate.id === id);
  if (!command || !place.mayStart(order)) return 1;
  const environment = { cwd: order.cwd, variables: process.env, limits: '' };
  const slot = Number(process.env.PARALLEL_JOBSLOT ?? 1);
  let status = 1;
  await runCommand(command, earlierAttempts, {
    paths: place.paths,
    order,
    node: place.node,
    stop: place.stop,
    variables: environment.variables,
    run: (text, log, timeout) =>
      place.slots.run(slot, environment, { text, variables: `SLURMRUNNER_ID=${id}`, log }, timeout),
    record(entry) {
      if (entry.type === 'end') status = passes(entry) ? 0 : entry.exitCode || 1;
      // Short lines reach a shared pipe whole.
      writeSync(
        1,
        `${JSON.stringify(entry.type === 'end' ? { ...entry, detail: entry.detail?.slice(0, 1000) } : entry)}\n`,
      );
    },
  });
  await place.slots.close();
  return status;
}
