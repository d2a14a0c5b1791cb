// What follows an attempt that did not succeed: a failure, a job with more memory or time, or the next of a checkpoint.
import { someOf } from '../../common/words.js';
import { OWN_MEGABYTES } from '../../plan/job-size.js';
import type { Ending } from '../../plan/types.js';
import {
  learnsMemory,
  nextMemory,
  nextTime,
  requestOf,
  type RetryLevel,
  type Share,
} from '../../settings/requests.js';
import { nextRetryLevel, type RetryCause } from '../../settings/retry-level.js';
import { isAttended } from '../../settings/schedulers.js';
import { type Attempt, isFinalResult, isSuccess } from '../formats/batch-journal.js';
import { failureReason } from './endings.js';
import { type CommandStatus, type StateInput, taskOfAttempt, type TaskState } from './states.js';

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
    (reason === 'out_of_memory' && !attempt.end?.hasFixedHeap) || reason === 'walltime'
      ? resubmitWithMore(input, status, { cause: reason }, task, attempt.start.share)
      : undefined;
  return (
    retry ?? {
      ...status,
      state: 'failed',
      reason,
      detail:
        (reason === 'out_of_memory' && !attempt.end?.stoppedByUs && diedTogether(task)) ||
        attempt.end?.detail,
      ignored: attempt.end?.ignored,
    }
  );
}

/** Asks for a new job with more memory, more time or another node, if its settings have a step left. */
export function resubmitWithMore(
  input: StateInput,
  status: CommandStatus,
  retryCause: RetryCause,
  task?: TaskState,
  share?: Share,
): CommandStatus | undefined {
  const settings = input.settingsOf(status.command.stage);
  if (!input.automatic || input.halted || isAttended(settings)) return undefined;
  const { command, retryLevel: from } = status;
  const had = requestOf(command, settings, { retryLevel: from });
  let retryLevel: RetryLevel | undefined;
  if (retryCause.cause === 'out_of_memory' && had.megabytes) {
    const largestNode = task?.job.largestNode && task.job.largestNode - OWN_MEGABYTES.pool;
    const next = nextMemory(command, settings, share?.megabytes ?? had.megabytes, largestNode);
    // Each size makes a pool or an array of its own, so there must be few.
    const rounded = next && Math.min(2 ** Math.ceil(Math.log2(next)), largestNode ?? Infinity);
    retryLevel = next ? { ...from, megabytes: learnsMemory(command, settings) ? rounded : next } : undefined;
  } else if (retryCause.cause === 'walltime' && had.seconds) {
    const seconds = nextTime(command, settings, share?.seconds ?? had.seconds);
    retryLevel = seconds ? { ...from, seconds } : undefined;
  } else retryLevel = nextRetryLevel(settings, from, retryCause);
  return retryLevel && { ...status, retryLevel, needsJob: 'unrecorded' };
}

/** The commands that a job was running when it was killed for memory, the largest first. */
function diedTogether(task?: TaskState): string | undefined {
  if (!task?.lastSizes?.length) return undefined;
  const sizes = task.lastSizes.toSorted(([, a], [, b]) => b - a);
  return `last seen in its job: ${someOf(sizes.map(([id, megabytes]) => `command ${id} at ${megabytes}M`))}`;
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
