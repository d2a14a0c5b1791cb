// Slurm's messages about a command's job steps, which come with what the steps print.
import { tolerantly } from '../../common/errors.js';
import { readTail } from '../../record/shared-files.js';
import type { SeenSteps } from '../process/seen-steps.js';
import { NODE_NOTE } from './job-step.js';

/** Since 25.05 the lines of slurmstepd start with a time, as a program's own may, so its very words must match. */
const MEMORY_KILL =
  /(?:srun: error: .*Out Of Memory|error: .*(?:Detected \d+ oom[-_]kill|exceeded memory limit \(|Exceeded (?:job|step) memory limit)).*/;
const CANCEL = /\*\*\* STEP (\d+)\.\d+ ON \S+ CANCELLED AT/g;
/** What srun says when its own command has signalled it, or when one of its tasks has failed. */
const ENDED_BY_SRUN = /^srun: (?:forcing job termination|sending Ctrl-C|Terminating (?:job step|StepId))/m;
/** A message may come in two pieces, and is never longer than this. */
const LONGEST_MESSAGE = 300;
const TAIL_BYTES = 1 << 18;

export class StepMessages {
  /** Under `launcher=srun`: where the step ran. */
  node?: string;
  sawCancel = false;
  /** The command has ended a step itself, as one does with a monitor in the background. */
  sawOwnKill = false;
  private memoryKill?: string;
  private rest = '';

  /** Is given the command's output as it comes. */
  hear(output: Buffer): void {
    const text = this.rest + output.toString('latin1');
    this.rest = text.slice(-LONGEST_MESSAGE);
    if (text.includes('srun') || text.includes('slurm') || text.includes('error: ')) this.search(text);
  }

  /** Other commands and earlier attempts may have written there too, so a line must name one of these steps, or be new. */
  readErrorFiles({ errorFiles, ids }: SeenSteps): void {
    const stepIn = (line: string) => /(?:STEP |StepId=)(\d+\.\d+)/.exec(line)?.[1];
    for (const [file, oldBytes] of errorFiles) {
      const linesFrom = (start: number) =>
        tolerantly(() => readTail(file, TAIL_BYTES, start))?.split('\n') ?? [];
      const ofOwnSteps = linesFrom(0).filter((line) => ids.has(stepIn(line) ?? ''));
      // A step that has no task on this node has no known id.
      const others = linesFrom(oldBytes).filter(
        (line) => ENDED_BY_SRUN.test(line) || (ids.size === 0 && stepIn(line)),
      );
      this.search([...ofOwnSteps, ...others].join('\n'));
    }
  }

  /** A command that ran no step may only be printing the log of another job. */
  sawMemoryKill(ranSteps: boolean): boolean {
    return this.memoryKill !== undefined && (ranSteps || this.namesOwnJob);
  }

  private search(text: string): void {
    this.node ??= new RegExp(`${NODE_NOTE} (\\S+)\n`).exec(text)?.[1];
    if (!this.namesOwnJob) this.memoryKill = MEMORY_KILL.exec(text)?.[0] ?? this.memoryKill;
    this.sawCancel ||= [...text.matchAll(CANCEL)].some(([, job]) => job === process.env.SLURM_JOB_ID);
    this.sawOwnKill ||= ENDED_BY_SRUN.test(text);
  }

  private get namesOwnJob(): boolean {
    return new RegExp(`[= ]${process.env.SLURM_JOB_ID}\\.\\d`).test(this.memoryKill ?? '');
  }
}
