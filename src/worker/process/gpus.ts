// Which of the job's GPUs each slot or command sees.
import { existsSync } from 'node:fs';
import { GPU_VARIABLES } from '../../common/job-variables.js';
import { isAttended } from '../../settings/schedulers.js';
import type { Settings } from '../../settings/table.js';

/** On AMD these count within what `ROCR_VISIBLE_DEVICES` has left. */
const RENUMBERED = GPU_VARIABLES.filter((name) => name !== 'ROCR_VISIBLE_DEVICES');

/** Where cgroups hide the other jobs' GPUs, a site need not set `CUDA_VISIBLE_DEVICES`. */
export function hasGpus({ scheduler, gpus, gres = '' }: Settings, variables: NodeJS.ProcessEnv): boolean {
  const { CUDA_VISIBLE_DEVICES: visible, SLURM_JOB_GPUS, SLURM_GPUS_ON_NODE, SGE_HGR_gpu } = variables;
  if (visible !== undefined) return !['', 'NoDevFiles', '-1'].includes(visible);
  const wereAskedFor =
    !isAttended({ scheduler }) && (/[1-9]\d*$/.test(gpus ?? '') || /\bgpu\b(?!:0)/.test(gres));
  return wereAskedFor || Boolean(SLURM_JOB_GPUS ?? Number(SLURM_GPUS_ON_NODE)) || Boolean(SGE_HGR_gpu);
}

/** Slurm sets the variables of every vendor unless the site tells it which it has. */
export function hasAmdGpus({
  ROCR_VISIBLE_DEVICES,
  HIP_VISIBLE_DEVICES,
  CUDA_VISIBLE_DEVICES,
}: NodeJS.ProcessEnv): boolean {
  if (!ROCR_VISIBLE_DEVICES) return Boolean(HIP_VISIBLE_DEVICES);
  return (
    Boolean(HIP_VISIBLE_DEVICES) ||
    !CUDA_VISIBLE_DEVICES ||
    (existsSync('/dev/kfd') && !existsSync('/dev/nvidiactl'))
  );
}

export function gpusOfSlot(variables: NodeJS.ProcessEnv, slot: number, slots: number): NodeJS.ProcessEnv {
  return gpuVariables(variables, (devices) => deal(devices, slot, slots));
}

/** By their places in the job's list. Where the site sets no list, the job's GPUs are numbered from 0. */
export function gpusAt(variables: NodeJS.ProcessEnv, places: number[]): NodeJS.ProcessEnv {
  if (!GPU_VARIABLES.some((name) => variables[name])) return { CUDA_VISIBLE_DEVICES: places.join() };
  return gpuVariables(variables, (devices) => places.flatMap((place) => devices[place] ?? []));
}

function gpuVariables(
  variables: NodeJS.ProcessEnv,
  pick: (devices: string[]) => string[],
): NodeJS.ProcessEnv {
  const listOf = (name: string) => variables[name]?.split(',').filter(Boolean) ?? [];
  const present = RENUMBERED.filter((name) => variables[name]);
  const all = listOf('ROCR_VISIBLE_DEVICES');
  if (all.length === 0 || !hasAmdGpus(variables)) {
    return Object.fromEntries(present.map((name) => [name, pick(listOf(name)).join()]));
  }
  const chosen = listOf(present.find((name) => name.startsWith('HIP')) ?? present[0] ?? '').flatMap(
    (index) => all[Number(index)] ?? [],
  );
  const own = pick(chosen.length > 0 ? chosen : all);
  const fromZero = own.map((_, index) => index).join();
  return { ROCR_VISIBLE_DEVICES: own.join(), ...Object.fromEntries(present.map((name) => [name, fromZero])) };
}

/** Each slot gets a part of its own, or with too few to go round, one in turn. */
function deal(devices: string[], slot: number, slots: number): string[] {
  if (devices.length < slots) return devices.filter((_, index) => index === (slot - 1) % devices.length);
  const border = (index: number) => Math.floor((index * devices.length) / slots);
  return devices.slice(border(slot - 1), border(slot));
}
