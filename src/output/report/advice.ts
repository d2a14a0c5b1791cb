import { largest, sum } from '../../common/collections.js';
import type { FailureReason } from '../../common/events.js';
import { formatSize, formatTime } from '../../settings/units.js';
import type { Measurements, StageUsage } from './measurements.js';

const MEMORY = { headroom: 1.25, workerMegabytes: 100 };
const TIME = { headroom: 1.5, startSeconds: 120 };
/** Centres ask that a job last at least ten minutes. */
const SHORT_SECONDS = 600;
const UNEVEN_SECONDS = 60;
const FEW_BATCHES = 10;
const LEAST_SHARE_SUCCEEDED = 0.8;

export const HEADROOM = `Advice adds ${(MEMORY.headroom - 1) * 100}% and ${MEMORY.workerMegabytes}M to the peak memory, and ${(TIME.headroom - 1) * 100}% and ${TIME.startSeconds / 60} minutes to the time of a batch of the slowest commands.`;

/** `#HPC` lines for the next run of a stage. */
export function advise(measured: Measurements): Pick<StageUsage, 'advice' | 'note'> {
  const { used, requested, concurrent, procs, largestBatch, longestCommand, statuses, least } = measured;
  const lack = lackOfData(measured);
  const memoryFloor = floorAfterKill(measured, 'megabytes', 'out_of_memory');
  const timeFloor = floorAfterKill(measured, 'seconds', 'walltime');
  // Nobody knows what a command would have used had it not been killed.
  const cutShort = statuses.some(({ state, attempts }) =>
    attempts.some(({ end }) =>
      // One that was stopped from outside, and later ran to its end, has been measured after all.
      end?.outcome === 'interrupted'
        ? state !== 'succeeded'
        : !end || end.signal !== undefined || end.exitCode === 137 || end.reason === 'timeout',
    ),
  );
  const killed = cutShort || memoryFloor > 0 || timeFloor > 0;

  const needed = {
    megabytes:
      lack || !used.megabytes
        ? 0
        : Math.max(least.megabytes, used.megabytes * MEMORY.headroom + MEMORY.workerMegabytes),
    seconds: lack
      ? 0
      : Math.ceil(largestBatch / concurrent) * longestCommand * TIME.headroom +
        TIME.startSeconds +
        least.seconds,
  };
  const atLeast = (key: 'megabytes' | 'seconds', floor: number) => {
    if (!killed) return needed[key];
    // With no request of ours, the site's default held, and a smaller figure could be less than that.
    return requested[key] === null || (lack && floor === 0)
      ? 0
      : Math.max(needed[key], floor, requested[key]);
  };
  const megabytes = atLeast('megabytes', memoryFloor && Math.max(memoryFloor, 2 * MEMORY.workerMegabytes));
  const seconds = atLeast('seconds', timeFloor);
  const cpus = Math.max(concurrent, Math.ceil((used.cpus ?? Infinity) * MEMORY.headroom));

  const advice = [
    ...(!lack && !killed && cpus < (requested.cpus ?? 0)
      ? [`cpus_per_task=${cpus}`, `procs=${Math.min(procs, cpus)}`]
      : []),
    ...(megabytes > 0 ? [`mem=${formatSize(roundUp(megabytes, megabytes > 4096 ? 1024 : 50))}`] : []),
    ...(seconds > 0 ? [`walltime=${formatTime(roundUp(seconds, 60))}`] : []),
  ];
  return {
    advice: advice.map((line) => `#HPC ${line}`),
    note:
      [killed ? 'a command was killed, so nothing is lowered' : lack, poolHint(measured)]
        .filter(Boolean)
        .join('; ') || null,
  };
}

function poolHint({ batchSeconds }: Measurements): string | undefined {
  const longest = largest(batchSeconds, (seconds) => seconds);
  const mean = sum(batchSeconds, (seconds) => seconds) / batchSeconds.length;
  const isShort = batchSeconds.length > FEW_BATCHES && longest < SHORT_SECONDS;
  const isUneven = longest > 2 * mean && longest > UNEVEN_SECONDS;
  if (!isShort && !isUneven) return undefined;
  const workers = Math.min(batchSeconds.length, Math.ceil((mean * batchSeconds.length) / SHORT_SECONDS));
  return `its batches were ${isShort ? 'short' : 'uneven'}, so try workers=${Math.max(2, workers)}`;
}

function lackOfData({ statuses, longestCommand }: Measurements): string | undefined {
  const count = (...states: string[]) => statuses.filter(({ state }) => states.includes(state)).length;
  if (count('pending', 'running') > 0) return 'no advice until the stage has ended';
  if (count('succeeded') < statuses.length * LEAST_SHARE_SUCCEEDED) {
    return 'no advice: too few of its commands ran to success';
  }
  return longestCommand < 1 ? 'no advice: its commands were too short to measure' : undefined;
}

/** The most that was asked for, doubled if a command still fails for the lack of more. 0 if none was killed for it. */
function floorAfterKill(
  { tries, statuses, requested }: Measurements,
  key: 'megabytes' | 'seconds',
  cause: FailureReason,
): number {
  const stillFails = statuses.some(({ reason }) => reason === cause);
  if (!stillFails && !tries.some(({ ending }) => ending === cause)) return 0;
  return (
    Math.max(
      largest(tries, (each) => each[key] ?? 0),
      requested[key] ?? 1,
    ) * (stillFails ? 2 : 1)
  );
}

function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}
