// `cancel --where` and `--id`: stops some commands of a run, and lets the others go on.
import { idsOf, toRanges } from '../common/collections.js';
import { InputError, SchedulerError } from '../common/errors.js';
import { isDone } from '../common/events.js';
import { shellQuote } from '../common/shell.js';
import { eventually } from '../common/time.js';
import { meets, singleValuesOf } from '../common/values.js';
import { stopFinder, stopsFor, withLaterSteps } from '../plan/stops.js';
import { refreshRun, type Run } from '../record/formats/run.js';
import type { CommandStatus } from '../record/rules/states.js';
import { isAttended } from '../settings/schedulers.js';
import { tellOfStops } from './change/tell-of-stops.js';
import { isQueued, observe, type Snapshot } from './observe/snapshot.js';
import { conditionsOf, requireId, type Wanted } from './observe/where.js';
import { requireUnmoved } from './prepare/moved-run.js';
import { reconcile } from './reconcile.js';
import type { Session } from './session.js';
import { LedgerLock } from './submit/ledger-lock.js';

/** A worker looks at the notice every few seconds, and gives a command some more to end. */
const TIMEOUT_MS = 45_000;

export interface StopChoice {
  where?: Wanted;
  ids?: number[];
}

export interface Stopping {
  /** The ids of those that were not stopped before, with their later steps. */
  stopped: number[];
  /** How many of the chosen commands had succeeded already. */
  succeeded: number;
  snapshot: Snapshot;
}

export async function stopCommands(run: Run, choice: StopChoice, session: Session): Promise<Stopping> {
  requireUnmoved(run);
  const { stopped, succeeded, settings } = await LedgerLock.hold(run, session, false, async (lock) => {
    const snapshot = await observe(lock.run, session);
    return { ...recordStops(choice, snapshot, lock), settings: snapshot.settings };
  });
  try {
    // The slurmrunner of an attended run sees to its gathers itself.
    if (!isAttended(settings)) await sendFollowUp(run, session);
  } finally {
    // This comes last, because it also ends a `cancel` that one of the stopped commands has called.
    await LedgerLock.hold(run, session, false, async (lock) =>
      tellOfStops(await observe(lock.run, session), 'all'),
    );
  }
  // A command that has stopped itself is held here until its worker ends it, so it cannot pass for finished.
  const look = () => observe(refreshRun(run), session);
  const haveEnded = ({ statuses, stops }: Snapshot) =>
    !statuses.some(({ state, command }) => state === 'running' && stops.stopped.has(command.id));
  let snapshot = await look();
  if (!haveEnded(snapshot)) {
    await eventually(async () => haveEnded((snapshot = await look())), TIMEOUT_MS, session.signal);
  }
  return { stopped, succeeded, snapshot };
}

function recordStops(choice: StopChoice, snapshot: Snapshot, lock: LedgerLock): Omit<Stopping, 'snapshot'> {
  const { run, stops, statusOf } = snapshot;
  const matching = commandsChosenBy(choice, snapshot);
  const chosen = matching.filter((status) => !isDone(status)).map(({ command }) => command);
  // A provisional command has no lasting id. It is stopped when it gets its place in the plan.
  const mayBeStopped = (id: number) => !isDone(statusOf(id)) && !statusOf(id).command.standing;
  const roots = [...stops.stopped.spans.flatMap(idsOf), ...chosen.map(({ id }) => id).filter(mayBeStopped)];
  const all = [...withLaterSteps(run.plan, roots, mayBeStopped)].sort((a, b) => a - b);
  const stopped = all.filter((id) => !stops.stopped.has(id));
  requireStoppable(stopped.map(statusOf), snapshot);

  const [own, earlier] = [stopsFor(run.plan), stopFinder(stops.lasting)];
  const added = chosen.flatMap(({ id }) => own.get(id) ?? []).filter((stop) => earlier(stop).length === 0);
  if (stopped.length + added.length > 0) {
    const parts = run.manifest.parts ?? 1;
    lock.write({ type: 'stopped', parts, commands: toRanges(all), lasting: [...stops.lasting, ...added] });
  }
  return { stopped, succeeded: matching.length - chosen.length };
}

/** A gather that merely has the value among others, in a list of `by` or `all`, is not chosen. */
function commandsChosenBy({ where = [], ids }: StopChoice, { run, statuses }: Snapshot): CommandStatus[] {
  for (const id of ids ?? []) requireId(id, run.plan);
  const conditions = conditionsOf(
    where,
    statuses.map(({ command }) => command),
  );
  const chosen = statuses.filter(
    ({ command }) => meets(singleValuesOf(command), conditions) && (ids?.includes(command.id) ?? true),
  );
  if (chosen.length > 0) return chosen;
  throw new InputError({
    message: 'no command meets all that --where and --id ask for',
    mend: 'slurmrunner status --json has the id and the values of each. Nothing has been stopped.',
  });
}

function requireStoppable(statuses: CommandStatus[], snapshot: Snapshot): void {
  const { tasks, followUps, settingsOf } = snapshot;
  const old = [...tasks, ...followUps].find((task) => isQueued(task) && !task.job.heedsStops);
  const driven = statuses.find(
    ({ state, command }) => state === 'running' && settingsOf(command.stage).custom_command,
  );
  const message = old
    ? `job ${old.id} was submitted by an earlier release, which cannot stop single commands`
    : driven &&
      `command ${driven.command.id} runs under custom_command, which cannot stop a part of its batch`;
  if (message) {
    throw new InputError({ message, mend: 'Cancel the whole run, then stop these commands, and resume.' });
  }
}

/** Takes back the jobs that are of no use now, and sees to it that a job will submit the gathers. */
async function sendFollowUp(run: Run, session: Session): Promise<void> {
  const unattended = await reconcile(run, session, { by: 'cancel' }).then(
    (reconciled) => reconciled.unattended,
    (error: unknown) => {
      if (error instanceof SchedulerError) return error.message;
      throw error;
    },
  );
  if (!unattended) return;
  session.warn({
    message: `nothing will submit the steps that wait for the stopped commands: ${unattended}`,
    mend: `To do that from a login node: slurmrunner wait ${shellQuote(run.paths.dir)}`,
  });
}
