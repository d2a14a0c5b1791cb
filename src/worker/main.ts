// The worker's entry. It is bundled on its own and copied into every run, so it uses no package.
//   worker.cjs RUN JOB [--id ID] [--index N] [--node-index N] [--failed-step TEXT]   in a job
//   worker.cjs RUN --attached                                                        in a local run
import { setMaxListeners } from 'node:events';
import { parseArgs } from 'node:util';
import { byId, fromRanges, largest } from '../common/collections.js';
import { messageOf } from '../common/errors.js';
import type { Emit } from '../common/events.js';
import { startPlugins } from '../common/plugins.js';
import { Epochs } from '../record/rules/epochs.js';
import { type JobSpec, readJobSpec } from '../record/formats/job-spec.js';
import { RunPaths } from '../record/paths.js';
import { readVersion } from '../record/formats/run.js';
import { exists } from '../record/shared-files.js';
import { attachToParent } from './local-parent.js';
import { reap, suspend } from './process/guard.js';
import { MemoryKills } from './process/memory-kills.js';
import { listenForContinue, OwnJob } from './process/own-job.js';
import { widthOf } from './attempt/drivers.js';
import { Worker } from './attempt/worker.js';
import { serve } from './loop.js';
import { runForParallel } from './parallel-slot.js';
import { slotResources } from './process/slot-resources.js';
import { BatchSource } from './sources/batch-source.js';
import { PoolSource } from './sources/pool/pool-source.js';

const text = { type: 'string' } as const;

async function main(): Promise<number> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      id: text,
      index: text,
      'node-index': text,
      'failed-step': text,
      attached: { type: 'boolean' },
      one: text,
      reap: text,
      suspend: text,
    },
  });
  if (values.reap) return reap(values.reap).then(() => 0);
  if (values.suspend) return suspend(values.suspend, Number(values.id)).then(() => 0);

  const [dir = '', jobs = ''] = positionals;
  const [stopper, heard] = [stopOnSignals(), listenForContinue()];
  const parent = values.attached ? await attachToParent(new RunPaths(dir, 0), stopper) : undefined;
  const specs = fromRanges(parent?.jobs ?? jobs).map((number) =>
    narrowToIndex(readJobSpec(dir, number), values.index),
  );
  const first = byId(specs, 1);
  const paths = new RunPaths(dir, first.revision);
  const jobId = parent?.id ?? (values.id || undefined);
  const options = {
    paths,
    specs,
    epochs: new Epochs(first.invalidations),
    job: new OwnJob(first.settings, jobId, stopper, heard, values['node-index'] !== undefined),
    memoryKills: MemoryKills.open(first.settings, jobId),
    stop: stopper.signal,
    index: values.index ? Number(values.index) - first.firstIndex : 0,
    nodeIndex: Number(values['node-index'] ?? 0),
    jobId,
    failedStep: values['failed-step'],
  };
  if (values.one) {
    const worker = new Worker({
      ...options,
      slots: slotResources(first.settings).slots,
      emit: () => undefined,
    });
    return runForParallel(worker, first, values.one.split(':').map(Number));
  }
  if (exists(paths.cancelled)) {
    throw new Error('this run was cancelled. To go on with it: slurmrunner resume');
  }
  if (readVersion(dir).revision > first.revision) {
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
  const limit = largest(specs, ({ settings }) =>
    settings.scheduler === 'local' ? settings.max_concurrent : 0,
  );
  const worker = new Worker({ ...options, slots: limit || largest(specs, widthOf), emit });
  void worker.planCheckpoint(first);
  const sources = first.pool
    ? await PoolSource.join(worker, first, first.pool)
    : BatchSource.forJobs(worker, specs);
  const passed = await serve(sources, worker);
  await plugins.close();
  await worker.job.outlastPreemption();
  await parent?.flush();
  if (!passed && !parent) warn(`not every command succeeded. See: slurmrunner status ${dir}`);
  // Only 0 and 1: Grid Engine gives 99 and 100 meanings of its own.
  return passed ? 0 : 1;
}

function narrowToIndex(spec: JobSpec, index: string | undefined): JobSpec {
  return index ? { ...spec, tasks: [byId(spec.tasks, Number(index) - spec.firstIndex + 1)] } : spec;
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

// Every short command meets a missing file or an empty pipe, and no stack is ever shown.
Error.stackTraceLimit = 0;
process.on('uncaughtException', fail);
main().then((status) => process.exit(status), fail);
