import { isAttended } from '../../settings/schedulers.js';
import type { Settings } from '../../settings/table.js';
import { toMegabytes } from '../../settings/units.js';

/** How a job's resources divide among the commands that it runs at once. */
export interface SlotResources {
  slots: number;
  cpus: number;
  /** For each command, when the job's memory was asked for by node. */
  megabytes?: number;
}

export function usesSrun({ launcher, scheduler }: Settings): boolean {
  return launcher === 'srun' && scheduler === 'slurm';
}

export function slotResources(settings: Settings): SlotResources {
  const { procs, cpus_per_task, serial, nodes_count: nodes = 1 } = settings;
  if (!usesSrun(settings)) return { slots: procs, cpus: Math.max(1, Math.floor(cpus_per_task / procs)) };

  // Steps cannot share a CPU, so more slots than CPUs would only wait.
  const tasksPerNode =
    settings.ntasks_per_node ?? Math.max(1, Math.floor((settings.ntasks ?? nodes) / nodes));
  const cpusPerNode = cpus_per_task * tasksPerNode;
  const slotsPerNode = Math.min(procs, cpusPerNode);
  const memory = toMegabytes(process.env.SLURM_MEM_PER_NODE ?? settings.mem ?? '0');
  return {
    slots: serial ? 1 : slotsPerNode * nodes,
    cpus: Math.floor(cpusPerNode / slotsPerNode),
    megabytes: Math.floor(memory / slotsPerNode) || undefined,
  };
}

/** The limit of the job on this node. 0 if it has none that we know of. */
export function jobMegabytes({ scheduler, mem, mem_per_cpu, cpus_per_task }: Settings): number {
  if (isAttended({ scheduler })) return 0;
  const { SLURM_MEM_PER_NODE, SLURM_MEM_PER_CPU } =
    scheduler === 'slurm' ? process.env : ({} as NodeJS.ProcessEnv);
  const perCpu = toMegabytes(mem_per_cpu ?? SLURM_MEM_PER_CPU ?? '0');
  return toMegabytes(mem ?? SLURM_MEM_PER_NODE ?? '0') || perCpu * cpus_per_task;
}
