// A job step can be killed while its command exits 0: its program may catch SIGTERM, or a pipe may hide the status of
// `srun`. Slurm's accounting knows of a SIGKILL. Of a SIGTERM, and where there is no accounting, only the output tells.
import { eventually } from '../../common/time.js';
import { askSlurm } from '../process/ask-slurm.js';
import { NODE_NOTE } from './job-step.js';

export type StepKill = 'out_of_memory' | 'cancelled';

/** Since 25.05, the lines of slurmstepd start with a time in place of its name. */
const MEMORY_KILL =
  /(?:srun:|slurmstepd\S*:|\[[^\]\n]*\d:\d\d[^\]\n]*\]) error: .*(?:Out Of Memory|oom[-_]kill|exceeded (?:job |step )?memory limit).*/im;
const CANCEL = /\*\*\* STEP (\d+)\.\d+ ON \S+ CANCELLED AT/g;
/** What srun says when its own command has signalled it, or when one of its tasks has failed. */
const ENDED_BY_SRUN = /^srun: (?:forcing job termination|sending Ctrl-C|Terminating (?:job step|StepId))/m;
/** A message may come in two pieces, and is never longer than this. */
const LONGEST_MESSAGE = 300;

/** Reads a command's output, as it comes, for Slurm's messages about its steps. */
export class StepMessages {
  node?: string;
  /** The command has ended a step itself, as one does with a monitor in the background. */
  tellOfOwnKill = false;
  tellOfCancel = false;
  private memoryKill?: string;
  private rest = '';

  hear(output: Buffer): void {
    const text = this.rest + output.toString('latin1');
    this.rest = text.slice(-LONGEST_MESSAGE);
    if (!text.includes('srun') && !text.includes('slurm') && !text.includes('error: ')) return;
    this.node ??= new RegExp(`${NODE_NOTE} (\\S+)\n`).exec(text)?.[1];
    if (!this.namesOwnJob) this.memoryKill = MEMORY_KILL.exec(text)?.[0] ?? this.memoryKill;
    this.tellOfCancel ||= [...text.matchAll(CANCEL)].some(([, job]) => job === process.env.SLURM_JOB_ID);
    this.tellOfOwnKill ||= ENDED_BY_SRUN.test(text);
  }

  /** A command that ran no step may only be printing the log of another job. */
  tellOfMemoryKill(ranSteps: boolean): boolean {
    return this.memoryKill !== undefined && (ranSteps || this.namesOwnJob);
  }

  private get namesOwnJob(): boolean {
    return new RegExp(`[= ]${process.env.SLURM_JOB_ID}\\.\\d`).test(this.memoryKill ?? '');
  }
}

/** How long the end of a step may take to reach the accounting. */
const ACCOUNTING_LAG_MS = 5000;
/** The exit status of such a command is srun's own, which shows every SIGKILL. */
const LONE_SRUN = /^\s*srun\s(?:[^|;&\n(`]|>&|&>)*$/;
const MAY_KILL = /(?<![\w.-])(?:p?kill|timeout|scancel)(?![\w.-])/;

let hasAccounting = true;

/** For a command that exited 0, and was seen to run these `steps`. */
export async function findStepKill(
  { text, steps }: { text: string; steps: string[] },
  messages: StepMessages,
  stop: AbortSignal,
): Promise<StepKill | undefined> {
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
