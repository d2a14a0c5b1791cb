import { describeDuration } from '../../common/words.js';
import type { EndEntry } from '../../record/batch-journal.js';
import type { Settings } from '../../settings/table.js';
import type { Result } from '../process/slots.js';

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

/** The kernel or Slurm killed one of its processes for memory, whatever its exit status says. */
export function outOfMemory(verdict: Verdict, detail: string): Verdict {
  const isCutShort = verdict.outcome === 'interrupted' || verdict.reason === 'timeout';
  return isCutShort ? verdict : { ...verdict, outcome: 'failed', reason: 'out_of_memory', detail };
}
