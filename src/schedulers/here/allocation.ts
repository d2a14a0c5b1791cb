// The Slurm allocation that slurmrunner itself is in.
import { InputError } from '../../common/errors.js';
import { expandHosts } from '../../settings/hostlist.js';
import type { NodeSize } from '../../settings/ranks.js';
import { queryCall } from '../slurm/environment.js';
import { countGpus } from '../slurm/site.js';
import { type Transport, wordsOf } from '../transport.js';
import { fromRanges } from '../../common/collections.js';

const HOW_TO_GET_ONE = 'Get one with salloc, or call slurmrunner from an sbatch script. --local needs none.';

export function allocationId(): string | undefined {
  return process.env.SLURM_JOB_ID || undefined;
}

/** What it has of each of its nodes, in their order. */
export async function askAllocation(transport: Transport): Promise<NodeSize[]> {
  const id = allocationId();
  if (!id) {
    const other = process.env.PBS_JOBID ? 'PBS' : process.env.SGE_TASK_ID ? 'Grid Engine' : undefined;
    throw new InputError(
      other
        ? {
            message: `--here works only on Slurm, and this is a job of ${other}`,
            mend: 'On one node, use --local.',
          }
        : { message: '--here runs in a Slurm allocation, and this shell is in none', mend: HOW_TO_GET_ONE },
    );
  }
  const reply = await transport.call(queryCall(['scontrol', '--details', 'show', 'job', id]));
  const nodes = readAllocation(reply.stdout, id);
  if (nodes.length > 0) return nodes;
  const why = reply.exitCode === 0 ? 'has ended' : `cannot be looked up: ${wordsOf(reply)}`;
  throw new InputError({ message: `this shell's allocation, job ${id}, ${why}`, mend: HOW_TO_GET_ONE });
}

/** Reads `scontrol --details show job`. The id of an array's last task brings up all the others too. */
export function readAllocation(text: string, id: string): NodeSize[] {
  const job = text.split(/^(?=JobId=)/m).find((block) => block.startsWith(`JobId=${id} `)) ?? '';
  if (!/\bJobState=RUNNING\b/.test(job)) return [];
  const rows = job.matchAll(/^\s+Nodes=(\S+) CPU_IDs=(\S+) Mem=(\d+)(?: GRES\w*=(\S*))?/gm);
  return [...rows].flatMap(([, names = '', cpus = '', megabytes, gres = '']) =>
    expandHosts(names).map(() => ({
      cpus: fromRanges(cpus).length,
      megabytes: Number(megabytes),
      gpus: countGpus(gres),
    })),
  );
}
