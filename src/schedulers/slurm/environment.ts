import { tolerantly } from '../../common/errors.js';
import { GPU_VARIABLES, SUBMITTED_WITH } from '../../common/job-variables.js';
import type { Given, Settings } from '../../settings/table.js';
import { type Call, environmentFor, matchesAny } from '../transport.js';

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

/**
 * These would rename, redirect, multiply or block a job. `SBATCH_ACCOUNT` and its like are set on purpose, and stay.
 */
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

/** What describes an enclosing job would be inherited by the new one wherever it sets nothing itself. */
const OF_SLURM = ['SLURM_*', 'SLURMD_*', 'SRUN_*'];
const OVERWRITTEN_IN_A_JOB = [...OF_SLURM, ...GPU_VARIABLES, 'TMPDIR'];

/**
 * `variables` are those that sbatch would see. A job cannot tell the user's `SLURM_MPI_TYPE` from its own
 * `SLURM_NTASKS`, so each is given the user's values, and passes those on to the jobs that it submits.
 */
export function submitEnvironment(
  settings: Settings,
  given: Given,
  variables: NodeJS.ProcessEnv,
): Pick<Call, 'unset' | 'keep' | 'env'> {
  const unset = [...MEDDLING.map((name) => `SBATCH_${name}`), ...OF_AN_ALLOCATION, 'SLURMRUNNER_*'];
  if (settings.mem ?? settings.mem_per_cpu) unset.push('SBATCH_MEM_PER_*');
  if (settings.slurm_decides) unset.push('SBATCH_PARTITION');
  if (given.exclusive === false) unset.push('SBATCH_EXCLUSIVE');
  if (settings.clusters) unset.push('SBATCH_CLUSTERS', 'SLURM_CLUSTERS');
  const keep = [
    'SLURM_CONF',
    'SLURM_CONF_SERVER',
    'SLURM_JWT',
    ...(settings.clusters ? [] : ['SLURM_CLUSTERS']),
  ];

  const handedDown = tolerantly(() => JSON.parse(variables[SUBMITTED_WITH] ?? '') as Record<string, string>);
  if (handedDown) unset.push(...OVERWRITTEN_IN_A_JOB);
  else if (variables.SLURM_JOB_ID ?? variables.SLURM_JOBID) {
    unset.push(...OF_SLURM);
    keep.push('SLURM_MPI_TYPE');
  }
  const passedOn = Object.entries(handedDown ?? environmentFor({ unset, keep }, variables));
  const isUsers = (name: string) =>
    matchesAny(name, OVERWRITTEN_IN_A_JOB) && !/^SLURM_(JWT|CLUSTERS)$/.test(name);
  const usersOwn = Object.fromEntries(passedOn.filter(([name]) => isUsers(name))) as Record<string, string>;
  return { unset, keep, env: { ...usersOwn, [SUBMITTED_WITH]: JSON.stringify(usersOwn) } };
}

/** The cluster that sbatch will choose, if it is not the local one. */
export function clusterOf(settings: Settings): string | undefined {
  return settings.clusters ?? (process.env.SBATCH_CLUSTERS || process.env.SLURM_CLUSTERS || undefined);
}
