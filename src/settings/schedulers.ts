// What sets the kinds of scheduler apart, for the code that is not theirs.
import { GROUPS, type Key, type Settings } from './table.js';

type Choice = Pick<Settings, 'scheduler'>;

/** Nothing is submitted. The run goes on for as long as the slurmrunner that started it stays. */
export function isAttended({ scheduler }: Choice): boolean {
  return scheduler === 'local' || scheduler === 'here';
}

/** Whether a run's workers are inside a job of Slurm's. */
export function runsInSlurm({ scheduler }: Choice): boolean {
  return scheduler === 'slurm' || scheduler === 'here';
}

/** The settings that a local run cannot honour. */
export const ONLY_FOR_CLUSTERS = [
  ...Object.keys(GROUPS.Resources).filter((key) => key !== 'cpus_per_task'),
  ...[
    'retry_mem',
    'retry_walltime',
    'checkpoint',
    'launcher',
    'workers',
    'worker_idle',
    'array',
    'clusters',
    'connect',
    'scheduler_args',
    'mail_type',
    'notify',
    'template_file',
    'node_path',
  ],
] as Key[];

/** Only in a local run is the worker at hand to pass its commands' output on. */
export function printsOutput({ print_output, scheduler }: Settings): boolean {
  return print_output === true && scheduler === 'local';
}
