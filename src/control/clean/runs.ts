// Which runs of an outdir `clean` removes, and which it must leave.
import { basename, dirname, extname, join, normalize, resolve } from 'node:path';
import { largest, sum } from '../../common/collections.js';
import { InputError, messageOf, RecordError, tolerantly } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { digest, someOf } from '../../common/words.js';
import { listRuns } from '../../record/formats/outdir.js';
import { type Provenance, readProvenance } from '../../record/formats/provenance.js';
import { openRun } from '../../record/formats/run.js';
import { isOwnNameInRun } from '../../record/paths.js';
import { exists, listFolder, statOf } from '../../record/shared-files.js';
import { otherRunOf } from '../../results/memory.js';
import { hasEnded, isQueued, observe, type Snapshot } from '../observe/snapshot.js';
import { isDryRun, isUnusedDryRun } from '../observe/submitted-runs.js';
import { workingDirectoryOf } from '../prepare/moved-run.js';
import type { Session } from '../session.js';

/** A renamed infile is looked for among the files of its folder up to this size. */
const LARGEST_RENAMED = 1 << 20;

/** What `clean` must know of one run. A snapshot is too large to keep for each. */
export interface Survey {
  dir: string;
  /** The whole path of its infile, unless that is gone. */
  infile?: string;
  isDry: boolean;
  isLive: boolean;
  /** When anything last happened in it. */
  lastActive: number;
  /** The names of the other runs that have the logs of its results. */
  borrowsFrom: Set<string>;
  provenance: Provenance[];
  /** The run's folder under `logdir`. */
  logs?: string;
  /** Differs if the run has been given more to do since. */
  stamp: string;
}

/** The oldest first. A run that cannot be read is left out with a warning, and `isWhole` is then false. */
export async function surveyRuns(
  outdir: string,
  session: Session,
): Promise<{ runs: Survey[]; isWhole: boolean }> {
  const [dirs, runs] = [listRuns(outdir), [] as Survey[]];
  for (const dir of dirs) {
    try {
      runs.push(await surveyOf(await observe(openRun(dir), session)));
    } catch (error) {
      if (!(error instanceof RecordError || error instanceof InputError)) throw error;
      session.warn({ message: `${basename(dir)} is left alone: ${messageOf(error)}` });
    }
  }
  return { runs, isWhole: runs.length === dirs.length };
}

function isLive(snapshot: Snapshot): boolean {
  const { tasks, followUps, ledger } = snapshot;
  const isUnderWay = !hasEnded(snapshot) && !isUnusedDryRun(snapshot);
  return isUnderWay || ledger.busy || [...tasks, ...followUps].some(isQueued);
}

export function stampOf({ run: { manifest, paths }, ledger, statuses }: Snapshot): string {
  const attempts = sum(statuses, (status) => status.attempts.length);
  return [
    manifest.revision,
    manifest.parts,
    ledger.jobs.length,
    attempts,
    listFolder(paths.provenance).length,
  ].join();
}

async function surveyOf(snapshot: Snapshot): Promise<Survey> {
  const { run, statuses } = snapshot;
  const provenance = readProvenance(run.paths);
  const attempts = statuses.flatMap((status) => status.attempts);
  const lastTimes = [Date.parse(run.manifest.created), provenance.at(-1)?.time ?? 0];
  return {
    dir: run.paths.dir,
    infile: await infileOf(snapshot),
    // A submission that has only just begun has no job yet either.
    isDry: isUnusedDryRun(snapshot) && provenance.every((each) => each.isDryRun),
    isLive: isLive(snapshot),
    lastActive: Math.max(
      ...lastTimes,
      largest(attempts, ({ start, end }) => end?.time ?? start.time),
    ),
    borrowsFrom: new Set(attempts.flatMap((attempt) => otherRunOf(attempt) ?? [])),
    provenance,
    logs: ownLogsOf(snapshot),
    stamp: stampOf(snapshot),
  };
}

/** The record of a run that was copied still names the original's folder, which is not the copy's to remove. */
function ownLogsOf({ run: { paths, manifest }, settings: { logdir, outdir } }: Snapshot): string | undefined {
  const logs = logdir && join(logdir, basename(paths.dir));
  const isInPlace = resolve(manifest.cwd, outdir) === paths.outdir;
  return logs && logs !== paths.dir && isInPlace && exists(logs) ? logs : undefined;
}

/** `update` also goes on with the run of an infile that has only been renamed. */
async function infileOf({ run }: Snapshot): Promise<string | undefined> {
  const { infile, infileDigest, cwd } = run.manifest;
  const path = resolve(tolerantly(() => workingDirectoryOf(run)) ?? cwd, normalize(infile));
  if (tolerantly(() => statOf(path))?.target.isFile()) return path;
  const neighbours = infileDigest && exists(dirname(path)) ? listFolder(dirname(path)) : [];
  for (const other of neighbours
    .filter((name) => extname(name) === extname(path))
    .map((name) => join(dirname(path), name))) {
    const stats = tolerantly(() => statOf(other))?.target;
    if (!stats?.isFile() || stats.size > LARGEST_RENAMED) continue;
    if (digest(await readTextFile(other, 'file').catch(() => '')) === infileDigest) return other;
  }
  return undefined;
}

/** The runs that `update` would go on with: the latest real one of each infile that is still there. */
export function currentRuns(runs: Survey[]): Survey[] {
  const real = runs.filter(({ infile, dir }) => infile && !isDryRun(dir));
  return [...new Map(real.map((run) => [run.infile, run])).values()];
}

/** The runs that are dry or old, each with the reason for which it must stay, if there is one. */
export function candidatesAmong(
  runs: Survey[],
  olderThanSeconds = Infinity,
): { run: Survey; mustStay?: string }[] {
  const current = currentRuns(runs);
  const needed = [...current, ...runs.filter((run) => run.isLive)];
  const whyStay = (run: Survey) => {
    const foreign = [
      ...listFolder(run.dir).filter((name) => !isOwnNameInRun(name)),
      ...(run.logs ? listFolder(run.logs).filter((name) => !/^\d{4}$/.test(name)) : []),
    ];
    const borrower = needed.find(({ borrowsFrom }) => borrowsFrom.has(basename(run.dir)));
    if (run.isLive) return 'it is live';
    if (current.includes(run)) return `update goes on with it for ${basename(run.infile ?? '')}`;
    if (borrower) return `it has the logs of results that ${basename(borrower.dir)} uses`;
    return foreign.length > 0
      ? `it holds files that slurmrunner did not write: ${someOf(foreign, 3)}`
      : undefined;
  };
  return runs
    .filter(({ isDry, lastActive }) => isDry || Date.now() - lastActive >= olderThanSeconds * 1000)
    .map((run) => ({ run, mustStay: whyStay(run) }));
}
