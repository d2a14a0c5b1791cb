import { type Given, GROUPS, type Key, type Settings } from './table.js';

/** What a worker's job asks of the scheduler, or is given before it starts a command. */
const OF_THE_JOB = [
  ...Object.keys(GROUPS.Resources),
  ...['workers', 'worker_idle', 'procs', 'launcher', 'array', 'scheduler_args', 'mail_type', 'user'],
  ...[
    'node_path',
    'template_file',
    'vars',
    'sge_pe',
    'sge_mem_resource',
    'retry_mem',
    'retry_walltime',
    'checkpoint',
  ],
] as Key[];

/** A local run has one queue anyway. */
export function usesPool({ workers, scheduler }: Settings): boolean {
  return workers > 0 && scheduler !== 'local';
}

/** Stages may share a pool only if this is the same. */
export function jobSettingsOf(given: Given): string {
  return JSON.stringify(OF_THE_JOB.map((key) => given[key]));
}

export function poolSize({ workers, max_concurrent }: Settings): number {
  return Math.min(workers, max_concurrent || Infinity);
}

/** The least memory with which a worker calls `reconcile`, which reads the whole run, beside its commands. */
export function megabytesToReconcile(commands: number): number {
  return 4 * (80 + commands / 1000);
}
