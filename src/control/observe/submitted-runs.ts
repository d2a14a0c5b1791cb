import { dirname } from 'node:path';
import { tolerantly } from '../../common/errors.js';
import { Ledger } from '../../record/formats/ledger.js';
import { listRuns } from '../../record/formats/outdir.js';
import { readVersion, type Run } from '../../record/formats/run.js';
import { RunPaths } from '../../record/paths.js';
import type { CommandStatus } from '../../record/rules/states.js';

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

/** Nothing of it has run either, as it would have if someone had submitted its scripts by hand. */
export function isUnusedDryRun({ run, statuses }: { run: Run; statuses: CommandStatus[] }): boolean {
  // A dry run of `update` may have borrowed attempts, which have no job of its own.
  const hasRun = statuses.some(({ attempts }) => attempts.some(({ job }) => job > 0));
  return !hasRun && isDryRun(run.paths.dir);
}

/** An unreadable run must not stand in the way of its neighbours. */
function wasSubmitted(dir: string): boolean {
  return tolerantly(() => !isDryRun(dir)) ?? false;
}
