// Moves a run to an edited infile, keeping the successes that still hold.
import { normalize } from 'node:path';
import { byId, groupBy, unique } from '../common/collections.js';
import { InputError, type Problem } from '../common/errors.js';
import { isDone, isUnfinished } from '../common/events.js';
import { plural, someOf } from '../common/words.js';
import type { EarlierGlobs } from '../infile/sweep/globs.js';
import { commandsOf } from '../plan/build.js';
import { ANY, stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command, Plan } from '../plan/types.js';
import {
  type Attempt,
  type BatchEntry,
  type BatchHeader,
  isSuccess,
} from '../record/formats/batch-journal.js';
import { replaceFile } from '../record/files.js';
import { invalidation } from '../record/rules/invalidations.js';
import { RunPaths } from '../record/paths.js';
import { commitRevision, draftRevision, readGlobs, type Run, type RunSource } from '../record/formats/run.js';
import type { CommandStatus } from '../record/rules/states.js';
import { JournalWriter } from '../record/formats/journal.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { invalidateOutputs } from './invalidate-outputs.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import { isQueued, observe, type Snapshot, statusesOf } from './observe/snapshot.js';
import { observeWhenCertain } from './observe/when-certain.js';
import { LedgerLock } from './submit/ledger-lock.js';
import type { Session } from './session.js';
import { cancelTasks } from './submit/cancel-jobs.js';

export const ENVIRONMENT_KEYS = ['env', 'setup', 'module', 'conda_env', 'container', 'pipefail'] as const;

export async function globsOf(run: Run, session: Session): Promise<EarlierGlobs | undefined> {
  const matches = readGlobs(run.paths);
  if (!matches) return undefined;
  const begun = (await observe(run, session)).statuses.filter(({ attempts }) =>
    attempts.some(({ end }) => isSuccess(end)),
  );
  return {
    matches,
    begun: new Set(begun.flatMap(({ command }) => Object.values(command.values ?? {}).flat())),
  };
}

export async function revise(
  opened: Run,
  source: RunSource,
  invocation: Layer,
  session: Session,
): Promise<Run> {
  return LedgerLock.hold(opened, session, false, async (lock) => {
    const snapshot = await observeWhenCertain(lock.run, session, [], Infinity);
    lock.write(...snapshot.resolutions);
    const queued = snapshot.tasks.filter(isQueued);
    const busy = queued.find(
      (task) =>
        task.phase === 'running' ||
        (task.job.pool ? snapshot.statuses : statusesOf(snapshot, task)).some(isUnfinished),
    );
    if (busy) {
      throw new InputError({
        message: `job ${busy.id} of this run is still queued or running, so its infile cannot change yet`,
        mend: 'Use slurmrunner wait, or slurmrunner cancel, first. What has succeeded is kept either way.',
      });
    }
    const earlier = match(snapshot, source.plan);
    const kept = successesThatHold(source.plan, earlier);
    const successOf = (id: number) => (kept.has(id) ? earlier.get(id) : undefined);
    const reasonsToWarn: [Command[], string][] = [
      [
        inAnotherEnvironment(snapshot, source.plan, successOf),
        'under another env, module, conda_env, setup, container or pipefail',
      ],
      [
        builtOnRemoved(snapshot, source.plan, earlier, successOf),
        'after a command that is no longer in the run',
      ],
    ];
    const warnings = reasonsToWarn.flatMap(([commands, how]) =>
      commands.length > 0 ? keptSuccessWarning(commands, how, source.infile) : [],
    );
    if (warnings.length > 0) {
      reportDiagnostics({ errors: [], warnings }, source.infile, invocation, session);
      await confirm('Keep what succeeded?', invocation, session);
    }
    if (resolveSettings(invocation.given).submit) {
      await cancelTasks([...queued, ...snapshot.followUps.filter(isQueued)], snapshot, session);
    }

    invalidateOutputs(snapshot);
    const { paths, manifest } = lock.run;
    const revised = draftRevision(new RunPaths(paths.dir, paths.revision + 1), manifest.created, source);
    carryAttempts(revised, (id) => earlier.get(id)?.attempts ?? []);
    // Carried attempts have the epoch 0.
    const outdated = [...earlier].flatMap(([id, { attempts }]) =>
      !kept.has(id) && attempts.length > 0 ? id : [],
    );
    replaceFile(revised.paths.editInvalidations, JSON.stringify(invalidation(outdated, 1, 'edit')));
    commitRevision(revised);
    session.notice(
      `${kept.size} of the ${source.plan.commands.length} commands in ${source.infile} keep their success.`,
    );
    return revised;
  });
}

function keptSuccessWarning(commands: Command[], how: string, infile: string): Problem {
  const lines = someOf(unique(commands.map(({ line }) => String(line))));
  return {
    place: { source: infile, line: byId(commands, 1).line },
    message: `${plural(commands.length, 'command')} succeeded ${how}, and will not run again`,
    mend: `To run one again (line ${lines}), change its text: add "# again" at its end. To run all again, start a new run.`,
  };
}

function inAnotherEnvironment(
  { run, layerOf }: Snapshot,
  plan: Plan,
  successOf: (command: number) => CommandStatus | undefined,
): Command[] {
  const before = run.plan.stages.map(({ id }) => environmentOf(layerOf(id)));
  const now = plan.stages.map(environmentOf);
  return plan.commands.filter(({ id, stage }) => {
    const old = successOf(id);
    return old && byId(before, old.command.stage) !== byId(now, stage);
  });
}

/** Such as a merge of all samples, when one has been taken out of the sheet. */
function builtOnRemoved(
  { run, statuses }: Snapshot,
  plan: Plan,
  matched: Map<number, CommandStatus>,
  successOf: (command: number) => CommandStatus | undefined,
): Command[] {
  const staying = new Set(matched.values());
  const restOnRemoved = new Set<number>();
  // Under `serial`, a command only comes after the one before it, and is not built on it.
  const orders = stageOrders(run.plan).map((order) => ({ ...order, serial: false }));
  walkInOrder(run.plan, orders, ANY, ({ id }, restsOnRemoved) => {
    if (restsOnRemoved) restOnRemoved.add(id);
    return isDone(byId(statuses, id)) && !staying.has(byId(statuses, id));
  });
  return plan.commands.filter(({ id }) => restOnRemoved.has(successOf(id)?.command.id ?? 0));
}

function environmentOf({ given }: Layer): string {
  return JSON.stringify(ENVIRONMENT_KEYS.map((key) => given[key]));
}

/**
 * Pairs new commands with old ones of the same text and values, in order. Copies of one text are told apart by their
 * setting.
 */
function match({ statuses, layerOf }: Snapshot, plan: Plan): Map<number, CommandStatus> {
  const lists = [statuses.map(({ command }) => command), plan.commands];
  const [before, now] = lists.map(variablesOf);
  // A column that was added to a table, or dropped, means nothing to a command that does not name it.
  const textOf = ({ text, values = {} }: Command) => {
    const own = Object.entries(values).filter(
      ([name]) => (before?.has(name) && now?.has(name)) === true || reads(text, name),
    );
    return own.length > 0 ? `${JSON.stringify(own.sort())}${text}` : text;
  };
  const copies = lists.flatMap((list) => [...groupBy(list, textOf)].filter(([, alike]) => alike.length > 1));
  const repeated = new Set(copies.map(([text]) => text));
  const keyOf = (command: Command, layer: Layer) => {
    const [text, { options }] = [textOf(command), command];
    // The same text in another directory is other work.
    const work = `${normalize(`${options?.cwd ?? layer.given.cwd ?? '.'}/`)}\0${text}`;
    return repeated.has(text)
      ? JSON.stringify([work, options?.tags, layer.given.jobname, environmentOf(layer)])
      : work;
  };

  const oldByKey = groupBy(statuses, ({ command }) => keyOf(command, layerOf(command.stage)));
  const pairs = new Map<number, CommandStatus>();
  for (const [key, commands] of groupBy(plan.commands, (command) =>
    keyOf(command, byId(plan.stages, command.stage)),
  )) {
    const candidates = oldByKey.get(key) ?? [];
    // When copies were added or removed, nobody can say which of them was the one that failed.
    if (candidates.length !== commands.length && !candidates.every(isDone)) continue;
    commands.forEach(({ id }, index) => {
      const status = candidates[index];
      if (status) pairs.set(id, status);
    });
  }
  return pairs;
}

/** As `$name`, `${name}` or within `(( ))`. */
function reads(text: string, variable: string): boolean {
  return new RegExp(String.raw`(\$\{?[#!]?|\(\(.*\b)${variable}\b`).test(text);
}

function variablesOf(commands: Command[]): Set<string> {
  const names = new Set<string>();
  for (const { values } of commands) for (const name in values) names.add(name);
  return names;
}

function successesThatHold(plan: Plan, earlier: Map<number, CommandStatus>): Set<number> {
  const kept = new Set<number>();
  walkInOrder(plan, stageOrders(plan), ANY, ({ id }, restsOnLost) => {
    const status = earlier.get(id);
    if (status && isDone(status) && !restsOnLost) kept.add(id);
    return !kept.has(id);
  });
  return kept;
}

function carryAttempts({ paths, plan }: Run, attemptsOf: (command: number) => Attempt[]): void {
  const header: BatchHeader = { job: 0, node: '' };
  for (const batch of plan.batches) {
    const entries = commandsOf(plan, batch).flatMap(({ id: command }) =>
      attemptsOf(command).flatMap(({ start, end, id, node }): BatchEntry[] => [
        { ...start, command, origin: { id, node }, lot: undefined, fromJob: undefined },
        ...(end ? [{ ...end, command }] : []),
      ]),
    );
    const journal =
      entries.length > 0 ? JournalWriter.take<BatchEntry>(paths.journal(batch.id), 1, header) : undefined;
    for (const entry of entries) journal?.write(entry);
    journal?.close();
  }
}
