// Under `checkpoint`, a command whose job ends goes on in another.
import type { Ending } from '../plan/types.js';
import { type Attempt, isVerdict } from './batch-journal.js';
import type { CommandStatus, Evidence } from './states.js';

/** It was told to save its work, or its job ran out of time or was preempted first. */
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
