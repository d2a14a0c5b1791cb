import { writeSync } from 'node:fs';
import { passes } from '../record/formats/batch-journal.js';
import type { JobSpec } from '../record/formats/job-spec.js';
import { printsOutput } from '../settings/schedulers.js';
import { splitsGpus } from './attempt/environment.js';
import { runCommand } from './attempt/run-command.js';
import type { Worker } from './attempt/worker.js';

/**
 * Runs a single command for GNU parallel, and prints its records for the worker that keeps the journal. Gives its
 * exit status.
 */
export async function runForParallel(
  worker: Worker,
  spec: JobSpec,
  [batch = 0, id, earlierAttempts = 0]: number[],
): Promise<number> {
  const command = worker.plan.batch(batch).find((candidate) => candidate.id === id);
  if (!command || !worker.mayStart(spec)) return 1;
  const environment = {
    cwd: spec.cwd,
    variables: process.env,
    limits: '',
    splitGpus: splitsGpus(spec.settings),
    keepsErrorsApart: printsOutput(spec.settings),
  };
  const slot = Number(process.env.PARALLEL_JOBSLOT ?? 1);
  let status = 1;
  await runCommand(command, earlierAttempts, { worker, spec, slot, environment }, (entry) => {
    if (entry.type === 'end') status = passes(entry) ? 0 : entry.exitCode || 1;
    // Short lines reach a shared pipe whole.
    const short = entry.type === 'end' ? { ...entry, detail: entry.detail?.slice(0, 1000) } : entry;
    writeSync(1, `${JSON.stringify(short)}\n`);
  });
  await worker.close();
  return status;
}
