// What follows an attempt that did not succeed: a failure, a job with more memory or time, or the next of a checkpoint.
import type { Ending } from '../../plan/types.js';
import { nextRetryLevel, type RetryCause } from '../../settings/retry-level.js';
import { type Attempt, isSuccess, isFinalResult } from '../formats/batch-journal.js';
import { failureReason } from './endings.js';
import { type CommandStatus, type StateInput, taskOfAttempt } from './states.js';

/** A success comes here when it has been invalidated for a kill for memory. */
export function stateAfterFailure(input: StateInput, status: CommandStatus, attempt: Attempt): CommandStatus {
  const task = taskOfAttempt(input, attempt);
  const stopped = input.halted === 'cancelled' || task?.ending === 'cancelled';
  if (stopped && !isFinalResult(attempt.end)) return { ...status, state: 'cancelled' };
  if (goesOnLater(input, status, attempt, task?.ending)) {
    return pastCheckpointLimit(input, status) ?? { ...status, needsJob: 'unrecorded' };
  }
  const reason = isSuccess(attempt.end) ? 'out_of_memory' : failureReason(attempt, task);
  const retry =
    reason === 'out_of_memory' || reason === 'walltime'
      ? resubmitWithMore(input, status, { cause: reason })
      : undefined;
  return (
    retry ?? {
      ...status,
      state: 'failed',
      reason,
      detail: attempt.end?.detail,
      ignored: attempt.end?.ignored,
    }
  );
}

/** Asks for a new job with more memory, more time or another node, if its settings have a step left. */
export function resubmitWithMore(
  input: StateInput,
  status: CommandStatus,
  retryCause: RetryCause,
): CommandStatus | undefined {
  const settings = input.settingsOf(status.command.stage);
  if (!input.automatic || input.halted || settings.scheduler === 'local') return undefined;
  const retryLevel = nextRetryLevel(settings, status.retryLevel, retryCause);
  return retryLevel && { ...status, retryLevel, needsJob: 'unrecorded' };
}

/** Under `checkpoint`: it was told to save its work, or its job ran out of time or was preempted first. */
export function goesOnLater(
  input: StateInput,
  { command }: CommandStatus,
  { end }: Attempt,
  ending?: Ending,
): boolean {
  if (!input.settingsOf(command.stage).checkpoint || isFinalResult(end) || input.halted) return false;
  return (
    ending === 'walltime' ||
    ending === 'node_failure' ||
    (Boolean(end?.checkpointed ?? end?.retrying) && ending === undefined)
  );
}

/** Its failure, once it has had as many jobs as `checkpoint_limit` allows. */
export function pastCheckpointLimit(input: StateInput, status: CommandStatus): CommandStatus | undefined {
  const { checkpoint, checkpoint_limit: limit } = input.settingsOf(status.command.stage);
  const unfinished = status.attempts.filter(
    ({ job, end }) => job >= input.resumedFromJob && (!end || end.outcome === 'interrupted'),
  );
  if (unfinished.length < limit) return undefined;
  return {
    ...status,
    state: 'failed',
    reason: 'walltime',
    detail: `it had not finished after ${limit} jobs, which is checkpoint_limit; check that it saves its work on ${checkpoint?.signal}`,
  };
}
