// An exit status is not the whole truth. The job may have been ending, or a part of the command may have been killed.
import type { Share } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import { usesSrun } from '../process/slot-resources.js';
import type { Result } from '../process/slots.js';
import { type AttemptResult, attemptResultOf, outOfMemory, withBackground } from './attempt-result.js';
import { findStepKill } from './killed-steps.js';
import type { Launch } from './launchers.js';
import { StepMessages } from './step-messages.js';
import type { Worker } from './worker.js';

interface CommandToCheck extends Pick<Launch, 'mayLeaveNode'> {
  text: string;
  share?: Share;
}

/** `run` runs the command, and lets `hear` see all that it prints. */
export async function runAndCheck(
  { job, memoryKills, stop }: Worker,
  settings: Settings,
  { text, share, mayLeaveNode }: CommandToCheck,
  run: (hear: (output: Buffer) => void) => Promise<Result>,
): Promise<Pick<Result, 'status' | 'records' | 'ranLauncher'> & { attemptResult: AttemptResult }> {
  const messages = process.env.SLURM_JOB_ID ? new StepMessages() : undefined;
  const [began, killsBefore] = [Date.now(), memoryKills?.count() ?? 0];
  const result = await run((output) => messages?.hear(output));
  const ranMs = Date.now() - began;

  const { steps } = result;
  const ranSteps = usesSrun(settings) || steps !== undefined || /\bsrun\b/.test(text);
  if (steps) messages?.readErrorFiles(steps);
  const hasExited0 = !result.cutShort && result.status === 0;
  // Under `launcher=srun`, the exit status is srun's own.
  const toAskAbout = usesSrun(settings) ? [] : [...(steps?.ids ?? [])];
  const stepKill =
    messages && (await findStepKill({ text, hasExited0, ranSteps, steps: toAskAbout }, messages, stop));
  const wasKilled = !result.cutShort && (result.status === 137 || stepKill === 'out_of_memory');
  const lostProcess = await memoryKills?.mayHaveHit(killsBefore, wasKilled, stop);
  if (!result.cutShort) await job.holdResult({ ranMs, ranSteps });
  if (stop.aborted) result.cutShort ??= 'stop';

  let attemptResult: AttemptResult = {
    ...withBackground(attemptResultOf(result, settings, share), result, text),
    node: usesSrun(settings) ? messages?.node : undefined,
    killsCounted: memoryKills?.areAccountedFor || undefined,
  };
  // What was measured would be little more than srun's own use.
  if (usesSrun(settings) || (steps && (mayLeaveNode || steps.ids.size === 0))) {
    attemptResult = { ...attemptResult, cpuSeconds: undefined, maxRssBytes: undefined };
  }
  if (stepKill === 'cancelled' && attemptResult.outcome === 'succeeded') {
    const detail = 'its job step was cancelled';
    attemptResult = { ...attemptResult, outcome: 'failed', reason: 'signal', detail };
  }
  if (stepKill === 'out_of_memory') {
    attemptResult = outOfMemory(attemptResult, 'its job step ran out of memory');
  } else if (lostProcess && wasKilled) {
    attemptResult = outOfMemory(attemptResult, 'the kernel killed it for lack of memory');
  } else if (lostProcess) {
    attemptResult = outOfMemory(
      attemptResult,
      'while it ran, the kernel killed a process for lack of memory',
    );
  }
  return { status: result.status, records: result.records, ranLauncher: result.ranLauncher, attemptResult };
}
