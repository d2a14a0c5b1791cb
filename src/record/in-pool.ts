// The state of a command that a pool is to run.
import { byId } from '../common/collections.js';
import type { Attempt } from './batch-journal.js';
import { failureReason } from './endings.js';
import { goesOnLater, pastCheckpointLimit, stateAfterFailure } from './failures.js';
import { turnName } from './pool/journals.js';
import {
  type Assigned,
  type CommandStatus,
  type Evidence,
  type Holder,
  type Pooled,
  type Readiness,
  taskOfAttempt,
} from './states.js';

const MOST_DEATHS = 2;
const MOST_INTERRUPTIONS = 20;

export function inPool(
  evidence: Evidence,
  status: CommandStatus,
  { pool: number = 0, fromJob }: Assigned,
  readiness: Readiness,
): Holder {
  const pool = byId(evidence.pools, number);
  const place = pool.places[status.command.id];
  const lot = place && byId(pool.lots, place.lot);
  const pooled: Pooled = (status.pooled = { pool: number, isReady: readiness.sequence === 0 });
  const isGone = (worker = '') => evidence.workerOf(worker)?.isGone === true;
  const isCurrent = ({ job, start }: Attempt) => job >= fromJob && start.lot === place?.lot;
  return {
    isCurrent,
    isRunning: (attempt) =>
      isCurrent(attempt) && !isGone(turnName(attempt.turn.path)) && evidence.isLive(attempt.turn),
    afterCutShort(attempt) {
      if (!isGone(turnName(attempt.turn.path))) return status;
      const ending = taskOfAttempt(evidence, attempt)?.ending;
      const continues = goesOnLater(evidence, status, attempt, ending);
      const failure = continues
        ? pastCheckpointLimit(evidence, status)
        : failureOfCutShort(evidence, status, attempt, fromJob);
      if (failure) return failure;
      pooled.comesBack =
        continues || ending === 'walltime'
          ? { forFreshWorker: true }
          : { suspect: diedUnder(evidence, attempt) };
      return undefined;
    },
    beforeStart() {
      const isPending = status.state === 'pending';
      if (isPending && pool.stop && (pooled.isReady || pool.stop.state === 'cancelled')) {
        return { ...status, ...pool.stop };
      }
      const isQueued = lot && lot.fromJob >= fromJob && !pool.isClosed;
      if (isQueued && !place.owner) pooled.waitsIn = lot;
      else if (isPending && (!isQueued || isGone(place.owner))) status.due = 'owed';
      return status;
    },
  };
}

/** Its worker vanished, and not because the scheduler was told to end it. */
function diedUnder(evidence: Evidence, attempt: Attempt): boolean {
  const task = taskOfAttempt(evidence, attempt);
  return !attempt.end && task?.phase === 'ended' && task.ending !== 'cancelled' && task.ending !== 'walltime';
}

/** Undefined if the command, whose worker is gone, may simply run again. */
function failureOfCutShort(
  evidence: Evidence,
  status: CommandStatus,
  last: Attempt,
  fromJob: number,
): CommandStatus | undefined {
  const task = taskOfAttempt(evidence, last);
  if (task?.ending === 'out_of_memory' || (task?.ending === 'walltime' && last.start.isFirst)) {
    return stateAfterFailure(evidence, status, last);
  }
  const attempts = status.attempts.filter(({ job, end }) => job >= fromJob && !end?.checkpointed);
  const deaths = attempts.filter((attempt) => diedUnder(evidence, attempt)).length;
  const cutShort = attempts.filter(({ end }) => !end || end.outcome === 'interrupted').length;
  if (evidence.halted || (deaths < MOST_DEATHS && cutShort < MOST_INTERRUPTIONS)) return undefined;
  const detail =
    deaths >= MOST_DEATHS ? 'its worker died under it twice' : `it was cut short ${cutShort} times`;
  return { ...status, state: 'failed', reason: failureReason(last, task), detail };
}
