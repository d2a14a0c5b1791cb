// What the settings for jobs come to under `--here`, where no job is submitted.
import type { Given, Settings } from './table.js';
import { toMegabytes } from './units.js';

/** Starting workers anew takes a moment, and those that only wait may hold up the workers of another pool. */
const IDLE_SECONDS = 2;

/** Every stage is pooled, and the allocation's own limits hold. */
export function settingsUnderHere(settings: Settings, given: Given): Settings {
  const { cpus_per_task: cpus, procs, mem, mem_per_cpu } = settings;
  const statedJobSize = {
    cpus,
    megabytes: mem ? toMegabytes(mem) : toMegabytes(mem_per_cpu ?? '0') * cpus,
    cpusOfCommand: given.cpus_per_task && Math.max(1, Math.floor(cpus / procs)),
  };
  return {
    ...settings,
    ...{ statedJobSize, workers: 1, max_concurrent: 0, worker_idle: given.worker_idle ?? IDLE_SECONDS },
    ...{ launcher: 'fork', array: false, walltime: undefined, template_file: undefined },
  };
}

/** `procs` limits the commands on a node only by itself. Beside `cpus_per_task` it says how many CPUs each one gets. */
export function mostCommandsOnNode({ procs, cpus_per_task }: Given): number | undefined {
  return cpus_per_task === undefined ? procs : undefined;
}
