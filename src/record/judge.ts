// The state of one command, from its attempts, its job and its prerequisites.
import { byId } from '../common/collections.js';
import type { Command } from '../plan/types.js';
import { type Attempt, type BatchHistory, isSuccess, isVerdict } from './batch-journal.js';
import { goesOnLater, pastCheckpointLimit } from './checkpoints.js';
import { failureReason, isTainted } from './endings.js';
import { turnName } from './pool/journals.js';
import { resubmitWithMore } from './resubmit-with-more.js';
import {
  type Assigned,
  type CommandStatus,
  type Evidence,
  mayStillRun,
  type Pooled,
  type Readiness,
  type TaskState,
} from './states.js';

const NO_ATTEMPTS: Attempt[] = [];
const MOST_DEATHS = 2;
const MOST_INTERRUPTIONS = 20;

export function judge(
  evidence: Evidence,
  command: Command,
  assigned: Assigned,
  readiness: Readiness,
): CommandStatus {
  const history = byId(evidence.histories, command.batch);
  const attempts = history.attempts.get(command.id) ?? NO_ATTEMPTS;
  const { task, escalation, fromJob } = assigned;
  // With `due` there from the start, a million of these take a third less memory.
  const status: CommandStatus = { command, state: 'pending', attempts, task, escalation, due: undefined };

  const latest = attempts.at(-1);
  const last =
    latest &&
    isSuccess(latest.end) &&
    Math.max(latest.job, latest.turn.header?.job ?? 0) < readiness.trustedFromJob
      ? undefined
      : latest;
  const ranIn =
    last && (last.start.lot ? workerOf(evidence, last)?.task : evidence.taskOf(last.job, command.batch));
  if (last && isSuccess(last.end) && !isTainted(last, ranIn)) {
    status.state = last.end?.outcome === 'skipped' ? 'skipped' : 'succeeded';
    status.detail = last.end?.detail;
    return status;
  }

  if (assigned.pool) return judgePooled(evidence, status, assigned, readiness, last);

  // A turn can also belong to a copy of the script that someone submitted by hand.
  const turn = history.turns.at(-1);
  const atWork = turn !== undefined && evidence.isLive(turn);
  const isInHand = mayStillRun(task) || (atWork && (turn.header?.job ?? 0) >= fromJob);

  if (last && last.job >= fromJob && (isVerdict(last.end) || !isInHand)) {
    return judgeAttempt(evidence, status, last, ranIn);
  }
  if (last && !last.end && last.turn === turn && atWork) return { ...status, state: 'running' };

  if (evidence.halted === 'cancelled') status.state = 'cancelled';
  else if (readiness.broken) status.state = 'blocked';
  else if (evidence.halted) status.state = 'cancelled';
  else if (!task && !isInHand) status.due = 'owed';
  // A prerequisite has a newer job, which this command's job knows nothing of.
  else if (task && readiness.sequence > assigned.sequence) status.due = 'new';
  else if (task && !isInHand) return judgeUnreached(evidence, status, task, history);
  return status;
}

function workerOf(evidence: Evidence, { turn }: Attempt) {
  return evidence.workerOf(turnName(turn.path));
}

function judgePooled(
  evidence: Evidence,
  status: CommandStatus,
  { pool: number = 0, fromJob }: Assigned,
  readiness: Readiness,
  last?: Attempt,
): CommandStatus {
  const pool = byId(evidence.pools, number);
  const place = pool.places[status.command.id];
  const lot = place && byId(pool.lots, place.lot);
  const pooled: Pooled = (status.pooled = { pool: number, isReady: readiness.sequence === 0 });

  // An attempt is history once the command has been put in the queue again.
  if (last && last.job >= fromJob && last.start.lot === place?.lot) {
    const { isGone, task } = workerOf(evidence, last) ?? {};
    if (isVerdict(last.end)) return judgeAttempt(evidence, status, last, task);
    if (!isGone) return !last.end && evidence.isLive(last.turn) ? { ...status, state: 'running' } : status;
    const continues = goesOnLater(evidence, status, last, task?.ending);
    const failure = continues
      ? pastCheckpointLimit(evidence, status)
      : failureOfCutShort(evidence, status, last, fromJob);
    if (failure) return failure;
    pooled.comesBack =
      continues || task?.ending === 'walltime'
        ? { forFreshWorker: true }
        : { suspect: diedUnder(evidence, last) };
  }

  if (evidence.halted === 'cancelled') status.state = 'cancelled';
  else if (readiness.broken) status.state = 'blocked';
  else if (evidence.halted) status.state = 'cancelled';
  else if (pool.stop && (pooled.isReady || pool.stop.state === 'cancelled')) {
    return { ...status, ...pool.stop };
  }

  const isQueued = lot && lot.fromJob >= fromJob && !pool.isClosed;
  if (isQueued && !place.owner) pooled.waitsIn = lot;
  else if (status.state === 'pending' && (!isQueued || evidence.workerOf(place.owner ?? '')?.isGone)) {
    status.due = 'owed';
  }
  return status;
}

/** Its worker vanished, and not because the scheduler was told to end it. */
function diedUnder(evidence: Evidence, attempt: Attempt): boolean {
  const task = workerOf(evidence, attempt)?.task;
  return !attempt.end && task?.phase === 'ended' && task.ending !== 'cancelled' && task.ending !== 'walltime';
}

/** Undefined if the command, whose worker is gone, may simply run again. */
function failureOfCutShort(
  evidence: Evidence,
  status: CommandStatus,
  last: Attempt,
  fromJob: number,
): CommandStatus | undefined {
  const task = workerOf(evidence, last)?.task;
  if (task?.ending === 'out_of_memory' || (task?.ending === 'walltime' && last.start.isFirst)) {
    return judgeAttempt(evidence, status, last, task);
  }
  const attempts = status.attempts.filter(({ job, end }) => job >= fromJob && !end?.checkpointed);
  const deaths = attempts.filter((attempt) => diedUnder(evidence, attempt)).length;
  const cutShort = attempts.filter(({ end }) => !end || end.outcome === 'interrupted').length;
  if (evidence.halted || (deaths < MOST_DEATHS && cutShort < MOST_INTERRUPTIONS)) return undefined;
  const detail =
    deaths >= MOST_DEATHS ? 'its worker died under it twice' : `it was cut short ${cutShort} times`;
  return { ...status, state: 'failed', reason: failureReason(last, task), detail };
}

function judgeAttempt(
  evidence: Evidence,
  status: CommandStatus,
  attempt: Attempt,
  task?: TaskState,
): CommandStatus {
  const stopped = evidence.halted === 'cancelled' || task?.ending === 'cancelled';
  if (stopped && !isVerdict(attempt.end)) return { ...status, state: 'cancelled' };
  if (goesOnLater(evidence, status, attempt, task?.ending)) {
    return pastCheckpointLimit(evidence, status) ?? { ...status, due: 'new' };
  }
  const reason = failureReason(attempt, task);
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

/** Its job ended without starting it. */
function judgeUnreached(
  evidence: Evidence,
  status: CommandStatus,
  task: TaskState,
  history: BatchHistory,
): CommandStatus {
  const { ending, job } = task;
  const note = history.notStarted.get(status.command.id);
  if (note && note.job >= job.number) {
    if (note.why === 'blocked') return { ...status, state: 'blocked' };
    const retry =
      note.why === 'unhealthy'
        ? resubmitWithMore(evidence, status, { cause: 'unhealthy', node: note.node })
        : undefined;
    const reason = note.why === 'setup' ? 'setup' : 'node_failure';
    return retry ?? { ...status, state: 'failed', reason, detail: note.detail, log: note.log ?? task.output };
  }
  // Some command did start, so sending job after job for the rest cannot go on for ever.
  const hadNoTime =
    evidence.settingsOf(status.command.stage).checkpoint &&
    ending !== 'cancelled' &&
    task.turn?.entries.some(({ type }) => type === 'start');
  if (task.stranded ?? hadNoTime) return { ...status, due: 'new' };
  if (ending === 'dependency') return { ...status, state: 'blocked' };

  const retry =
    ending === 'out_of_memory' || ending === 'walltime'
      ? resubmitWithMore(evidence, status, { cause: ending })
      : undefined;
  if (retry) return retry;
  if (task.turn || !task.scriptRan || ending === 'cancelled') return { ...status, state: 'cancelled' };
  return {
    ...status,
    state: 'failed',
    reason: ending ?? 'setup',
    // Whatever else stops a job this early says so in its output.
    detail:
      task.leftNoOutput && !ending
        ? 'its job could write neither a record nor a log: the disk, or your quota on it, is probably full'
        : 'its job ended before the worker started',
    log: task.output,
  };
}
