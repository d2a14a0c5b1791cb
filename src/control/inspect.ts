// What the views need from the files of a run, gathered so that they read none themselves.
import { basename, resolve } from 'node:path';
import { InputError, tolerantly } from '../common/errors.js';
import { Printed } from '../common/printed.js';
import { lastOutput } from '../record/formats/command-log.js';
import { findRun, listRuns, noRuns } from '../record/formats/outdir.js';
import { readProvenance, type Provenance } from '../record/formats/provenance.js';
import { openRun, type Run } from '../record/formats/run.js';
import { fileRecordReader } from '../record/formats/stored-traces.js';
import type { CommandStatus } from '../record/rules/states.js';
import { readBytes } from '../record/shared-files.js';
import type { PastAttempt } from '../results/memory.js';
import { inputsAndOutputsOf } from '../results/origins.js';
import type { SiteLimits } from '../schedulers/types.js';
import { withConfigFiles } from '../settings/config.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { LogReader } from './observe/log-reader.js';
import { hasEnded, isQueued, observe } from './observe/snapshot.js';
import { submittedBehind } from './observe/submitted-runs.js';
import type { Session } from './session.js';

const LONGEST_INFILE_SHOWN = 50_000;

/** An empty name must not stand for the latest run, which a script with an unset variable would then cancel. */
export const EMPTY_NAME = {
  message: 'a name is empty',
  mend: 'If it comes from a variable of your shell, that is not set.',
};

export function locateRun(path: string): Run {
  if (path.trim() === '') throw new InputError(EMPTY_NAME);
  return openRun(findRun(path));
}

/** If the path is an outdir whose latest run is a dry run, `hidden` is the last real one. */
export function locateRunAndHidden(path: string): { run: Run; hidden?: string } {
  const run = locateRun(path);
  return { run, hidden: resolve(path) === run.paths.dir ? undefined : submittedBehind(run) };
}

/** Like that, but a dry run does not stand for its outdir while the last real run there is live. */
export async function locateRunBeforeDry(
  path: string,
  session: Session,
): Promise<{ run: Run; hidden?: string }> {
  const { run, hidden } = locateRunAndHidden(path);
  if (!hidden) return { run };
  const snapshot = await observe(openRun(hidden), session);
  if (hasEnded(snapshot) && !snapshot.tasks.some(isQueued)) return { run, hidden };
  session.notice(`The latest run is only a dry run, so this is about ${basename(hidden)}, which is live.`);
  return { run: snapshot.run };
}

export function runsIn(outdir: string): string[] {
  const dirs = listRuns(outdir);
  if (dirs.length === 0) throw noRuns(outdir);
  return dirs;
}

export function provenanceOfRun({ paths }: Run): Provenance[] {
  return readProvenance(paths);
}

/** The infile as the run last read it. Undefined if it is long, or an earlier release made the run. */
export function infileTextOf(run: Run, last: Provenance | undefined): string | undefined {
  const { infileCopy } = last ?? {};
  const bytes = infileCopy && readBytes(run.paths.absolute(infileCopy), 0, LONGEST_INFILE_SHOWN + 1);
  return bytes && bytes.length <= LONGEST_INFILE_SHOWN ? bytes.toString() : undefined;
}

/** What a command's last attempt read and wrote, as far as that is known. */
export type FilesOf = (status: CommandStatus) => { inputs: string[]; outputs: string[] };

export function filesOfCommands({ paths }: Run): FilesOf {
  const read = fileRecordReader(paths);
  return ({ attempts }) => {
    const record = tolerantly(() => read(attempts.at(-1)?.end?.basis)) ?? {};
    const { inputs, outputs } = inputsAndOutputsOf(record);
    return { inputs: [...inputs, ...(record.sets ?? []).map(({ pattern }) => pattern)], outputs };
  };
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

export function logOfAttempt(
  { paths }: Pick<Run, 'paths'>,
  { start, end }: PastAttempt,
): LogPlace | undefined {
  if (end?.logDropped) return undefined;
  const range = end?.packed;
  return { path: paths.absolute(range?.log ?? start.log), offset: (range?.start ?? 0) + start.offset, range };
}

/** The log of a command, and the last lines that it printed. */
export type LogTail = (status: CommandStatus) => { log?: string; output: string[] };

export function logTailOf(run: Run, lines: number): LogTail {
  return (status) => {
    const log = logOf(run, status);
    return { log: log?.path, output: log ? lastOutput(log.path, log.offset, lines, log.range?.end) : [] };
  };
}

/** For metrics that were asked for only after the attempt. */
export function withMetricsFromLog(run: Run, attempt: PastAttempt, names: string[]): PastAttempt {
  const { end } = attempt;
  const log =
    end && names.some((name) => !Object.hasOwn(end.metrics ?? {}, name))
      ? logOfAttempt(run, attempt)
      : undefined;
  if (!end || !log) return attempt;
  const printed = new Printed(names);
  const reader = new LogReader(log.path, undefined, { start: log.offset, end: log.range?.end ?? Infinity });
  for (const piece of reader.fresh()) printed.hear(piece);
  return { ...attempt, end: { ...end, ...printed.metrics() } };
}

export async function siteLimits(flags: Layer, session: Session): Promise<SiteLimits> {
  const scheduler = await session.schedulerFor(resolveSettings((await withConfigFiles(flags)).given));
  if (!scheduler.limits) {
    throw new InputError({ message: `only Slurm's limits can be shown, not those of ${scheduler.label}` });
  }
  await scheduler.requireTools();
  return scheduler.limits();
}
