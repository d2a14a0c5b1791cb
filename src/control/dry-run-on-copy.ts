import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { RunPaths } from '../record/paths.js';
import { openRun, type Run } from '../record/formats/run.js';
import type { Reconciled } from './reconcile.js';

/** Tries a change on a scratch copy of the run, and tells the result as if it had been made to the run itself. */
export async function dryRunOnCopy(
  { paths }: Run,
  change: (copy: Run) => Promise<Reconciled>,
): Promise<Reconciled> {
  const scratch = mkdtempSync(join(tmpdir(), 'slurmrunner-'));
  try {
    const dir = join(scratch, basename(paths.dir));
    const filter = (path: string) => path !== paths.logs;
    // The text of a pool's links is data, not a path.
    cpSync(paths.dir, dir, { recursive: true, preserveTimestamps: true, verbatimSymlinks: true, filter });
    const { run, jobs, ...rest } = await change(openRun(dir));
    return {
      ...rest,
      run: { ...run, paths: new RunPaths(paths.dir, run.paths.revision) },
      jobs: jobs.map((job) => ({ ...job, script: paths.script(job) })),
      wasOnCopy: true,
    };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
