// How `launcher=srun` runs a whole command as one of Slurm's job steps.
import { shellQuote } from '../../common/shell.js';
import type { Settings } from '../../settings/table.js';
import { textFrom } from '../process/invocation.js';
import { slotResources } from '../process/slot-resources.js';

/** Slurm chooses the node, so the step says where it is. */
export const NODE_NOTE = 'slurmrunner: its job step runs on';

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
