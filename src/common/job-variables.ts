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
