import type { Scheduler } from '../../schedulers/types.js';
import { groupOptions } from '../../schedulers/validation.js';
import { resolveSettings } from '../../settings/layers.js';
import type { Given, Key } from '../../settings/table.js';
import { formatSize } from '../../settings/units.js';
import type { Snapshot } from '../observe/snapshot.js';

/** What a follow-up job takes over from the stage that it serves. */
const FOLLOW_UP_KEEPS: Key[] = [
  'scheduler',
  'partition',
  'account',
  'qos',
  'reservation',
  'clusters',
  'slurm_decides',
  'scheduler_args',
  'node_path',
  'exclude',
  'sge_mem_resource',
];

/** Raw options that would make a follow-up job as large as the stage that it serves. */
const SIZE_OPTION =
  /^(?:--(?:mem|gres|gpus|time|exclusive|cpus|ntasks|nodes|tmp|licenses)|-[cnNGt] ?\d|-pe |-l .*\b(?:select|nodes|n[cg]pus|gpu|\w*mem\w*|walltime|h_rt)=)/;

/** The settings of a job of our own, such as a follow-up job. */
export async function smallJobFor(
  stage: number,
  { run, layerOf }: Snapshot,
  scheduler: Scheduler,
): Promise<Given> {
  const original = layerOf(stage).given;
  // A bare name is a Node that the stage's modules provide.
  const keys: Key[] =
    original.node_path?.includes('/') === false
      ? [...FOLLOW_UP_KEEPS, 'module', 'conda_env', 'setup']
      : FOLLOW_UP_KEEPS;
  const given: Given = {
    ...Object.fromEntries(Object.entries(original).filter(([key]) => keys.includes(key as Key))),
    cpus_per_task: 1,
    walltime: '00:05:00',
  };
  given.scheduler_args &&= groupOptions(given.scheduler_args)
    .filter((option) => !SIZE_OPTION.test(option.join(' ')))
    .flat();
  // Grid Engine's limit is on address space, of which Node reserves far more than it uses.
  if (original.scheduler !== 'sge') given.mem = formatSize(500 + Math.ceil(run.plan.commands.length / 500));
  // Where a QOS takes only jobs with GPUs, one without would wait for ever.
  const gpus = await scheduler.leastGpus?.(resolveSettings(given));
  if (gpus) given.gpus = String(gpus);
  return given;
}
