import { pause } from '../../common/time.js';
import { describeDuration } from '../../common/words.js';
import type { EndEntry } from '../../record/batch-journal.js';
import type { Settings } from '../../settings/table.js';
import type { Result } from '../process/slots.js';

const LONGEST_SPREAD_MS = 2000;

export type Verdict = Omit<EndEntry, 'type' | 'command' | 'time'>;

export const INTERRUPTED: Verdict = {
  outcome: 'interrupted',
  detail: 'interrupted, because its job was told to stop',
};

export const CHECKPOINTED: Verdict = {
  outcome: 'interrupted',
  checkpointed: true,
  detail: 'told to save its work, and to go on in another job',
};

export function verdictOn(
  { status, signal, cutShort, lost, leftoversKilled, cpuSeconds, maxRssBytes }: Result,
  { timeout }: Settings,
): Verdict {
  const facts = { exitCode: signal || lost ? undefined : status, signal, cpuSeconds, maxRssBytes };
  if (cutShort === 'stop') return { ...facts, ...INTERRUPTED };
  if (cutShort === 'checkpoint') return { ...facts, ...CHECKPOINTED };
  if (cutShort) {
    return {
      ...facts,
      outcome: 'failed',
      reason: 'timeout',
      detail: `timed out after ${describeDuration(timeout)}`,
    };
  }
  if (lost) {
    return { ...facts, outcome: 'failed', reason: 'lost', detail: 'the shell that started it was killed' };
  }
  if (signal) return { ...facts, outcome: 'failed', reason: 'signal', detail: `killed by ${signal}` };
  if (status !== 0) return { ...facts, outcome: 'failed', reason: 'exit' };
  const detail = leftoversKilled
    ? 'it left processes running in the background, which were killed'
    : undefined;
  return { outcome: 'succeeded', detail, ...facts };
}

/**
 * A scheduler signals a job's processes one by one, and a program that catches SIGTERM may exit 0 before the
 * worker has had its own. So an exit 0 waits a hundredth of the command's time, and under `checkpoint`, whose
 * programs all catch signals, the longest that this may take.
 */
export async function isStoppedSoon(
  { scheduler, checkpoint }: Settings,
  ranMs: number,
  stop: AbortSignal,
): Promise<boolean> {
  const waitMs = scheduler === 'local' ? 0 : Math.min(checkpoint ? Infinity : ranMs / 100, LONGEST_SPREAD_MS);
  if (waitMs >= 1) await pause(waitMs, stop);
  return waitMs >= 1 && stop.aborted;
}
