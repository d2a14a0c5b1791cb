// A job step can be killed while its command exits 0: its program may catch SIGTERM, or a pipe may hide the status of
// `srun`. Slurm's accounting knows of a SIGKILL. Of a SIGTERM, and where there is no accounting, only the output tells.
import { eventually } from '../../common/time.js';
import { askSlurm } from '../process/ask-slurm.js';
import type { StepMessages } from './step-messages.js';

export type StepKill = 'out_of_memory' | 'cancelled';

/** How long the end of a step may take to reach the accounting. */
const ACCOUNTING_LAG_MS = 5000;
/** The exit status of such a command is srun's own, which shows every SIGKILL. */
const LONE_SRUN = /^\s*srun\s(?:[^|;&\n(`]|>&|&>)*$/;
const MAY_KILL = /(?<![\w.-])(?:p?kill|timeout|scancel)(?![\w.-])/;

let hasAccounting = true;

interface EndedCommand {
  text: string;
  hasExited0: boolean;
  /** It may have called `srun`, seen or not. */
  ranSteps: boolean;
  /** The ids of the steps to ask the accounting about. */
  steps: string[];
}

export async function findStepKill(
  { text, hasExited0, ranSteps, steps }: EndedCommand,
  messages: StepMessages,
  stop: AbortSignal,
): Promise<StepKill | undefined> {
  if (messages.tellOfMemoryKill(ranSteps)) return 'out_of_memory';
  if (!hasExited0 || !ranSteps) return undefined;
  if (messages.tellOfCancel && !messages.tellOfOwnKill) return 'cancelled';
  if (steps.length === 0 || LONE_SRUN.test(text)) return undefined;
  const states = await statesOf(steps, stop);
  if (states.includes('OUT_OF_MEMORY')) return 'out_of_memory';
  const mayBeOwnKill = messages.tellOfOwnKill || MAY_KILL.test(text);
  const isCancel = (state: string) =>
    state === `CANCELLED by ${process.getuid?.()}` || state === 'CANCELLED'
      ? !mayBeOwnKill
      : /^(CANCELLED|TIMEOUT|NODE_FAIL|PREEMPTED)/.test(state);
  return states.some(isCancel) ? 'cancelled' : undefined;
}

/** A database that is missing or lags is not asked again, since every command would wait for it. */
async function statesOf(steps: string[], stop: AbortSignal): Promise<string[]> {
  let states: string[] = [];
  const haveAllEnded = async () => {
    const options = ['--noheader', '--parsable2', '--format=JobIDRaw,State', `--jobs=${steps.join()}`];
    const answer = await askSlurm('sacct', ...options);
    hasAccounting = answer !== undefined;
    const rows = (answer ?? '').split('\n').map((row) => row.split('|'));
    states = rows.flatMap(([id = '', state = '']) =>
      steps.includes(id) && state !== 'RUNNING' ? state : [],
    );
    return !hasAccounting || states.length >= steps.length;
  };
  if (hasAccounting && !(await eventually(haveAllEnded, ACCOUNTING_LAG_MS, stop))) hasAccounting = false;
  return states;
}
