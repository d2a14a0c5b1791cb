// Takes an edit into a run whose jobs are queued or running.

import { byId, entryOf, fromRanges, toRanges } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { isUnfinished } from '../../common/events.js';
import { onlyRemakes } from '../../common/reasons.js';
import { eventually } from '../../common/time.js';
import { withOptions, withValues } from '../../common/values.js';
import { plural } from '../../common/words.js';
import type { Command, Plan, Stage } from '../../plan/types.js';
import { changeNotice, readNotice } from '../../record/formats/notice.js';
import { FORMAT, type Run, type RunSource } from '../../record/formats/run.js';
import type { CommandStatus, TaskState } from '../../record/rules/states.js';
import { settingDigests } from '../../results/trace.js';
import { type Layer, resolveSettings, stack, unset } from '../../settings/layers.js';
import { type Key, KEYS, type Settings, TABLE } from '../../settings/table.js';
import { isQueued, observe, type Snapshot, statusesOf } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import type { LedgerLock } from '../submit/ledger-lock.js';
import { addNextPart } from './grow.js';
import { type Contents, type NextPlan, placeCommands } from './placing.js';
import type { Change } from './plan-change.js';

/** A worker looks at the notice every few seconds, and gives a command some more to end. */
const STOP_SECONDS = 45;

/** The id of a job that is at work or will be. It may be a copy that someone has submitted by hand. */
export function liveJob(snapshot: Snapshot): string | undefined {
  const { statuses, tasks, histories, isLive } = snapshot;
  const hasWork = (task: TaskState) =>
    (task.job.pool ? statuses : statusesOf(snapshot, task)).some(isUnfinished);
  const own = tasks.find((task) => isQueued(task) && (task.phase === 'running' || hasWork(task)));
  const live = own ?? histories.flatMap(({ journalFiles }) => journalFiles).find(isLive)?.header;
  return live && (live.id ?? '');
}

/** The workers of earlier releases cannot hear of an edit. */
export function requireEditable({ run }: Snapshot, job: string): void {
  if (run.manifest.format >= FORMAT) return;
  throw new InputError({
    message: `job ${job} of this run is still queued or running, and was submitted by an earlier release, so its infile cannot change yet`,
    mend: 'Use slurmrunner wait, or slurmrunner cancel, first. What has succeeded is kept either way.',
  });
}

/** Gives each command that may stay where it is its id. Returns the unfinished ones that were changed or removed. */
export function keepInPlace(change: Change, snapshot: Snapshot): CommandStatus[] {
  const {
    shape: { drafts, plan },
    facts: { matching },
    reasons,
    results,
    leftOut,
    accepted,
    stopped,
  } = change;
  const unchanged = new Set<number>();
  const settingsTexts = new Map<Settings, string>();
  const textOf = (settings: Settings) =>
    entryOf(settingsTexts, settings, () =>
      JSON.stringify(KEYS.filter(isOfCommands).map((key) => settings[key])),
    );
  const optionsOf = ({ options }: Command) => JSON.stringify({ ...options, learnt: undefined });
  for (const command of plan.commands) {
    const { id } = command;
    const [result, reason] = [matching.inPlan(id), reasons.get(id)];
    const status = result?.status;
    if (!status || status.command.standing) continue;
    const wasStopped = snapshot.stops.stopped.has(status.command.id);
    if (wasStopped && result.state !== 'success' && !stopped.has(id)) continue;
    const [was, is] = [snapshot.settingsOf(status.command.stage), matching.settingsOfStage(command.stage)];
    const digestsOf = (settings: Settings, each: Command) =>
      JSON.stringify(settingDigests(withOptions(settings, each)));
    const doesTheSame =
      reason?.cause !== 'forced' && digestsOf(was, status.command) === digestsOf(is, command);
    if (doesTheSame) unchanged.add(status.command.id);
    const hasSameJob =
      status.state === 'running' ||
      (textOf(was) === textOf(is) && optionsOf(status.command) === optionsOf(command));
    const keepsRecord = !accepted.has(id) && (results[id - 1] === result || (reason && !onlyRemakes(reason)));
    const mayStay =
      keepsRecord &&
      (result.state === 'success'
        ? !reason || leftOut.has(id)
        : doesTheSame && hasSameJob && (result.state !== 'remaking' || onlyRemakes(reason)));
    if (mayStay) byId(drafts, command.id).id = status.command.id;
  }
  return snapshot.statuses.filter(
    (status) =>
      isUnfinished(status) &&
      !status.command.standing &&
      !snapshot.stops.stopped.has(status.command.id) &&
      !unchanged.has(status.command.id),
  );
}

/** Not those of the whole run, nor those that only shape the plan. */
function isOfCommands(key: Key): boolean {
  return key !== 'each' && ['stage', 'command'].includes(TABLE[key].scope);
}

export async function confirmStops(
  changed: CommandStatus[],
  { manifest }: Run,
  invocation: Layer,
  session: Session,
): Promise<void> {
  const running = changed.filter(({ state }) => state === 'running');
  if (running.length === 0) return;
  const { submit, yes } = resolveSettings(invocation.given);
  const lines = running
    .slice(0, 10)
    .map(
      ({ command }) =>
        `\n  command ${command.id} (${manifest.infile}:${command.line}): ${withValues(command).split('\n')[0]}`,
    );
  const message = `this edit changes or removes ${plural(running.length, 'running command')}, which must be stopped:${lines.join('')}`;
  const mend = 'To stop them, add --yes. Or wait until they have ended. Nothing has been changed.';
  const mayGoOn = yes || !submit;
  if (mayGoOn) session.notice(message.replace(/^t/, 'T'));
  else if (!(await session.ask(`${message.replace(/^t/, 'T')}\nStop them?`))) {
    throw new InputError({ message, mend });
  }
}

/** Adds the part, and waits for the changed commands to stop, so that their successors can be submitted at once. */
export async function addEditedPart(
  lock: LedgerLock,
  source: RunSource,
  contents: Contents,
  { snapshot, changed }: { snapshot: Snapshot; changed: CommandStatus[] },
  session: Session,
): Promise<NextPlan['ids']> {
  const { paths, plan } = lock.run;
  const earlier = fromRanges(readNotice(paths).stopped).filter(
    (id) => plan.commands[id - 1]?.standing === 'withdrawn',
  );
  const stopped = toRanges([...earlier, ...changed.map(({ command }) => command.id)].sort((a, b) => a - b));
  // Workers heed this only for the commands that are withdrawn, which none of these is yet.
  if (!lock.dry) changeNotice(paths, { stopped });
  const next = placeCommands(contents, { snapshot, stopped });
  takeRunSettings(next.plan, byId(contents.shape.plan.stages, 1));
  addNextPart(lock, source, next);
  if (lock.dry) return next.ids;
  changeNotice(paths, { withdrawn: lock.run.manifest.withdrawn, isGrowing: true });
  const running = changed.filter(({ state }) => state === 'running');
  const haveStopped = async () => {
    const { statusOf } = await observe(lock.run, session);
    return running.every(({ command }) => statusOf(command.id).state !== 'running');
  };
  if (running.length > 0) await eventually(haveStopped, STOP_SECONDS * 1000, session.signal);
  return next.ids;
}

/** The settings of the whole run are read from the first stage, which an edit may leave in place. */
function takeRunSettings({ stages }: Plan, edited: Stage): void {
  for (const stage of stages) {
    const layer = stack(stage);
    for (const key of KEYS.filter((each) => TABLE[each].scope === 'run')) {
      unset(layer, key);
      if (key in edited.given) Object.assign(layer.given, { [key]: edited.given[key] });
    }
    Object.assign(stage, layer);
  }
}
