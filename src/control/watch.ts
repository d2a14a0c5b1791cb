import { SchedulerError } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { plural } from '../common/words.js';
import { Ledger } from '../record/formats/ledger.js';
import { refreshRun, type Run } from '../record/formats/run.js';
import { mayStillRun } from '../record/rules/states.js';
import { isAttended } from '../settings/schedulers.js';
import { attend } from './attend.js';
import { poolsNeedReconciling } from './decide/decide.js';
import { finishRun } from './ending.js';
import { PollInterval } from './observe/poll-interval.js';
import { hasEnded, observe, type Snapshot } from './observe/snapshot.js';
import { reconcile, type Reconciled, startsWorkersHere } from './reconcile.js';
import { runLocally } from './run-locally.js';
import type { Session } from './session.js';

/** The scheduler may know of a kill that the record does not, so it is asked again before we conclude. */
const SILENT_LOOKS = 3;

export interface WatchOptions {
  timeoutSeconds?: number;
  /** Only looks; otherwise it also submits what is left. */
  passive?: boolean;
  /** The watcher has started the run under `--here`, and alone may start more workers. */
  isAttendant?: boolean;
  onSnapshot?: (snapshot: Snapshot) => void;
  /** The longest time until the next look, where the usual one would be too long. */
  slowestMs?: (snapshot: Snapshot) => number | undefined;
}

/** Looks ever less often until the run has ended or the time is up, and gives the last snapshot. */
export async function watch(
  opened: Run,
  session: Session,
  { timeoutSeconds = 0, passive, isAttendant = false, onSnapshot, slowestMs }: WatchOptions = {},
): Promise<Snapshot> {
  const deadline = timeoutSeconds > 0 ? Date.now() + timeoutSeconds * 1000 : Infinity;
  const pace = new PollInterval(deadline, session.signal);
  for (let run = opened, silentLooks = 0; ; run = refreshRun(run)) {
    const lookedAt = Date.now();
    const snapshot = await observe(run, session);
    session.signal.throwIfAborted();
    onSnapshot?.(snapshot);
    if (snapshot.silence?.endsWith('command not found') && !hasEnded(snapshot)) {
      throw new SchedulerError(`${snapshot.silence}\nThis run can only be waited for on its cluster.`);
    }
    silentLooks = snapshot.silence ? silentLooks + 1 : 0;
    const timeIsUp = Date.now() >= deadline;
    const ended = hasEnded(snapshot) && (!snapshot.silence || silentLooks >= SILENT_LOOKS || timeIsUp);
    if (!passive) {
      session.usePlugins(snapshot.settings);
      session.emit({ type: 'progress', counts: snapshot.counts });
      if (needsUs(snapshot, isAttendant) && (!ended || snapshot.pools.length > 0)) {
        await reconcile(run, session, { by: 'wait' });
      }
      if (ended && (await finishAndGoOn(snapshot, session))) continue;
    }
    if (ended || timeIsUp) return snapshot;
    await pace.untilNextLook(snapshot, Date.now() - lookedAt, slowestMs?.(snapshot));
  }
}

/** Something needs a job, and no follow-up job is about to see to it. */
function needsUs(snapshot: Snapshot, isAttendant: boolean): boolean {
  const { statuses, followUps, silence, ledger, pools } = snapshot;
  if (isAttended(snapshot.settings) && !isAttendant) return false;
  if (pools.length > 0) return !silence && !ledger.busy && poolsNeedReconciling(snapshot);
  const onItsWay = followUps.some(
    (task) =>
      mayStillRun(task) &&
      (task.phase !== 'pending' || task.waitReason === 'Dependency' || task.waitReason === 'None'),
  );
  return (
    !silence &&
    !ledger.busy &&
    (snapshot.mustGrow || snapshot.mustClear || (!onItsWay && statuses.some(({ needsJob }) => needsJob)))
  );
}

/** Sees a submission to its end: runs an attended one, and waits for any other. */
export async function finish(
  { run, jobs, ended }: Reconciled,
  session: Session,
  options?: WatchOptions,
): Promise<Snapshot> {
  if (ended) return finishRun(ended, session).then(() => ended);
  if (startsWorkersHere({ jobs })) {
    return attend(run, session, () => watch(run, session, { ...options, isAttendant: true }));
  }
  if (!session.worker || jobs.length === 0) return watch(run, session, options);
  // A worker takes no more jobs once it has begun, so work that must wait for a list, a file or a stop is run in rounds.
  for (let round = { run, jobs }; ;) {
    if (round.jobs.length > 0) await runLocally(round, session);
    const snapshot = await observe(refreshRun(round.run), session);
    const { ledger, races } = snapshot;
    const hasRounds =
      snapshot.run.growth !== undefined ||
      ledger.stops.hasAny ||
      ledger.fileOrder.size + races.entries.length > 0;
    const hasMore =
      hasRounds &&
      (snapshot.mustGrow || snapshot.mustClear || snapshot.statuses.some(({ needsJob }) => needsJob));
    if (!hasMore || round.jobs.length === 0 || session.signal.aborted) {
      if (!hasEnded(snapshot) && !session.signal.aborted && hasRounds) {
        return watch(snapshot.run, session, options);
      }
      if (!(await finishAndGoOn(snapshot, session))) return snapshot;
    }
    round = await reconcile(snapshot.run, session, { by: 'wait' });
  }
}

/** Sees to the run's end. True if its `on_end` has stopped some failures, so that the run is not over after all. */
async function finishAndGoOn(snapshot: Snapshot, session: Session): Promise<boolean> {
  await finishRun(snapshot, session);
  const { run, settings, stops } = snapshot;
  if (!settings.on_end || session.signal.aborted) return false;
  return Ledger.read(run.paths).stops.of(run.manifest.parts).stopped.length > stops.stopped.length;
}

/** For a caller that will not stay: work that nobody will submit is an error. */
export async function leave(
  { run, jobs, deferred, unattended, ended }: Reconciled,
  session: Session,
): Promise<void> {
  if (ended) return finishRun(ended, session);
  if (!unattended) return;
  const rest = `the ${plural(deferred, 'batch')} that did not fit${jobs.length === 0 ? ' (no job was queued)' : ''}`;
  const message = `nothing will submit ${deferred > 0 ? rest : 'retries for this run'}, because ${unattended}`;
  const mend = `To do that from here: slurmrunner wait ${shellQuote(run.paths.dir)}`;
  if (deferred > 0) throw new SchedulerError(`${message}\n${mend}`);
  session.warn({ message, mend });
}
