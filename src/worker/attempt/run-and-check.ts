// An exit status is not the whole truth. The job may have been ending, or a part of the command may have been killed.
import type { Share } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import { usesSrun } from '../process/slot-resources.js';
import type { Result } from '../process/slots.js';
import { type AttemptResult, attemptResultOf, outOfMemory } from './attempt-result.js';
import { StepMessages } from './job-step.js';
import type { Worker } from './worker.js';

/** `run` runs the command, and lets `hear` see all that it prints. */
export async function runAndCheck(
  { job, memoryKills, stop }: Worker,
  settings: Settings,
  { text, share }: { text: string; share?: Share },
  run: (hear: (output: Buffer) => void) => Promise<Result>,
): Promise<Pick<Result, 'status' | 'records'> & { attemptResult: AttemptResult }> {
  const messages = process.env.SLURM_JOB_ID ? new StepMessages() : undefined;
  const [began, killsBefore] = [Date.now(), memoryKills?.count() ?? 0];
  const result = await run((output) => messages?.hear(output));
  const ranMs = Date.now() - began;

  const ranSteps = usesSrun(settings) || result.ranSteps === true || /\bsrun\b/.test(text);
  const lostStep = messages?.tellOfMemoryKill(ranSteps) ?? false;
  const wasKilled = !result.cutShort && (result.status === 137 || lostStep);
  const lostProcess = await memoryKills?.mayHaveHit(killsBefore, wasKilled, stop);
  if (!result.cutShort) await job.holdResult({ ranMs, ranSteps });
  if (stop.aborted) result.cutShort ??= 'stop';

  let attemptResult: AttemptResult = {
    ...attemptResultOf(result, settings, share),
    killsCounted: memoryKills?.areAccountedFor || undefined,
  };
  if (usesSrun(settings)) {
    // What was measured is srun's own use.
    attemptResult = { ...attemptResult, node: messages?.node, cpuSeconds: undefined, maxRssBytes: undefined };
    if (messages?.wasCancelled && attemptResult.outcome === 'succeeded') {
      attemptResult = {
        ...attemptResult,
        outcome: 'failed',
        reason: 'signal',
        detail: 'its job step was cancelled',
      };
    }
  }
  if (lostStep) attemptResult = outOfMemory(attemptResult, 'its job step ran out of memory');
  else if (lostProcess && wasKilled) {
    attemptResult = outOfMemory(attemptResult, 'the kernel killed it for lack of memory');
  } else if (lostProcess) {
    attemptResult = outOfMemory(
      attemptResult,
      'while it ran, the kernel killed a process for lack of memory',
    );
  }
  return { status: result.status, records: result.records, attemptResult };
}
