import type { Given, Settings } from '../../settings/table.js';
import type { Call } from '../transport.js';

/** Variables that hide jobs, change formats, or send a command to another cluster. */
const QUERY_VARIABLES = ['SQUEUE_*', 'SACCT_*', 'SINFO_*', 'SCANCEL_*', 'SCONTROL_*', 'SLURM_CLUSTERS'];

export function queryCall(argv: string[], cluster?: string): Call {
  const [program = '', ...args] = argv;
  return {
    argv: cluster ? [program, `--clusters=${cluster}`, ...args] : argv,
    unset: QUERY_VARIABLES,
    env: { SLURM_TIME_FORMAT: '%s', SLURM_BITSTR_LEN: '0' },
  };
}

/** These would rename, redirect, multiply or block a job. `SBATCH_ACCOUNT` and its like are set on purpose, and stay. */
const MEDDLING = [
  'ARRAY_INX',
  'WAIT',
  'JOB_NAME',
  'OUTPUT',
  'ERROR',
  'INPUT',
  'EXPORT',
  'SIGNAL',
  'GET_USER_ENV',
];

/** Slurm sets these in a job that asks for them, and `srun` reads them. Inherited, they contradict what the job has. */
const OF_AN_ALLOCATION = [
  'SLURM_MEM_PER_*',
  'SLURM_CPUS_PER_*',
  'SLURM_GPUS*',
  'SLURM_NTASKS*',
  'SLURM_NPROCS',
  'SLURM_TRES_PER_TASK',
];

export function submitEnvironment(settings: Settings, given: Given): Pick<Call, 'unset' | 'keep'> {
  const unset = [...MEDDLING.map((name) => `SBATCH_${name}`), ...OF_AN_ALLOCATION, 'SLURMRUNNER_*'];
  if (settings.mem ?? settings.mem_per_cpu) unset.push('SBATCH_MEM_PER_*');
  if (settings.slurm_decides) unset.push('SBATCH_PARTITION');
  if (given.exclusive === false) unset.push('SBATCH_EXCLUSIVE');
  if (settings.clusters) unset.push('SBATCH_CLUSTERS', 'SLURM_CLUSTERS');
  // What describes an enclosing job would be inherited by the new one wherever it sets nothing itself.
  if (process.env.SLURM_JOB_ID ?? process.env.SLURM_JOBID) unset.push('SLURM_*', 'SLURMD_*', 'SRUN_*');
  const keep = [
    'SLURM_CONF',
    'SLURM_CONF_SERVER',
    'SLURM_JWT',
    ...(settings.clusters ? [] : ['SLURM_CLUSTERS']),
  ];
  return { unset, keep };
}

/** The cluster that sbatch will choose, if it is not the local one. */
export function clusterOf(settings: Settings): string | undefined {
  return settings.clusters ?? (process.env.SBATCH_CLUSTERS || process.env.SLURM_CLUSTERS || undefined);
}
