// The state of a command that belongs to a batch's job, or to no job yet.
import { byId } from '../../common/collections.js';
import type { BatchHistory } from '../formats/batch-journal.js';
import { resubmitWithMore, stateAfterFailure } from './failures.js';
import {
  type Assigned,
  type CommandStatus,
  type StateInput,
  type JobRules,
  mayStillRun,
  type Readiness,
  type TaskState,
} from './states.js';

export function inBatch(
  input: StateInput,
  status: CommandStatus,
  { task, fromJob, sequence }: Assigned,
  readiness: Readiness,
): JobRules {
  const { id, batch } = status.command;
  const history = byId(input.histories, batch);
  // The worker can also be that of a copy of the script, which someone submitted by hand.
  const journalFile = history.journalFiles.at(-1);
  const hasWorker = journalFile !== undefined && input.isLive(journalFile);
  const mayStillStart = mayStillRun(task) || (hasWorker && (journalFile.header?.job ?? 0) >= fromJob);
  return {
    isRunning: (attempt) => attempt.journalFile === journalFile && hasWorker,
    isCurrent: ({ job }) => job >= fromJob,
    afterCutShort: (attempt) => (mayStillStart ? undefined : stateAfterFailure(input, status, attempt)),
    beforeStart() {
      if (status.state !== 'pending') return status;
      // Its job knows nothing of a prerequisite's newer job, or its result there would not count.
      const isOutdated = readiness.sequence > sequence || !input.epochs.counts(id, fromJob);
      if (!task && !mayStillStart) status.needsJob = 'recorded';
      else if (task && isOutdated) status.needsJob = 'unrecorded';
      else if (task && !mayStillStart) return unreached(input, status, task, history);
      return status;
    },
  };
}

/** Its job ended without starting it. */
function unreached(
  input: StateInput,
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
        ? resubmitWithMore(input, status, { cause: 'unhealthy', node: note.node })
        : undefined;
    const reason = note.why === 'setup' ? 'setup' : 'node_failure';
    return retry ?? { ...status, state: 'failed', reason, detail: note.detail, log: note.log ?? task.output };
  }
  // Some command did start, so sending job after job for the rest cannot go on for ever.
  const hadNoTime =
    input.settingsOf(status.command.stage).checkpoint &&
    ending !== 'cancelled' &&
    task.journalFile?.entries.some(({ type }) => type === 'start');
  if (task.stranded ?? hadNoTime) return { ...status, needsJob: 'unrecorded' };
  if (ending === 'dependency') return { ...status, state: 'blocked' };

  const retry =
    ending === 'out_of_memory' || ending === 'walltime'
      ? resubmitWithMore(input, status, { cause: ending }, task)
      : undefined;
  if (retry) return retry;
  if (task.journalFile || !task.scriptRan || ending === 'cancelled') return { ...status, state: 'cancelled' };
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
