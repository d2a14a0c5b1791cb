// A live run of the same commands in the same directory. A second one beside it would write the same files at once.
import { dirname, normalize, relative } from 'node:path';
import { byId, largest } from '../../common/collections.js';
import { type Problem, tolerantly } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import type { Command, Plan } from '../../plan/types.js';
import { isFollowUp } from '../../record/formats/ledger-entries.js';
import { Ledger } from '../../record/formats/ledger.js';
import { listRuns } from '../../record/formats/outdir.js';
import { openRun, readManifest, type RunSource } from '../../record/formats/run.js';
import { RunPaths } from '../../record/paths.js';
import { exists, listFolder } from '../../record/shared-files.js';
import type { Session } from '../session.js';
import { hasEnded, observe } from './snapshot.js';

/** An outdir may hold years of runs, and only the scheduler knows the end of one that nobody waited for. */
const MOST_READ = 200;
const MOST_ASKED_ABOUT = 3;
const PATIENCE_MS = 10_000;

type NewRun = Pick<RunSource, 'plan' | 'cwd' | 'infile' | 'infileDigest'>;

/** Gives the warning. A run that cannot be read, or not in time, is taken to have ended. */
export async function liveTwinOf(
  own: NewRun,
  outdir: string,
  session: Session,
): Promise<Problem | undefined> {
  const deadline = AbortSignal.timeout(PATIENCE_MS);
  let asked = 0;
  for (const dir of (tolerantly(() => listRuns(outdir)) ?? []).slice(-MOST_READ).reverse()) {
    if (!tolerantly(() => mayBeLiveTwin(dir, own))) continue;
    const count = await session
      .quietly(deadline, (quiet) => countUnfinishedIn(dir, own.plan, quiet))
      .catch(() => 0);
    session.signal.throwIfAborted();
    if (count > 0) return describeTwin(relative(own.cwd, dir), count);
    if (++asked === MOST_ASKED_ABOUT || deadline.aborted) break;
  }
  return undefined;
}

/** Reads no plan, and asks no scheduler. */
function mayBeLiveTwin(dir: string, own: NewRun): boolean {
  const { cwd, infile, infileDigest, revision } = readManifest(dir);
  const hasSameText = infileDigest !== undefined && infileDigest === own.infileDigest;
  if (cwd !== own.cwd || !(hasSameText || normalize(infile) === normalize(own.infile))) return false;
  const paths = new RunPaths(dir, revision);
  if (listFolder(dirname(paths.ledger)).length === 0) return false;
  const { jobs, busy, isAutomatic } = Ledger.read(paths);
  if (jobs.length === 0) return busy || isAutomatic;
  const lastJob = largest(jobs, (job) => (isFollowUp(job) ? 0 : job.number));
  return busy || ![true, false].some((hasSucceeded) => exists(`${paths.end(lastJob, hasSucceeded)}.json`));
}

async function countUnfinishedIn(dir: string, plan: Plan, session: Session): Promise<number> {
  const snapshot = await observe(openRun(dir), session);
  // While the scheduler is silent, only a worker's heartbeat tells a live run from an old one.
  if (hasEnded(snapshot) || (snapshot.silence && !snapshot.counts.running)) return 0;
  const unfinished = new Set(
    snapshot.statuses.flatMap(({ state, command }) =>
      state === 'pending' || state === 'running' ? identityOf(command, snapshot.run.plan) : [],
    ),
  );
  return plan.commands.filter((command) => unfinished.has(identityOf(command, plan))).length;
}

/** One infile may be run for several samples at once, each with its own `--env`. */
function identityOf({ text, values, options, stage }: Command, { stages }: Plan): string {
  const { cwd = '.', env = {} } = byId(stages, stage).given;
  return JSON.stringify([text, values, normalize(`${options?.cwd ?? cwd}/`), env]);
}

function describeTwin(run: string, count: number): Problem {
  return {
    message: `the run ${run} is live, and has yet to finish ${count} of these commands in this directory, so two jobs may write one file at once`,
    mend: `To follow that run: slurmrunner wait ${shellQuote(run)}. To stop it: slurmrunner cancel ${shellQuote(run)}. To give it your changes, use slurmrunner update.`,
  };
}
