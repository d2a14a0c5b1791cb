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
/** A command that cancels a step itself, or gives one a time limit and says what to do then. */
const EXPECTS_CANCEL = /\bscancel\b|\bsrun\b.*\s(?:--time|-t).*\|\|/;
/** A command that may signal its own `srun`. If so, srun's messages say it, unless they are lost. */
const MAY_SIGNAL = /(?<![\w.-])(?:p?kill|timeout)(?![\w.-])/;

/** After a call has failed, which may take long, commands do not wait for another until this has passed. */
const REST_MS = 300_000;
let restsUntil = 0;

interface EndedCommand {
  text: string;
  hasExited0: boolean;
  /** The command may have called `srun`, seen or not. */
  ranSteps: boolean;
  /** The ids of the steps to ask the accounting about. */
  steps: string[];
}

export async function findStepKill(
  { text, hasExited0, ranSteps, steps }: EndedCommand,
  messages: StepMessages,
  stop: AbortSignal,
): Promise<StepKill | undefined> {
  if (messages.sawMemoryKill(ranSteps)) return 'out_of_memory';
  if (!hasExited0 || !ranSteps || EXPECTS_CANCEL.test(text)) return undefined;
  if (messages.sawCancel && !messages.sawOwnKill) return 'cancelled';
  if (steps.length === 0 || LONE_SRUN.test(text)) return undefined;
  const states = await statesOf(steps, stop);
  if (states.includes('OUT_OF_MEMORY')) return 'out_of_memory';
  const mayBeOwnKill = messages.sawOwnKill || MAY_SIGNAL.test(text);
  const isCancel = (state: string) =>
    state === `CANCELLED by ${process.getuid?.()}` || state === 'CANCELLED'
      ? !mayBeOwnKill
      : /^(CANCELLED|TIMEOUT|NODE_FAIL|PREEMPTED)/.test(state);
  return states.some(isCancel) ? 'cancelled' : undefined;
}

/** Of those that the accounting knows to have ended. */
async function statesOf(steps: string[], stop: AbortSignal): Promise<string[]> {
  let states: string[] = [];
  const haveAllEnded = async () => {
    const options = ['--noheader', '--parsable2', '--format=JobIDRaw,State', `--jobs=${steps.join()}`];
    const answer = await askSlurm('sacct', ...options);
    if (answer === undefined) restsUntil = Date.now() + REST_MS;
    const rows = (answer ?? '').split('\n').map((row) => row.split('|'));
    states = rows.flatMap(([id = '', state = '']) =>
      steps.includes(id) && state !== 'RUNNING' ? state : [],
    );
    return answer === undefined || states.length >= steps.length;
  };
  if (Date.now() >= restsUntil) await eventually(haveAllEnded, ACCOUNTING_LAG_MS, stop);
  return states;
}
