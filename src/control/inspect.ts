// What the views need from the files of a run, gathered so that they read none themselves.
import { dirname } from 'node:path';
import { InputError, tolerantly } from '../common/errors.js';
import type { Attempt } from '../record/formats/batch-journal.js';
import { lastOutput } from '../record/formats/command-log.js';
import { Ledger } from '../record/formats/ledger.js';
import { findRun, listRuns, noRuns } from '../record/formats/outdir.js';
import { openRun, readVersion, type Run } from '../record/formats/run.js';
import { RunPaths } from '../record/paths.js';
import type { CommandStatus } from '../record/rules/states.js';
import type { SiteLimits } from '../schedulers/types.js';
import { withConfigFiles } from '../settings/config.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import type { Session } from './session.js';

export function locateRun(path: string): Run {
  return openRun(findRun(path));
}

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
  return revision === 1 && Ledger.read(new RunPaths(dir, revision)).jobs.length === 0;
}

/** An unreadable run must not stand in the way of its neighbours. */
function wasSubmitted(dir: string): boolean {
  return tolerantly(() => !isDryRun(dir)) ?? false;
}

export function runsIn(outdir: string): string[] {
  const dirs = listRuns(outdir);
  if (dirs.length === 0) throw noRuns(outdir);
  return dirs;
}

export interface LogPlace {
  path: string;
  /** Where the command's own output starts. */
  offset: number;
  /** The bytes that are its own, in a file of packed logs. */
  range?: { start: number; end: number };
}

/** The log that best explains a command's state. */
export function logOf(run: Run, { log, attempts }: CommandStatus): LogPlace | undefined {
  const last = attempts.at(-1);
  return log ? { path: run.paths.absolute(log), offset: 0 } : last && logOfAttempt(run, last);
}

export function logOfAttempt({ paths }: Run, { start, end }: Attempt): LogPlace | undefined {
  if (end?.logDropped) return undefined;
  const range = end?.packed;
  return { path: paths.absolute(range?.log ?? start.log), offset: (range?.start ?? 0) + start.offset, range };
}

export interface Failure {
  status: CommandStatus;
  log?: string;
  output: string[];
}

export function failuresOf(run: Run, statuses: CommandStatus[], most: number, lines: number): Failure[] {
  return statuses
    .filter(({ state }) => state === 'failed')
    .slice(0, most)
    .map((status) => {
      const log = logOf(run, status);
      return {
        status,
        log: log?.path,
        output: log ? lastOutput(log.path, log.offset, lines, log.range?.end) : [],
      };
    });
}

export async function siteLimits(flags: Layer, session: Session): Promise<SiteLimits> {
  const scheduler = await session.schedulerFor(resolveSettings((await withConfigFiles(flags)).given));
  if (!scheduler.limits) {
    throw new InputError({ message: `only Slurm's limits can be shown, not those of ${scheduler.label}` });
  }
  await scheduler.requireTools();
  return scheduler.limits();
}
