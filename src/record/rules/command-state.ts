// The state of one command, from its attempts, its prerequisites, and the job or pool that has it.
import { byId } from '../../common/collections.js';
import type { Command } from '../../plan/types.js';
import { type Attempt, isSuccess, isFinalResult, passes } from '../formats/batch-journal.js';
import { inBatch } from './in-batch.js';
import { inPool } from './in-pool.js';
import { stateAfterFailure } from './failures.js';
import type { Assigned, CommandStatus, StateInput, Readiness } from './states.js';

const NO_ATTEMPTS: Attempt[] = [];

export function commandState(
  input: StateInput,
  command: Command,
  assigned: Assigned,
  readiness: Readiness,
): CommandStatus {
  const { epochs, halted } = input;
  const attempts = withoutRepeats(
    byId(input.histories, command.batch).attempts.get(command.id) ?? NO_ATTEMPTS,
  );
  const { task, retryLevel } = assigned;
  // With `needsJob` there from the start, a million of these take a third less memory.
  const status: CommandStatus = {
    command,
    state: 'pending',
    attempts,
    task,
    retryLevel,
    needsJob: undefined,
  };

  let last = attempts.at(-1);
  if (isSuccess(last?.end) && epochs.hasPassed(last)) {
    status.state = last?.end?.outcome === 'skipped' ? 'skipped' : 'succeeded';
    status.detail = last?.end?.detail;
    if (last?.end?.isTakenAsDone) status.accepted = true;
    return status;
  }
  // A result that no longer counts is as good as none, unless the command itself is to blame.
  const isInvalid = passes(last?.end) && !epochs.hasPassed(last);
  const { why, detail } = (isInvalid && epochs.invalidationOf(command.id)) || {};
  if (isInvalid && why !== 'out_of_memory' && why !== 'raced_again') last = undefined;

  const rules = (assigned.pool ? inPool : inBatch)(input, status, assigned, readiness);
  if (last && !last.end && rules.isRunning(last)) return { ...status, state: 'running' };
  if (last && rules.isCurrent(last)) {
    if (why === 'raced_again') return { ...status, state: 'failed', reason: 'race', detail };
    const decided = isFinalResult(last.end)
      ? stateAfterFailure(input, status, last)
      : rules.afterCutShort(last);
    if (decided) return decided;
  }
  if (readiness.broken && halted !== 'cancelled') status.state = 'blocked';
  else if (halted) status.state = 'cancelled';
  return rules.beforeStart();
}

/** An attempt that early cutoff has kept is in the journals twice, and the later entry is the one that counts. */
function withoutRepeats(attempts: Attempt[]): Attempt[] {
  if (attempts.length < 2) return attempts;
  const kept = new Map(
    attempts.flatMap((each) => (each.start.isKept && each.end ? [[each.start.time, each]] : [])),
  );
  return kept.size > 0 ? attempts.filter((each) => (kept.get(each.start.time) ?? each) === each) : attempts;
}
