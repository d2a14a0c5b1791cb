// The state of a command that a pool is to run.
import { byId } from '../../common/collections.js';
import type { Attempt } from '../formats/batch-journal.js';
import { WITHDRAWER } from '../formats/claims.js';
import { journalFileName } from '../formats/worker-journal.js';
import { failureReason } from './endings.js';
import { goesOnLater, pastCheckpointLimit, stateAfterFailure } from './failures.js';
import {
  type Assigned,
  type CommandStatus,
  type JobRules,
  type Pooled,
  type Readiness,
  type StateInput,
  taskOfAttempt,
} from './states.js';

const MOST_DEATHS = 2;
const MOST_INTERRUPTIONS = 20;

export function inPool(
  input: StateInput,
  status: CommandStatus,
  { pool: number = 0, fromJob }: Assigned,
  readiness: Readiness,
): JobRules {
  const pool = byId(input.pools, number);
  const place = pool.places[status.command.id];
  const queueEntry = place && byId(pool.queueEntries, place.queueEntry);
  const pooled: Pooled = (status.pooled = { pool: number, isReady: readiness.sequence === 0 });
  const isGone = (worker = '') => worker === WITHDRAWER || input.workerOf(worker)?.isGone === true;
  const isCurrent = ({ job, start }: Attempt) => job >= fromJob && start.lot === place?.queueEntry;
  return {
    isCurrent,
    isRunning: (attempt) =>
      isCurrent(attempt) &&
      !isGone(journalFileName(attempt.journalFile.path)) &&
      input.isLive(attempt.journalFile),
    afterCutShort(attempt) {
      if (!isGone(journalFileName(attempt.journalFile.path))) return status;
      const ending = taskOfAttempt(input, attempt)?.ending;
      const continues = goesOnLater(input, status, attempt, ending);
      const failure = continues
        ? pastCheckpointLimit(input, status)
        : failureOfCutShort(input, status, attempt, fromJob);
      if (failure) return failure;
      pooled.comesBack =
        continues || ending === 'walltime'
          ? { forFreshWorker: true }
          : { suspect: diedUnder(input, attempt) };
      return undefined;
    },
    beforeStart() {
      const isPending = status.state === 'pending';
      if (isPending && pool.stop && (pooled.isReady || pool.stop.state === 'cancelled')) {
        return { ...status, ...pool.stop };
      }
      const isQueued = queueEntry && queueEntry.fromJob >= fromJob && !pool.isClosed;
      if (isQueued && !place.owner) pooled.waitsIn = queueEntry;
      else if (isPending && (!isQueued || isGone(place.owner))) status.needsJob = 'recorded';
      return status;
    },
  };
}

/** Its worker vanished, and not because the scheduler was told to end it. */
function diedUnder(input: StateInput, attempt: Attempt): boolean {
  const task = taskOfAttempt(input, attempt);
  const isLost = task?.phase === 'ended' || task?.lostNodes?.includes(attempt.node) === true;
  return !attempt.end && isLost && task.ending !== 'cancelled' && task.ending !== 'walltime';
}

/** Undefined if the command, whose worker is gone, may simply run again. */
function failureOfCutShort(
  input: StateInput,
  status: CommandStatus,
  last: Attempt,
  fromJob: number,
): CommandStatus | undefined {
  const task = taskOfAttempt(input, last);
  if (task?.ending === 'out_of_memory' || (task?.ending === 'walltime' && last.start.isFirst)) {
    return stateAfterFailure(input, status, last);
  }
  const attempts = status.attempts.filter(({ job, end }) => job >= fromJob && !end?.checkpointed);
  const deaths = attempts.filter((attempt) => diedUnder(input, attempt)).length;
  const cutShort = attempts.filter(({ end }) => !end || end.outcome === 'interrupted').length;
  if (input.halted || (deaths < MOST_DEATHS && cutShort < MOST_INTERRUPTIONS)) return undefined;
  const detail =
    deaths >= MOST_DEATHS ? 'its worker died under it twice' : `it was cut short ${cutShort} times`;
  return { ...status, state: 'failed', reason: failureReason(last, task), detail };
}
