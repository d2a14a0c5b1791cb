// Slurm's messages about a command's job steps, which come with what the steps print.
import { tolerantly } from '../../common/errors.js';
import { readTail } from '../../record/shared-files.js';
import type { SeenSteps } from '../process/seen-steps.js';
import { NODE_NOTE } from './job-step.js';

/** Since 25.05, the lines of slurmstepd start with a time in place of its name. */
const MEMORY_KILL =
  /(?:srun:|slurmstepd\S*:|\[[^\]\n]*\d:\d\d[^\]\n]*\]) error: .*(?:Out Of Memory|oom[-_]kill|exceeded (?:job |step )?memory limit).*/im;
const CANCEL = /\*\*\* STEP (\d+)\.\d+ ON \S+ CANCELLED AT/g;
/** What srun says when its own command has signalled it, or when one of its tasks has failed. */
const ENDED_BY_SRUN = /^srun: (?:forcing job termination|sending Ctrl-C|Terminating (?:job step|StepId))/m;
/** A message may come in two pieces, and is never longer than this. */
const LONGEST_MESSAGE = 300;
const TAIL_BYTES = 1 << 18;

export class StepMessages {
  /** Under `launcher=srun`: where the step ran. */
  node?: string;
  tellOfCancel = false;
  /** The command has ended a step itself, as one does with a monitor in the background. */
  tellOfOwnKill = false;
  private memoryKill?: string;
  private rest = '';

  /** Is given the command's output as it comes. */
  hear(output: Buffer): void {
    const text = this.rest + output.toString('latin1');
    this.rest = text.slice(-LONGEST_MESSAGE);
    if (text.includes('srun') || text.includes('slurm') || text.includes('error: ')) this.search(text);
  }

  /** Other commands may write to those files too, so a line counts only if it names one of these steps. */
  readErrorFiles({ errorFiles, ids }: SeenSteps): void {
    const stepIn = (line: string) => /(?:STEP |StepId=)(\d+\.\d+)/.exec(line)?.[1];
    const isOwn = (step?: string) => step !== undefined && (ids.size === 0 || ids.has(step));
    for (const file of errorFiles) {
      const lines = tolerantly(() => readTail(file, TAIL_BYTES))?.split('\n') ?? [];
      this.search(lines.filter((line) => isOwn(stepIn(line)) || ENDED_BY_SRUN.test(line)).join('\n'));
    }
  }

  /** A command that ran no step may only be printing the log of another job. */
  tellOfMemoryKill(ranSteps: boolean): boolean {
    return this.memoryKill !== undefined && (ranSteps || this.namesOwnJob);
  }

  private search(text: string): void {
    this.node ??= new RegExp(`${NODE_NOTE} (\\S+)\n`).exec(text)?.[1];
    if (!this.namesOwnJob) this.memoryKill = MEMORY_KILL.exec(text)?.[0] ?? this.memoryKill;
    this.tellOfCancel ||= [...text.matchAll(CANCEL)].some(([, job]) => job === process.env.SLURM_JOB_ID);
    this.tellOfOwnKill ||= ENDED_BY_SRUN.test(text);
  }

  private get namesOwnJob(): boolean {
    return new RegExp(`[= ]${process.env.SLURM_JOB_ID}\\.\\d`).test(this.memoryKill ?? '');
  }
}
