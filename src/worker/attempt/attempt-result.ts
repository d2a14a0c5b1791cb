import { exhaustedMemory, fixedHeapOption } from '../../common/memory-errors.js';
import { describeDuration } from '../../common/words.js';
import type { EndEntry } from '../../record/formats/batch-journal.js';
import type { Share } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import { formatSize } from '../../settings/units.js';
import { backgroundOf } from '../../shell/background.js';
import type { Result } from '../process/slots.js';

export type AttemptResult = Omit<EndEntry, 'type' | 'command' | 'time'>;

export const INTERRUPTED: AttemptResult = {
  outcome: 'interrupted',
  detail: 'interrupted, because its job was told to stop',
};

export const CHECKPOINTED: AttemptResult = {
  outcome: 'interrupted',
  checkpointed: true,
  detail: 'told to save its work, and to go on in another job',
};

const STOPPED: AttemptResult = {
  outcome: 'failed',
  reason: 'signal',
  stoppedByUs: true,
  isStopped: true,
  detail: 'stopped with cancel',
};

const KILLED_LEFTOVERS = 'it left processes running in the background, which were killed';
const UNSEEN_END = 'it did not wait for its work in the background, which may have failed';

export function attemptResultOf(
  { status, signal, cutShort, lost, outlivedBy, cpuSeconds, maxRssBytes }: Result,
  { timeout }: Settings,
  share?: Share,
): AttemptResult {
  const measured = { exitCode: signal || lost ? undefined : status, signal, cpuSeconds, maxRssBytes };
  if (cutShort === 'stop') return { ...measured, ...INTERRUPTED };
  if (cutShort === 'checkpoint') return { ...measured, ...CHECKPOINTED };
  if (cutShort === 'cancel') return { ...measured, ...STOPPED };
  if (cutShort === 'edit') {
    return {
      ...measured,
      outcome: 'failed',
      reason: 'signal',
      stoppedByUs: true,
      detail: 'stopped, because an edit changed it',
    };
  }
  if (cutShort === 'memory') {
    const detail = `stopped at ${formatSize(Math.ceil((maxRssBytes ?? 0) / 2 ** 20))}, over its share of ${formatSize(share?.megabytes ?? 0)}, before its job ran out`;
    return { ...measured, outcome: 'failed', reason: 'out_of_memory', stoppedByUs: true, detail };
  }
  if (cutShort && share?.seconds && share.seconds < (timeout || Infinity)) {
    const detail = `it had not ended after its walltime of ${describeDuration(share.seconds)}`;
    return { ...measured, outcome: 'failed', reason: 'walltime', detail };
  }
  if (cutShort) {
    return {
      ...measured,
      outcome: 'failed',
      reason: 'timeout',
      detail: `timed out after ${describeDuration(timeout)}`,
    };
  }
  if (lost) {
    return { ...measured, outcome: 'failed', reason: 'lost', detail: 'the shell that started it was killed' };
  }
  if (signal) return { ...measured, outcome: 'failed', reason: 'signal', detail: `killed by ${signal}` };
  if (status !== 0) return { ...measured, outcome: 'failed', reason: 'exit' };
  return {
    outcome: 'succeeded',
    detail: outlivedBy === 'killed' ? KILLED_LEFTOVERS : undefined,
    ...measured,
  };
}

/**
 * For an exit 0. What the command's own text starts with `&` is a part of its work, so it has failed if that was killed.
 * What its programs leave may be only their helpers, and draws a warning.
 */
export function withBackground(
  attemptResult: AttemptResult,
  { outlivedBy }: Result,
  text: string,
): AttemptResult {
  if (attemptResult.outcome !== 'succeeded') return attemptResult;
  const isOwnWork = Boolean(backgroundOf(text)?.unattended.length);
  if (isOwnWork && outlivedBy === 'killed') {
    const detail = 'it did not wait for the work that it started with &, which was killed';
    return { ...attemptResult, outcome: 'failed', reason: 'background', detail };
  }
  // A `>(gzip > out)` always outlives its shell, so that is no slip of the user's.
  const mayHaveFailed = isOwnWork || (outlivedBy === 'ended' && !text.includes('>('));
  return mayHaveFailed ? { ...attemptResult, detail: UNSEEN_END } : attemptResult;
}

/** The kernel or Slurm killed one of its processes for memory, whatever its exit status says. */
export function outOfMemory(attemptResult: AttemptResult, detail: string): AttemptResult {
  const isCutShort =
    attemptResult.outcome === 'interrupted' ||
    attemptResult.stoppedByUs === true ||
    attemptResult.reason === 'timeout' ||
    attemptResult.reason === 'walltime';
  return isCutShort
    ? attemptResult
    : { ...attemptResult, outcome: 'failed', reason: 'out_of_memory', detail };
}

/** For a failure of the command's own, which may be a program that has run out of memory by itself. */
export function withErrorLine(
  attemptResult: AttemptResult,
  message: string | undefined,
  command: string,
): AttemptResult {
  if (exhaustedMemory(message) !== 'job') return { ...attemptResult, message };
  const hasFixedHeap = fixedHeapOption(message, command) ? true : undefined;
  return {
    ...attemptResult,
    message,
    reason: 'out_of_memory',
    detail: 'it says that it ran out of memory',
    hasFixedHeap,
  };
}
