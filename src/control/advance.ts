import { InputError, messageOf, SchedulerError } from '../common/errors.js';
import type { Job } from '../record/ledger.js';
import { linkJobFiles } from '../record/outdir.js';
import type { Run } from '../record/run.js';
import type { Layer } from '../settings/layers.js';
import { NO_PROGRESS } from './decide/actions.js';
import { decide } from './decide/decide.js';
import { deferralWarning } from './decide/deferral.js';
import { actionsToResume, liveLocalTask } from './decide/resumption.js';
import { observeCapacity, observeSettled } from './observe/settled.js';
import { type Snapshot, stageSettings } from './observe/snapshot.js';
import { requireUnmoved } from './prepare/moved-run.js';
import type { Session } from './session.js';
import { LedgerLock } from './submit/ledger-lock.js';
import { submit } from './submit/submit.js';

export type Caller =
  /** The user asks for everything that has not succeeded, and for `resume` gives `overrides`. */
  | { by: 'user'; overrides?: Layer; dry: boolean; check?: boolean }
  /** Only what has fallen due: the rest of a run that did not fit, and retries. */
  | { by: 'follow-up' | 'wait' };

export interface Advance {
  run: Run;
  /** Those queued just now, or in a dry run those written. */
  jobs: Job[];
  /** Batches that did not fit. */
  deferred: number;
  /** Why no follow-up job will submit what falls due. */
  unattended?: string;
  settingsOf: Snapshot['settingsOf'];
  /** It was only tried, on a copy of the run. */
  rehearsed?: boolean;
}

type Outcome = Pick<Advance, 'jobs' | 'deferred' | 'unattended'>;

/** For the records of jobs that have just ended. A follow-up job has five minutes, and leaves a longer wait to the next. */
const PATIENCE_SECONDS = { user: 0, 'follow-up': 150, wait: Infinity };

/** Compares plan, record and queue, and submits what is missing. Every submission goes through here. */
export async function advance(run: Run, session: Session, caller: Caller): Promise<Advance> {
  if (caller.by === 'wait') requireUnmoved(run);
  return LedgerLock.hold(run, session, caller.by === 'user' && caller.dry, async (lock) => {
    const outcome = (await beginOrResume(lock, session, caller))
      ? await recordOutcome(lock, caller, submitWhatIsDue(lock, session, caller))
      : { jobs: [], deferred: 0 };
    return { ...outcome, run: lock.run, settingsOf: stageSettings(lock.run, lock.read()).settingsOf };
  });
}

/** Observe, decide, submit; and again for as long as that changes what there is to see. */
async function submitWhatIsDue(lock: LedgerLock, session: Session, caller: Caller): Promise<Outcome> {
  const { run, dry } = lock;
  for (let progress = NO_PROGRESS; ;) {
    const patience = progress === NO_PROGRESS ? PATIENCE_SECONDS[caller.by] : 0;
    const snapshot = await observeSettled(run, session, lock.unwritten, patience);
    const situation = { snapshot, progress, dry, ...(await observeCapacity(snapshot, session, dry)) };

    const decision = decide(situation);

    const submitted = await submit(decision.actions, situation, lock, session);
    progress = submitted.progress;
    if (!decision.isFinal || !submitted.all) continue;

    // A dry run writes every job, so it has to ask what a submission would leave for later.
    const warning =
      caller.by === 'user' && dry && caller.check
        ? deferralWarning({ ...situation, ...(await observeCapacity(snapshot, session)) })
        : deferralWarning(situation, decision);
    if (warning) session.warn(warning);
    return { jobs: progress.jobs, deferred: decision.deferred, unattended: decision.unattended };
  }
}

/** For `resume`, makes all that has ended without success due again. False if nothing may be submitted. */
async function beginOrResume(lock: LedgerLock, session: Session, caller: Caller): Promise<boolean> {
  if (caller.by !== 'user') return lock.read().isAutomatic;
  if (!caller.overrides) return true;
  const snapshot = await observeSettled(lock.run, session, lock.unwritten, Infinity);
  const live = liveLocalTask(snapshot, caller.overrides);
  if (live) {
    session.notice(`This run is still going, as ${live.id}. Nothing more is started.`);
    return false;
  }
  lock.write(...snapshot.resolutions.filter(({ type }) => type === 'invalidate'));
  const situation = {
    snapshot,
    progress: NO_PROGRESS,
    dry: lock.dry,
    ...(await observeCapacity(snapshot, session, true)),
  };
  await submit(actionsToResume(snapshot, caller.overrides), situation, lock, session);
  lock.removeHaltMarks();
  return true;
}

/** Notes in the ledger whether what falls due later may be submitted with nobody watching. */
async function recordOutcome(lock: LedgerLock, { by }: Caller, work: Promise<Outcome>): Promise<Outcome> {
  try {
    const outcome = await work;
    if (by === 'user') lock.write({ type: 'handover' });
    if (outcome.unattended) lock.write({ type: 'trouble', message: outcome.unattended, final: false });
    return outcome;
  } catch (error) {
    // A compute node may only lack the right to submit, so its failure leaves the work to `wait`.
    if (by !== 'user' && (error instanceof SchedulerError || error instanceof InputError)) {
      const hint =
        by === 'follow-up' ? "The follow-up job failed (some sites' compute nodes may not submit).\n" : '';
      lock.write({ type: 'trouble', message: hint + messageOf(error), final: by === 'wait' });
    }
    throw error;
  } finally {
    linkJobFiles(lock.run.paths.dir);
  }
}
