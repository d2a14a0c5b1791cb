// The worker's entry. It is bundled on its own and copied into every run, so it uses no package.
//   worker.cjs RUN JOB [--id ID] [--index N] [--failed-step TEXT]   in a job
//   worker.cjs RUN --attached                                       in a local run
import { setMaxListeners } from 'node:events';
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { byId, fromRanges } from '../common/collections.js';
import { messageOf } from '../common/errors.js';
import type { Emit } from '../common/events.js';
import { startPlugins } from '../common/plugins.js';
import { type Order, readOrder } from '../record/order.js';
import { RunPaths } from '../record/paths.js';
import { readRevision } from '../record/revision.js';
import { attachToParent } from './attached.js';
import { reap } from './guard.js';
import { work, workOne } from './work.js';

const text = { type: 'string' } as const;

async function main(): Promise<number> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      id: text,
      index: text,
      'failed-step': text,
      attached: { type: 'boolean' },
      one: text,
      reap: text,
    },
  });
  if (values.reap) return reap(values.reap).then(() => 0);

  const [dir = '', job = ''] = positionals;
  const stopper = stopOnSignals();
  const parent = values.attached ? await attachToParent(new RunPaths(dir, 0), stopper) : undefined;
  const orders = fromRanges(parent?.jobs ?? job).map((number) =>
    narrowToIndex(readOrder(dir, number), values.index),
  );
  const first = byId(orders, 1);
  const paths = new RunPaths(dir, first.revision);
  const options = {
    paths,
    stop: stopper.signal,
    jobId: parent?.id ?? (values.id || undefined),
    failedStep: values['failed-step'],
  };
  if (values.one) {
    return workOne(first, values.one.split(':').map(Number), { ...options, emit: () => undefined });
  }
  if (existsSync(paths.cancelled)) {
    throw new Error('this run was cancelled. To go on with it: slurmrunner resume');
  }
  if (readRevision(dir) > first.revision) {
    throw new Error('this job belongs to an older version of the infile');
  }

  const warn = (message: string) => {
    if (parent) parent.emit({ type: 'warning', message });
    else console.error(`slurmrunner: ${message}`);
  };
  const plugins = startPlugins(first.settings.plugins, warn);
  const emit: Emit = (event) => {
    parent?.emit(event);
    plugins.send({ run: dir, ...event });
  };
  const passed = await work(orders, { ...options, emit });
  await plugins.close();
  await parent?.flush();
  if (!passed && !parent) warn(`not every command succeeded. See: slurmrunner status ${dir}`);
  // Only 0 and 1: Grid Engine gives 99 and 100 meanings of its own.
  return passed ? 0 : 1;
}

function narrowToIndex(order: Order, index: string | undefined): Order {
  return index ? { ...order, tasks: [byId(order.tasks, Number(index) - order.firstIndex + 1)] } : order;
}

function stopOnSignals(): AbortController {
  const stopper = new AbortController();
  setMaxListeners(0, stopper.signal);
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGXCPU']) {
    process.on(signal, () => {
      stopper.abort();
    });
  }
  // Schedulers send these as warnings. Node would start its debugger, or die.
  for (const signal of ['SIGUSR1', 'SIGUSR2']) process.on(signal, () => undefined);
  return stopper;
}

/** The guard then ends the commands that are still running, and the record shows them as lost. */
function fail(error: unknown): never {
  console.error(`slurmrunner: ${messageOf(error)}`);
  process.exit(1);
}

process.on('uncaughtException', fail);
main().then((status) => process.exit(status), fail);
