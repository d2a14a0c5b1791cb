// Slurm's job steps: how `launcher=srun` starts one, and what only a command's output tells of them.
import { shellQuote } from '../../common/shell.js';
import type { Settings } from '../../settings/table.js';
import { textFrom } from '../process/invocation.js';
import { slotResources } from '../process/slot-resources.js';

/** Slurm chooses the node, so the step says where it is. */
const NODE_NOTE = 'slurmrunner: its job step runs on';

/** Slurm reports a step's out-of-memory kill only in the step's output. */
const MEMORY_KILL =
  /(?:srun|slurmstepd\S*): error: .*(?:Out Of Memory|oom[-_]kill|exceeded (?:job |step )?memory limit).*/im;
const CANCEL = /slurmstepd\S*: error: \*\*\* STEP \S+ ON \S+ CANCELLED AT/m;
/** A message may come in two pieces, and is never longer than this. */
const LONGEST_MESSAGE = 300;

/** The text travels on standard input, the only descriptor that srun passes on, so it can have any length. */
export function asJobStep(text: string, settings: Settings): string {
  const { cpus, megabytes } = slotResources(settings);
  const memory = megabytes ? ` --mem=${megabytes}M` : '';
  const srun = `srun --nodes=1 --ntasks=1 --cpus-per-task=${cpus} --exact${memory} --export=ALL --input=all --job-name="command-$SLURMRUNNER_ID"`;
  const inStep = [
    `echo "${NODE_NOTE} $SLURMD_NODENAME"`,
    // An empty line goes first, because no input at all would pass for a command that succeeds.
    'TMOUT= read -r _ || { echo "slurmrunner: srun did not pass its standard input, with the command, to the step"; exit 126; }',
    `eval ${textFrom(0)} </dev/null`,
  ].join('; ');
  return `unset SLURM_NTASKS_PER_NODE SLURM_TRES_PER_TASK; exec ${srun} bash -c '${inStep}' bash <<<${shellQuote(`\n${text}`)}`;
}

/** Reads a command's output, as it comes, for Slurm's messages about its steps. */
export class StepMessages {
  node?: string;
  wasCancelled = false;
  private memoryKill?: string;
  private rest = '';

  hear(output: Buffer): void {
    const text = this.rest + output.toString('latin1');
    this.rest = text.slice(-LONGEST_MESSAGE);
    if (!text.includes('srun') && !text.includes('slurm')) return;
    this.node ??= new RegExp(`${NODE_NOTE} (\\S+)\n`).exec(text)?.[1];
    if (!this.namesOwnJob) this.memoryKill = MEMORY_KILL.exec(text)?.[0] ?? this.memoryKill;
    this.wasCancelled ||= CANCEL.test(text);
  }

  /** A command that ran no step may only be printing the log of another job. */
  tellOfMemoryKill(ranSteps: boolean): boolean {
    return this.memoryKill !== undefined && (ranSteps || this.namesOwnJob);
  }

  private get namesOwnJob(): boolean {
    return new RegExp(`[= ]${process.env.SLURM_JOB_ID}\\.\\d`).test(this.memoryKill ?? '');
  }
}
