import { isAttended } from './schedulers.js';
import { type RetryLevel, stepAmounts } from './requests.js';
import type { Settings } from './table.js';
import { formatSize, formatTime, toMegabytes, toSeconds } from './units.js';

export type RetryCause = { cause: 'out_of_memory' | 'walltime' } | { cause: 'unhealthy'; node: string };

export function atRetryLevel(
  settings: Settings,
  { mem = 0, walltime = 0, unhealthyNodes = [] }: RetryLevel,
): Settings {
  const result = { ...settings, exclude: [...settings.exclude, ...unhealthyNodes] };
  const memory = memorySteps(settings)[mem - 1];
  const time = timeSteps(settings)[walltime - 1];
  if (memory) {
    Object.assign(result, { mem: undefined, mem_per_cpu: undefined, [memoryKey(settings)]: memory });
  }
  if (time) result.walltime = time;
  result.nodelist = settings.nodelist.filter((node) => !unhealthyNodes.includes(node));
  return result;
}

/** The next step after a kill or a bad node, unless the steps are used up. */
export function nextRetryLevel(
  settings: Settings,
  from: RetryLevel,
  retryCause: RetryCause,
): RetryLevel | undefined {
  const { mem = 0, walltime = 0, unhealthyNodes = [] } = from;
  switch (retryCause.cause) {
    case 'out_of_memory':
      return mem < memorySteps(settings).length ? { ...from, mem: mem + 1 } : undefined;
    case 'walltime':
      return walltime < timeSteps(settings).length ? { ...from, walltime: walltime + 1 } : undefined;
    case 'unhealthy': {
      const next = { ...from, unhealthyNodes: [...unhealthyNodes, retryCause.node] };
      const nodesLeft = settings.nodelist.length === 0 || atRetryLevel(settings, next).nodelist.length > 0;
      return unhealthyNodes.length < settings.retry_steps && nodesLeft ? next : undefined;
    }
  }
}

export function mayResubmit(settings: Settings): boolean {
  if (isAttended(settings)) return false;
  return Boolean(
    settings.retry_mem ?? settings.retry_walltime ?? settings.healthcheck ?? settings.checkpoint,
  );
}

/** A factor multiplies whichever of the two is set; a list always gives `mem`. */
function memoryKey({ retry_mem, mem_per_cpu }: Settings): 'mem' | 'mem_per_cpu' {
  return mem_per_cpu && !Array.isArray(retry_mem) ? 'mem_per_cpu' : 'mem';
}

function memorySteps(settings: Settings): string[] {
  const perCpu = toMegabytes(settings.mem_per_cpu ?? '0');
  const scale = memoryKey(settings) === 'mem' ? settings.cpus_per_task : 1;
  const start = settings.mem ? toMegabytes(settings.mem) : perCpu * scale;
  return stepAmounts(settings.retry_mem, start, settings.retry_steps, toMegabytes).map(formatSize);
}

function timeSteps(settings: Settings): string[] {
  const start = toSeconds(settings.walltime ?? '0');
  return stepAmounts(settings.retry_walltime, start, settings.retry_steps, toSeconds).map(formatTime);
}
