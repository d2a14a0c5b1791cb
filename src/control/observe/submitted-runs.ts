import { dirname } from 'node:path';
import { tolerantly } from '../../common/errors.js';
import { Ledger } from '../../record/formats/ledger.js';
import { listRuns } from '../../record/formats/outdir.js';
import { readVersion, type Run } from '../../record/formats/run.js';
import { RunPaths } from '../../record/paths.js';

/** If this run is only a dry run, the latest one beside it that was submitted. */
export function submittedBehind({ paths }: Run): string | undefined {
  return wasSubmitted(paths.dir) ? undefined : listRuns(dirname(paths.dir)).findLast(wasSubmitted);
}

/** The oldest first. */
export function submittedRuns(outdir: string): string[] {
  return listRuns(outdir).filter(wasSubmitted);
}

export function isDryRun(dir: string): boolean {
  const { revision } = readVersion(dir);
  const ledger = revision === 1 ? Ledger.read(new RunPaths(dir, revision)) : undefined;
  // An update that could borrow every result needed no job.
  return ledger?.jobs.length === 0 && !ledger.isAutomatic;
}

/** An unreadable run must not stand in the way of its neighbours. */
function wasSubmitted(dir: string): boolean {
  return tolerantly(() => !isDryRun(dir)) ?? false;
}
