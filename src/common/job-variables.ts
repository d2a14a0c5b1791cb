// Variables that differ between the user's shell and a job.

/** Each vendor's list of the GPUs that a program may use. */
export const GPU_VARIABLES = [
  'CUDA_VISIBLE_DEVICES',
  'HIP_VISIBLE_DEVICES',
  'GPU_DEVICE_ORDINAL',
  'ZE_AFFINITY_MASK',
  'ROCR_VISIBLE_DEVICES',
];

/** Holds, as JSON, the user's own values of the variables that a job overwrites, for the jobs that it submits. */
export const SUBMITTED_WITH = 'SLURMRUNNER_SUBMITTED_WITH';

export const SNAPSHOT_VARIABLE = 'SLURMRUNNER_SNAPSHOT';

/** Set anew for each job or command, by the scheduler, by us or by bash. */
export function isJobVariable(variable: string): boolean {
  return /^(SLURM|PBS_|SGE_|BASH|EPOCH|(JOB_(ID|NAME)|NSLOTS|TMPDIR|HOSTNAME|OMP_NUM_THREADS|\w+_VISIBLE_DEVICES|S?RANDOM|SECONDS|PPID|\d+|\W)$)/.test(
    variable,
  );
}
