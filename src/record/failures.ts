// What follows an attempt that did not succeed: a failure, a job with more memory or time, or the next of a checkpoint.
import type { Ending } from '../plan/types.js';
import { escalate, type Setback } from '../settings/escalation.js';
import { type Attempt, isSuccess, isVerdict } from './batch-journal.js';
import { failureReason } from './endings.js';
import { type CommandStatus, type Evidence, taskOfAttempt } from './states.js';

/** A success comes here when it has been invalidated for a kill for memory. */
export function stateAfterFailure(
  evidence: Evidence,
  status: CommandStatus,
  attempt: Attempt,
): CommandStatus {
  const task = taskOfAttempt(evidence, attempt);
  const stopped = evidence.halted === 'cancelled' || task?.ending === 'cancelled';
  if (stopped && !isVerdict(attempt.end)) return { ...status, state: 'cancelled' };
  if (goesOnLater(evidence, status, attempt, task?.ending)) {
    return pastCheckpointLimit(evidence, status) ?? { ...status, due: 'new' };
  }
  const reason = isSuccess(attempt.end) ? 'out_of_memory' : failureReason(attempt, task);
  const retry =
    reason === 'out_of_memory' || reason === 'walltime'
      ? resubmitWithMore(evidence, status, { cause: reason })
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

/** Makes a command due again with more memory, more time or another node, if its settings have a step left. */
export function resubmitWithMore(
  evidence: Evidence,
  status: CommandStatus,
  setback: Setback,
): CommandStatus | undefined {
  const settings = evidence.settingsOf(status.command.stage);
  if (!evidence.automatic || evidence.halted || settings.scheduler === 'local') return undefined;
  const escalation = escalate(settings, status.escalation, setback);
  return escalation && { ...status, escalation, due: 'new' };
}

/** Under `checkpoint`: it was told to save its work, or its job ran out of time or was preempted first. */
export function goesOnLater(
  evidence: Evidence,
  { command }: CommandStatus,
  { end }: Attempt,
  ending?: Ending,
): boolean {
  if (!evidence.settingsOf(command.stage).checkpoint || isVerdict(end) || evidence.halted) return false;
  return (
    ending === 'walltime' ||
    ending === 'node_failure' ||
    (Boolean(end?.checkpointed ?? end?.retrying) && ending === undefined)
  );
}

/** Its failure, once it has had as many jobs as `checkpoint_limit` allows. */
export function pastCheckpointLimit(evidence: Evidence, status: CommandStatus): CommandStatus | undefined {
  const { checkpoint, checkpoint_limit: limit } = evidence.settingsOf(status.command.stage);
  const unfinished = status.attempts.filter(
    ({ job, end }) => job >= evidence.resumedFromJob && (!end || end.outcome === 'interrupted'),
  );
  if (unfinished.length < limit) return undefined;
  return {
    ...status,
    state: 'failed',
    reason: 'walltime',
    detail: `it had not finished after ${limit} jobs, which is checkpoint_limit; check that it saves its work on ${checkpoint?.signal}`,
  };
}
