// The scheduler says how a job ended. These rules say which of its commands that applies to.
import type { FailureReason } from '../../common/events.js';
import type { Attempt, BatchEntry, BatchJournalFile, EndEntry } from '../formats/batch-journal.js';
import type { TaskState } from './states.js';

function wasKilled(entry: BatchEntry | undefined): boolean {
  return (
    entry?.type === 'end' &&
    (entry.signal === 'SIGKILL' || entry.exitCode === 137 || entry.reason === 'out_of_memory')
  );
}

const victimsByFile = new WeakMap<BatchJournalFile, 'killed' | 'failed' | 'all'>();

/**
 * Which commands an out-of-memory kill hit, from the best evidence there is. With none, the victim was
 * part of a command that went on to exit 0, as in `tool | gzip`, and no success of the batch can be trusted.
 */
function victims(journalFile: BatchJournalFile, hadKernelKill = false): 'killed' | 'failed' | 'all' {
  let known = victimsByFile.get(journalFile);
  if (!known) {
    // A checkpoint, a time limit and a stop for memory are our own doing, and the kernel's kill interrupts no job.
    const hasOtherCause = ({ checkpointed, stoppedByUs, reason, outcome }: EndEntry) =>
      checkpointed ||
      stoppedByUs ||
      reason === 'timeout' ||
      reason === 'walltime' ||
      (hadKernelKill && outcome === 'interrupted');
    const ends = journalFile.entries.filter(
      (entry): entry is EndEntry => entry.type === 'end' && !hasOtherCause(entry),
    );
    const some = (outcome: string) => ends.some((end) => end.outcome === outcome && !end.retrying);
    // A pool's worker runs so many commands that a failure among them explains nothing.
    const isOfPool = journalFile.entries.some((entry) => entry.type === 'start' && entry.lot !== undefined);
    // The kernel takes the largest process. A worker that stopped with no command running had another reason.
    const count = (type: string) => journalFile.entries.filter((entry) => entry.type === type).length;
    const wasCutOff = !journalFile.closed && (!hadKernelKill || count('start') > count('end'));
    known =
      wasCutOff || some('interrupted') || ends.some(wasKilled)
        ? 'killed'
        : some('failed') && !isOfPool
          ? 'failed'
          : 'all';
    victimsByFile.set(journalFile, known);
  }
  return known;
}

/** It exited 0 in a job that ran out of memory, with no count of the kills and no other command to blame. */
export function mayHaveLostProcess(attempt: Attempt, task: TaskState | undefined): boolean {
  return (
    task?.ending === 'out_of_memory' &&
    attempt.end?.outcome === 'succeeded' &&
    !attempt.end.killsCounted &&
    victims(attempt.journalFile, task.hadKernelKill) === 'all'
  );
}

export function failureReason({ end, journalFile }: Attempt, task: TaskState | undefined): FailureReason {
  const { ending, hadKernelKill } = task ?? {};
  if (!end || end.outcome === 'interrupted') {
    if (ending && ending !== 'cancelled' && ending !== 'dependency') return ending;
    return end ? 'signal' : 'lost';
  }
  if (end.reason === 'timeout' || end.reason === 'walltime') return end.reason;
  // Slurm's own kill, unlike the kernel's, is not counted, and leaves the journal open.
  const mayBeVictim = end.killsCounted
    ? wasKilled(end) && !journalFile.closed
    : wasKilled(end) || victims(journalFile, hadKernelKill) !== 'killed';
  if (ending === 'out_of_memory' && mayBeVictim) return ending;
  // Some schedulers kill at a limit without warning, and the command may go before the worker.
  if ((ending === 'walltime' || ending === 'cpu_limit') && wasKilled(end) && !journalFile.closed) {
    return ending;
  }
  return end.reason ?? 'exit';
}
