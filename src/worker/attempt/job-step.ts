// A command under `launcher=srun`: how it is started, and what only its log can tell.
import { shellQuote } from '../../common/shell.js';
import type { EndEntry } from '../../record/batch-journal.js';
import type { CommandLog } from '../../record/command-log.js';
import { readHead, readTail } from '../../record/files.js';
import type { Settings } from '../../settings/table.js';
import { textFrom } from '../process/invocation.js';
import { slotResources } from '../process/slot-resources.js';

/** Slurm chooses the node, so the step says where it is. */
const NODE_NOTE = 'slurmrunner: its job step runs on';

/** Slurm reports a step's out-of-memory kill only in the step's output. */
const MEMORY_KILL =
  /^(?:srun|slurmstepd\S*): error: .*(?:Out Of Memory|oom[-_]kill|exceeded (?:job |step )?memory limit)/im;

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

/** Corrects a result that was taken from srun's own process. */
export function factsOfStep(outcome: EndEntry['outcome'], { path, offset }: CommandLog): Partial<EndEntry> {
  const node = new RegExp(`${NODE_NOTE} (\\S+)`).exec(readHead(path, 8192, offset) ?? '')?.[1];
  const facts = { node, cpuSeconds: undefined, maxRssBytes: undefined };
  if (outcome === 'interrupted' || !MEMORY_KILL.test(readTail(path, 8192, offset) ?? '')) return facts;
  return { ...facts, outcome: 'failed', reason: 'out_of_memory', detail: 'its job step ran out of memory' };
}
