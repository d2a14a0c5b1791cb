// The states of stopped commands, and of those that wait for them.
import { isDone } from '../../common/events.js';
import type { BatchHistory } from '../formats/batch-journal.js';
import { mayStillBeRun } from './growth.js';
import type { CommandStatus, IdTree, Readiness } from './states.js';

/** `own` is the state that the command would have otherwise. A success that came first stands. */
export function asStopped(own: CommandStatus, history: BatchHistory): CommandStatus {
  if (isDone(own) || own.state === 'running') return own;
  const { command, attempts, retryLevel, task, pooled } = own;
  const last = attempts.at(-1);
  const hasHeard = last?.end?.isStopped ?? history.notStarted.get(command.id)?.why === 'stopped';
  const mayStillStart = pooled?.waitsIn !== undefined || (!hasHeard && mayStillBeRun(own, history));
  return {
    command,
    attempts,
    retryLevel,
    task,
    pooled,
    state: 'stopped',
    mayStillStart: mayStillStart || undefined,
  };
}

/** What a stopped command is to its dependants, until it is cleared. `ofPrerequisites` is what it waits for itself. */
export function readinessOfStopped(status: CommandStatus, ofPrerequisites: Readiness): Readiness {
  const isLive = status.state === 'running' || status.mayStillStart;
  return {
    ...ofPrerequisites,
    unclearedStops: joined(status.command.id, ofPrerequisites.unclearedStops),
    sequence: isLive ? Infinity : ofPrerequisites.sequence,
  };
}

/** A job that the command has from before the stop would not start it, so this takes the job away. */
export function behindStop(readiness: Readiness): Readiness {
  return readiness.unclearedStops ? { ...readiness, sequence: Infinity } : readiness;
}

/** Files are cleared as late as can be, when the record shows which of them the stopped command's neighbours use. */
export function asHeldForClearing(
  own: CommandStatus,
  { sequence, unclearedStops }: Readiness,
): CommandStatus {
  if (own.state !== 'pending' || own.command.standing) return own;
  const needsJob = own.needsJob === 'recorded' ? undefined : own.needsJob;
  const isDue = sequence === 0 && !own.isHeld;
  return { ...own, needsJob, isHeld: true, awaitsClearingOf: isDue ? unclearedStops : undefined };
}

/** For a command that names the file of a stopped one. */
export function asBlocked(own: CommandStatus, detail?: string): CommandStatus {
  if (isDone(own) || own.state === 'running') return own;
  return { ...own, state: 'blocked', reason: undefined, detail, needsJob: undefined, isHeld: undefined };
}

export function joined(a: IdTree | undefined, b: IdTree | undefined): IdTree | undefined {
  return a && b ? [a, b] : (a ?? b);
}

/** The stopped commands that must be cleared now. */
export function stopsDue(statuses: CommandStatus[]): number[] {
  const reached = new Set(
    statuses.flatMap(({ awaitsClearingOf }): IdTree[] => (awaitsClearingOf ? [awaitsClearingOf] : [])),
  );
  for (const tree of reached) for (const branch of typeof tree === 'number' ? [] : tree) reached.add(branch);
  return [...reached].filter((each) => typeof each === 'number');
}
