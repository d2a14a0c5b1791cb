import { InputError, messageOf, SchedulerError } from '../common/errors.js';
import { identify } from '../common/processes.js';
import { plural } from '../common/words.js';
import type { Sizes } from '../plan/sizes.js';
import type { Job } from '../record/formats/ledger-entries.js';
import { linkJobFiles } from '../record/formats/outdir.js';
import type { Run } from '../record/formats/run.js';
import type { Layer } from '../settings/layers.js';
import { clearStops } from './change/clear-stops.js';
import { grow, tellWorkers } from './change/grow.js';
import type { Outcome } from './change/outcome.js';
import { observeWithRacesSettled } from './change/rerun-raced.js';
import { tellOfStops } from './change/tell-of-stops.js';
import { NO_PROGRESS } from './decide/actions.js';
import { type RetryChoice, chosenAmong, isChoosing } from './decide/choice.js';
import { decide } from './decide/decide.js';
import { deferralWarning } from './decide/deferral.js';
import { actionsToResume, liveAttendedTask } from './decide/resumption.js';
import { hasEnded, type Snapshot, stageSettings } from './observe/snapshot.js';
import { observeCapacity } from './observe/when-certain.js';
import { requireUnmoved } from './prepare/moved-run.js';
import { learnSizingFacts } from './prepare/sizing-facts.js';
import type { Session } from './session.js';
import { LedgerLock } from './submit/ledger-lock.js';
import { submit } from './submit/submit.js';

export type Caller =
  /** The user asks for everything that has not succeeded, and for `resume` gives `overrides`. */
  | { by: 'user'; overrides?: Layer; dry: boolean; check?: boolean; only?: RetryChoice; isUpdate?: boolean }
  /** Only what is left: the rest of a run that did not fit, and retries. */
  | { by: 'follow-up' | 'wait' | 'cancel' };

export interface Reconciled {
  run: Run;
  /** Those queued just now, or in a dry run those written. */
  jobs: Job[];
  /** Batches that did not fit. */
  deferred: number;
  /** Why no follow-up job will submit what is left. */
  unattended?: string;
  settingsOf: Snapshot['settingsOf'];
  sizes: Sizes;
  /** The commands that `skip_existing` is expected to skip. */
  skipped?: number[];
  /** For `update`: why each command runs. */
  changes?: Outcome;
  /** The last look found it ended, so no job is left that would see to its end. */
  ended?: Snapshot;
}

type Submitted = Pick<Reconciled, 'jobs' | 'deferred' | 'unattended' | 'ended'>;

/**
 * For the records of jobs that have just ended. A follow-up job has five minutes, and leaves a longer wait to the
 * next.
 */
const TIMEOUT_SECONDS = { user: 0, cancel: 0, 'follow-up': 150, wait: Infinity };

export function startsWorkersHere({ jobs }: Pick<Reconciled, 'jobs'>): boolean {
  return jobs.some(({ scheduler }) => scheduler === 'here');
}

/** Compares plan, record and queue, and submits what is missing. Every submission goes through here. */
export async function reconcile(run: Run, session: Session, caller: Caller): Promise<Reconciled> {
  if (caller.by === 'wait') requireUnmoved(run);
  const isDry = caller.by === 'user' && caller.dry;
  const { wasPassedOver, ...reconciled } = await LedgerLock.hold(run, session, isDry, async (lock) => {
    const outcome = (await beginOrResume(lock, session, caller))
      ? await recordOutcome(lock, caller, session, submitUnassigned(lock, session, caller))
      : { jobs: [], deferred: 0 };
    const { settingsOf, sizes } = stageSettings(lock.run, lock.read());
    return { ...outcome, run: lock.run, settingsOf, sizes, wasPassedOver: lock.wasPassedOver };
  });
  if (!wasPassedOver || isDry || caller.by !== 'user') return reconciled;
  // The follow-up job may have come while we were suspended, found no handover, and left.
  const later = await reconcile(reconciled.run, session, { by: 'wait' });
  return { ...later, jobs: [...reconciled.jobs, ...later.jobs] };
}

/** Observe, decide, submit; and again for as long as that changes what there is to see. */
async function submitUnassigned(lock: LedgerLock, session: Session, caller: Caller): Promise<Submitted> {
  const { dry } = lock;
  for (let [progress, hasGrown] = [NO_PROGRESS, false]; ;) {
    const timeout = progress === NO_PROGRESS ? TIMEOUT_SECONDS[caller.by] : 0;
    const snapshot = await observeWithRacesSettled(lock, session, hasGrown ? 0 : timeout);
    if (snapshot.mustGrow && !dry) {
      await grow(lock, snapshot, session);
      hasGrown = true;
      continue;
    }
    if (snapshot.mustClear && !dry) {
      await clearStops(lock, snapshot, session);
      continue;
    }
    // A command that stops itself takes its `cancel` with it, so that one tells of it last.
    if (!dry) tellOfStops(snapshot, caller.by === 'cancel' ? 'not_the_running' : 'all');
    if (await noteSizingFacts(snapshot, lock, session, caller)) continue;
    if (!dry) tellWorkers(snapshot, hasGrown || caller.by === 'user');
    const input = { snapshot, progress, dry, ...(await observeCapacity(snapshot, session, dry)) };

    const decision = decide(input);

    const submitted = await submit(decision.actions, input, lock, session);
    progress = submitted.progress;
    if (!decision.isFinal || !submitted.all) continue;
    if (!dry) tellWorkers(snapshot, false);

    // A dry run writes every job, so it has to ask what a submission would leave for later.
    const warning =
      caller.by === 'user' && dry && caller.check
        ? deferralWarning({ ...input, ...(await observeCapacity(snapshot, session)) })
        : deferralWarning(input, decision);
    if (warning) session.warn(warning);
    const hasTried = progress.jobs.length > 0 || snapshot.stops.blocked.size > 0;
    const isOver = !dry && hasTried && decision.actions.length === 0 && hasEnded(snapshot);
    const { deferred, unattended } = decision;
    return { jobs: progress.jobs, deferred, unattended, ended: isOver ? snapshot : undefined };
  }
}

/** Says whether there was news. The user may be in another allocation by now, and so learns everything anew. */
async function noteSizingFacts(
  { run: { plan, manifest }, ledger, layerOf, sizes }: Snapshot,
  lock: LedgerLock,
  session: Session,
  { by }: Caller,
): Promise<boolean> {
  const known = by === 'user' ? undefined : ledger.sizingFacts;
  const facts = await learnSizingFacts({ plan, layerOf, sizes, cwd: manifest.cwd }, session, known);
  const isNews = JSON.stringify(facts) !== JSON.stringify(ledger.sizingFacts);
  if (isNews) lock.write({ type: 'sizing_facts', facts });
  return isNews;
}

/** For `resume`, asks again for all that has ended without success. False if nothing may be submitted. */
async function beginOrResume(lock: LedgerLock, session: Session, caller: Caller): Promise<boolean> {
  if (caller.by !== 'user') return lock.read().isAutomatic;
  if (!caller.overrides) return true;
  const snapshot = await observeWithRacesSettled(lock, session, Infinity);
  const live = liveAttendedTask(snapshot, caller.overrides);
  if (live) {
    session.notice(`This run is still going, as ${live.id}. Nothing more is started here.`);
    return false;
  }
  lock.write(...snapshot.resolutions.filter(({ type }) => type === 'invalidate'));
  if (caller.isUpdate && !lock.run.manifest.isUpdated) lock.write({ type: 'updated' });
  const input = {
    snapshot,
    progress: NO_PROGRESS,
    dry: lock.dry,
    ...(await observeCapacity(snapshot, session, true)),
  };
  const chosen = caller.only && isChoosing(caller.only) ? chosenAmong(snapshot, caller.only) : undefined;
  const { failed = 0 } = snapshot.counts;
  if (failed > 0 && !chosen && caller.only && (!hasEnded(snapshot) || caller.overrides.given.workers)) {
    session.notice(`This also tries ${plural(failed, 'failed command')} again. With --noretry it would not.`);
  }
  await submit(actionsToResume(snapshot, caller.overrides, chosen), input, lock, session);
  lock.removeHaltMarks();
  return true;
}

/** Notes in the ledger whether later jobs may be submitted with nobody watching. */
async function recordOutcome(
  lock: LedgerLock,
  { by }: Caller,
  session: Session,
  work: Promise<Submitted>,
): Promise<Submitted> {
  try {
    const outcome = await work;
    const isAttendant = session.worker !== undefined || startsWorkersHere(outcome);
    if (by === 'user') lock.write({ type: 'handover', process: isAttendant ? identify() : undefined });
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
    if (!lock.run.imagined) linkJobFiles(lock.run.paths.dir);
  }
}
