// The state of a whole run, from those of its commands and jobs.

import { largest } from '../../common/collections.js';
import { type Counts, isDone, type RunState } from '../../common/events.js';
import type { Sizes } from '../../plan/sizes.js';
import type { BatchHistory } from '../../record/formats/batch-journal.js';
import type { Ledger } from '../../record/formats/ledger.js';
import type { WorkerJournalFile } from '../../record/formats/worker-journal.js';
import {
  type CommandStatus,
  mayStillRun,
  type StateInput,
  type TaskState,
} from '../../record/rules/states.js';

interface RunStateInput extends Pick<StateInput, 'halted' | 'automatic' | 'histories'> {
  statuses: CommandStatus[];
  counts: Counts;
  tasks: TaskState[];
  ledger: Ledger;
  sizes: Sizes;
  journalFiles: WorkerJournalFile[];
  mustGrow: boolean;
}

export function runState(snapshot: RunStateInput): RunState {
  const { statuses, counts, tasks, ledger, halted, automatic, histories, sizes } = snapshot;
  const started = lastJobIn(histories) > 0 || snapshot.journalFiles.length > 0;
  const atWork = tasks.some(
    ({ phase, awaitsOutput }) =>
      phase === 'running' || phase === 'ending' || (phase === 'awaiting_files' && awaitsOutput),
  );
  if (atWork || counts.running) return 'running';
  if (snapshot.mustGrow && automatic) return 'running';
  const isNoObstacle = (status: CommandStatus) =>
    isDone(status) || status.state === 'left_out' || status.state === 'stopped' || status.ignored;
  if (!snapshot.mustGrow && statuses.every(isNoObstacle)) {
    return counts.stopped === statuses.length ? 'cancelled' : 'succeeded';
  }
  if (halted === 'cancelled') return 'cancelled';

  const isInDoubt = (own?: TaskState) =>
    (own ? [own] : tasks.filter(({ job }) => job.pool)).some(({ phase }) => phase === 'unknown');
  // A submitter that was killed may have filled a pool's queue, and sent no worker.
  const hasJobs = tasks.some(mayStillRun);
  const isMoving = ({ state, needsJob, task, command }: CommandStatus) =>
    state === 'pending'
      ? (!needsJob && hasJobs) || automatic
      : state === 'failed' && isInDoubt(task) && sizes.mayResubmit(command.stage);
  if (statuses.some(isMoving)) return started ? 'running' : 'pending';
  if (!started && ledger.jobs.length === 0) return 'planned';
  return counts.cancelled && !counts.failed && !counts.pending ? 'cancelled' : 'failed';
}

export function lastJobIn(histories: BatchHistory[]): number {
  return largest(histories, ({ journalFiles }) => largest(journalFiles, ({ header }) => header?.job ?? 0));
}
