import { largest, sum } from '../../common/collections.js';
import type { FailureReason } from '../../common/events.js';
import type { Attempt } from '../../record/formats/batch-journal.js';
import { CAUTION, estimate, roundUp } from '../../settings/estimate.js';
import { formatSize, formatTime } from '../../settings/units.js';
import type { Amounts, Measurements, StageUsage } from './measurements.js';

const LEAST_MEGABYTES = 50;
/** Centres ask that a job last at least ten minutes. */
const SHORT_SECONDS = 600;
const UNEVEN_SECONDS = 60;
const FEW_BATCHES = 10;
const LEAST_SHARE_SUCCEEDED = 0.8;

const percentOf = ({ margin }: { margin: number }) => `${(margin - 1) * 100}%`;

export const HEADROOM = `Advice adds ${percentOf(CAUTION.safe)} to the largest command's memory, and ${percentOf(CAUTION.generous)} to the slowest one's time. Set no size for the whole job (#HPC mem= and the like), and each job gets the size that its commands need.`;

/** What one command of a stage should ask for next time, as lines of an infile. */
export function advise(measured: Measurements): Pick<StageUsage, 'advice' | 'note'> {
  const { statuses, command, onTaskLines, learns, hasCheckpoint } = measured;
  const lack = lackOfData(measured);
  // Nobody knows what a command would have used had it not been killed, unless it later ran to its end.
  const wasKilled = statuses.some(
    ({ state, attempts }) =>
      state !== 'succeeded' &&
      attempts.some(
        ({ end }) =>
          !end ||
          end.outcome === 'interrupted' ||
          end.signal !== undefined ||
          end.exitCode === 137 ||
          end.reason === 'timeout',
      ),
  );
  const needed = (key: keyof Amounts, caution: 'safe' | 'generous', cause?: FailureReason) => {
    const [used, given] = [command.used[key] ?? 0, command.given[key] ?? 0];
    // With no request of ours, the site's default held, and a smaller figure could be less than that.
    if (cause && statuses.some(({ reason }) => reason === cause)) {
      return given && (estimate([{ used: 0, given, ranOut: true }], caution) ?? 0);
    }
    if (lack || (wasKilled && !given)) return 0;
    return Math.max(estimate([{ used }], caution) ?? 0, wasKilled ? given : 0);
  };
  const cpus = Math.min(Math.ceil(needed('cpus', 'safe')), command.given.cpus ?? Infinity);
  const isMeasured = statuses.every(({ attempts }) => attempts.every(wasMeasured));
  const ranOut = statuses.some(({ reason }) => reason === 'out_of_memory');
  // Ranks spin while they wait for each other, so their CPU time says nothing of what they need.
  const hasRanks = statuses.some(({ attempts }) => attempts.some(({ start }) => start.share?.ranks));
  const megabytes = learns || !(isMeasured || ranOut) ? 0 : needed('megabytes', 'safe', 'out_of_memory');
  const seconds = hasCheckpoint ? 0 : needed('seconds', 'generous', 'walltime');

  const settings = [
    !lack && isMeasured && !hasRanks && `cpus=${Math.max(1, cpus)}`,
    megabytes > 0 && `mem=${formatSize(roundUp(megabytes, megabytes > 4096 ? 1024 : LEAST_MEGABYTES))}`,
    seconds > 0 && `walltime=${formatTime(roundUp(seconds, 60))}`,
  ].filter((setting) => setting !== false);
  const isLacking = statuses.some(({ reason }) => reason === 'out_of_memory' || reason === 'walltime');
  return {
    advice: settings.map((setting) => (onTaskLines ? `#TASK ${setting}` : `#HPC command_${setting}`)),
    note:
      [
        wasKilled || isLacking ? 'a command was killed, so nothing is lowered' : lack,
        !lack && !isMeasured && 'its memory and CPUs were not measured',
        !lack && unevenHint(measured),
        poolHint(measured),
      ]
        .filter(Boolean)
        .join('; ') || null,
  };
}

/** Nothing measures a job step on another node, or a batch that `custom_command` runs. */
function wasMeasured({ end }: Attempt): boolean {
  return end?.outcome !== 'succeeded' || end.isTakenAsDone === true || end.cpuSeconds !== undefined;
}

function unevenHint({ statuses }: Measurements): string | undefined {
  const sizes = new Set(statuses.map(({ command }) => command.options?.command_mem));
  return sizes.size > 1
    ? 'its commands ask for different sizes, and this is for the largest, so keep the smaller ones'
    : undefined;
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

function lackOfData({ statuses, command }: Measurements): string | undefined {
  const count = (...states: string[]) => statuses.filter(({ state }) => states.includes(state)).length;
  if (count('pending', 'running') > 0) return 'no advice until the stage has ended';
  if (count('succeeded') < statuses.length * LEAST_SHARE_SUCCEEDED) {
    return 'no advice: too few of its commands ran to success';
  }
  return (command.used.seconds ?? 0) < 1 ? 'no advice: its commands were too short to measure' : undefined;
}
