// The states of provisional and withdrawn commands, and when a plan must grow.

import { checksumOf } from '../../common/checksums.js';
import { byId, fromRanges } from '../../common/collections.js';
import { hasEndedBadly, isDone, isUnfinished } from '../../common/events.js';
import { type Command, STOPPED_RESULT } from '../../plan/types.js';
import { type Attempt, type BatchHistory, isFinalResult } from '../formats/batch-journal.js';
import type { Growth } from '../formats/growth.js';
import { type CommandStatus, mayStillRun, type Readiness, type StateInput } from './states.js';

/** `statuses` has those of its producers, by id. */
export function provisionalState(
  input: StateInput,
  command: Command,
  { broken }: Readiness,
  statuses: CommandStatus[],
): CommandStatus {
  const { list } = command;
  const producers = fromRanges(list?.producers ?? '').map((id) => byId(statuses, id));
  const status = { command, attempts: [], retryLevel: {} };
  const hasNoHope =
    broken || producers.some((each) => (hasEndedBadly(each) ? !each.ignored : each.state === 'left_out'));
  const failure =
    list?.failure?.resumes === input.resumes
      ? list.failure.message
      : producers.some(({ ignored }) => ignored) && `the command that makes the list ${list?.name} failed`;
  if (failure) return { ...status, state: 'failed', reason: 'unreadable_list', detail: failure };
  return {
    ...status,
    state: hasNoHope && input.halted !== 'cancelled' ? 'blocked' : input.halted ? 'cancelled' : 'pending',
    detail: list && `waiting for its list, ${list.name}`,
    isDue: list && producers.every((each) => isDone(each) || each.state === 'stopped'),
  };
}

/** What replaces a withdrawn command must wait for as long as this holds, or the two could run at once. */
export function mayStillBeRun(status: CommandStatus, { notStarted }: BatchHistory): boolean {
  const { command, state, pooled, needsJob, task, attempts } = status;
  if (state === 'running' || state === 'stopped') return state === 'running' || status.mayStillStart === true;
  if (pooled) return pooled.waitsIn !== undefined || (isUnfinished(status) && !needsJob);
  if (!task || !mayStillRun(task) || isDone(status)) return false;
  const last = attempts.at(-1);
  const decidedIn = Math.max(
    notStarted.get(command.id)?.job ?? 0,
    last && isFinalResult(last.end) ? last.job : 0,
  );
  return decidedIn < task.job.number;
}

export function successOf(status: CommandStatus | undefined): Attempt | undefined {
  return status && (isDone(status) || status.keepsSuccess) ? status.attempts.at(-1) : undefined;
}

/** What a late list notes of a producer, to see whether it must be read again. NaN while the producer is to run. */
function resultOfProducer(status: CommandStatus): number {
  return status.state === 'stopped' ? STOPPED_RESULT : (successOf(status)?.start.time ?? NaN);
}

/** A list can be read, or was read from a result that no longer counts, or a withdrawn command has made way. */
export function mustGrow(
  growth: Growth | undefined,
  statuses: CommandStatus[],
  withdrawnButLive: CommandStatus[],
): boolean {
  if (!growth) return false;
  const stillThere = new Set(withdrawnButLive.map(({ command }) => command.id));
  const resultsOf = (producers: string) =>
    checksumOf(fromRanges(producers).map((id) => resultOfProducer(byId(statuses, id))));
  return (
    statuses.some(({ isDue }) => isDue) ||
    growth.readFrom.some(([producers, results]) => resultsOf(producers) !== results) ||
    fromRanges(growth.awaitedWithdrawn).some((id) => !stillThere.has(id))
  );
}
