import type { Problem } from '../common/errors.js';
import { type Layer, resolveSettings } from './layers.js';
import { usesPool } from './pools.js';
import type { Key } from './table.js';
import { toMegabytes, toSeconds } from './units.js';

export interface Diagnostics {
  errors: Problem[];
  warnings: Problem[];
  /** What could be written better, though nothing is wrong with it. */
  hints?: Problem[];
}

const WORKER_MEGABYTES = 65;

const PER_COMMAND: Key[] = [
  'retries',
  'timeout',
  'pipefail',
  'skip_existing',
  'log_timestamps',
  'show_processid',
  'container',
  'scratch',
  'checkpoint',
  'print_output',
];

/** What is wrong only in combination. `hasBatches`: some stage of the run uses no pool. */
export function findConflicts(
  { given, origins }: Layer,
  diagnostics: Diagnostics,
  hasBatches: boolean,
): void {
  const settings = resolveSettings(given);
  const report = (list: Problem[], key: Key, message: string, mend: string) =>
    list.push({ place: origins[key], message, mend });
  const { errors, warnings } = diagnostics;
  const { procs, cpus_per_task, retry_mem, retry_walltime } = settings;

  if (procs > cpus_per_task) {
    const message = `procs=${procs} is more than cpus_per_task=${cpus_per_task}, so commands will share CPUs`;
    report(warnings, 'procs', message, 'Lower procs or raise cpus_per_task.');
  }
  const megabytes = toMegabytes(settings.mem ?? '0');
  if (megabytes > 0 && megabytes < WORKER_MEGABYTES && settings.scheduler !== 'local') {
    const message = `mem is ${megabytes} MiB, and the worker alone needs about ${WORKER_MEGABYTES}`;
    report(warnings, 'mem', message, `For gigabytes, write ${megabytes}G.`);
  }
  if (retry_mem && !Array.isArray(retry_mem) && !settings.mem && !settings.mem_per_cpu) {
    report(errors, 'retry_mem', 'retry_mem has no memory to multiply', 'Set mem, or list sizes: 8G,16G');
  }
  if (retry_walltime && !Array.isArray(retry_walltime) && !settings.walltime) {
    report(
      errors,
      'retry_walltime',
      'retry_walltime has no time to multiply',
      'Set walltime, or list times: 4h,12h',
    );
  }
  for (const key of settings.custom_command ? PER_COMMAND.filter((each) => given[each]) : []) {
    report(
      errors,
      key,
      `${key} cannot work with custom_command, which runs a whole batch at once`,
      'Drop one of the two.',
    );
  }
  if (usesPool(settings) && (settings.custom_command ?? settings.use_gnuparallel)) {
    const driver = settings.custom_command ? 'custom_command' : 'use_gnuparallel';
    report(
      errors,
      'workers',
      `${settings.scheduler === 'here' ? '--here' : 'workers'} cannot work with ${driver}, which runs a whole batch at once`,
      'Drop one of the two.',
    );
  }
  const place = origins.commands_per_node;
  // One from a config file was not meant for this pool.
  if (
    !hasBatches &&
    settings.scheduler !== 'here' &&
    place &&
    (place.source === origins.workers?.source || place.source.startsWith('--'))
  ) {
    report(
      warnings,
      'commands_per_node',
      'commands_per_node does nothing with workers',
      'Drop it: workers take commands as they go.',
    );
  }
  const { checkpoint, walltime, scheduler } = settings;
  for (const key of ['checkpoint', 'scratch'] as const) {
    const rival =
      settings.launcher === 'srun' && scheduler === 'slurm'
        ? 'launcher=srun'
        : key === 'checkpoint' && settings.use_gnuparallel && 'use_gnuparallel';
    if (settings[key] && rival) {
      report(errors, key, `${key} cannot work with ${rival}`, 'Drop one of the two.');
    }
  }
  if (checkpoint && !walltime && (scheduler === 'pbs' || scheduler === 'sge')) {
    report(errors, 'checkpoint', 'checkpoint must know when the job ends', 'Set walltime.');
  }
  const jobSeconds = toSeconds(walltime ?? '0');
  if (checkpoint && jobSeconds > 0 && jobSeconds <= checkpoint.seconds && scheduler !== 'local') {
    report(
      errors,
      'checkpoint',
      `walltime=${walltime} leaves no time to work before the checkpoint`,
      'Send the signal later, or raise walltime.',
    );
  }
  if (settings.print_output && scheduler !== 'local' && origins.print_output?.source.startsWith('--')) {
    const mend = 'When the commands have run, slurmrunner logs --raw prints their output.';
    report(warnings, 'print_output', 'only a local run can print its output', mend);
  }
  if (settings.array && (settings.serial || settings.nodelist.length > 1)) {
    const cause = settings.serial ? 'serial' : 'nodelist';
    report(
      warnings,
      'array',
      `an array cannot honour ${cause}, so each batch gets its own job`,
      'Drop one of the two.',
    );
  }
}
