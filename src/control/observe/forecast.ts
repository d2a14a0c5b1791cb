// How long a run has left, from the commands that have ended and from earlier runs. The wait in the queue is left out.

import { dirname } from 'node:path';
import { byId, entryOf, groupBy, largest, sum } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isUnfinished, type RunState } from '../../common/events.js';
import { stagesWith, type WrittenStage } from '../../plan/written-stages.js';
import { type Attempt, isFinalResult } from '../../record/formats/batch-journal.js';
import { readManifest, type Run } from '../../record/formats/run.js';
import type { CommandStatus } from '../../record/rules/states.js';
import type { Settings } from '../../settings/table.js';
import { pastAttempts, stageKeys } from './past-attempts.js';

export interface Forecast {
  seconds: number;
  least: number;
  most: number;
}

interface ForecastInput {
  run: Run;
  state: RunState;
  statuses: CommandStatus[];
  settingsOf: (stage: number) => Settings;
}

const [ENOUGH_DURATIONS, MOST_DURATIONS] = [3, 2000];
const MOST_RUNS = 2;
/** A command that has run this many times as long as any other may run for any time. */
const OUTLIER = 3;

/** Undefined while it would be a guess. */
export function forecastOf(
  { run, statuses, state, settingsOf }: ForecastInput,
  now = Date.now(),
): Forecast | undefined {
  if (state !== 'running' || statuses.some(({ state: own, command }) => own === 'pending' && command.list)) {
    return undefined;
  }
  const atOnce = concurrencyOf(
    statuses.flatMap(({ attempts, state: own }) =>
      attempts.filter(({ job, end }) => job > 0 && (end ?? own === 'running')),
    ),
    now,
  );
  const earlier = earlierDurations(run);
  const paths = new Map<number, number>();
  let [work, error] = [0, 0];
  const ranks = new Map(run.plan.order.map((id, rank) => [id, rank]));
  const rankOf = ({ parts }: WrittenStage) => largest(parts, (part) => ranks.get(part) ?? 0);
  for (const stage of stagesWith(run.plan, statuses).sort((a, b) => rankOf(a) - rankOf(b))) {
    const left = stage.statuses.filter(isUnfinished);
    if (left.length === 0) continue;
    const own = stage.statuses.flatMap(({ attempts }) => durationOf(attempts) ?? []);
    const durations =
      own.length >= Math.min(ENOUGH_DURATIONS, stage.statuses.length) ? own : earlier(byId(stage.parts, 1));
    const needs = secondsNeeded(left, durations.slice(-MOST_DURATIONS), now);
    const [total, mean] = [sum(needs, (seconds) => seconds), meanOf(durations)];
    const spread = Math.sqrt(meanOf(durations.map((seconds) => (seconds - mean) ** 2)));
    work += total;
    // Two standard deviations: of the mean, which all of them share, and of each one by itself.
    error += 2 * spread * Math.sqrt(left.length ** 2 / durations.length + left.length);
    const chain = settingsOf(byId(stage.parts, 1)).serial ? total : largest(needs, (seconds) => seconds);
    paths.set(stage.id, largest(stage.after, (id) => paths.get(id) ?? 0) + chain);
  }
  if (!(work > 0 && atOnce > 0)) return undefined;
  // No order of the commands can beat the first bound, and none that keeps the slots busy can exceed the second.
  const path = largest(paths.values(), (seconds) => seconds);
  const [best, worst] = [Math.max(work / atOnce, path), work / atOnce + path * Math.max(0, 1 - 1 / atOnce)];
  const seconds = Math.max(best, (best + worst) / 2);
  const margin = Math.max(error / atOnce, seconds / 10);
  return { seconds, least: Math.max(seconds / 4, best - margin), most: Math.max(best, worst) + margin };
}

/** For each of the commands. NaN where nothing like it has been seen. */
function secondsNeeded(left: CommandStatus[], durations: number[], now: number): number[] {
  if (durations.length === 0) return [NaN];
  const longest = largest(durations, (seconds) => seconds);
  const running = left.flatMap(({ state, attempts }) => {
    if (state !== 'running') return [];
    const elapsed = (now - (attempts.at(-1)?.start.time ?? now)) / 1000;
    const longer = durations.filter((seconds) => seconds > elapsed);
    const rest = longer.length > 0 ? meanOf(longer) - elapsed : (elapsed - longest) / 2;
    return { elapsed, rest: elapsed > OUTLIER * longest + 1 ? NaN : rest };
  });
  // The quick ones end first, so those that are still running must count too.
  const mean = meanOf([...durations, ...running.map(({ elapsed, rest }) => elapsed + rest)]);
  return [...running.map(({ rest }) => rest), ...left.slice(running.length).map(() => mean)];
}

function meanOf(values: number[]): number {
  return sum(values, (value) => value) / values.length;
}

/** Of the last attempt that ran to its own end. Its result may since have gone out of date. */
function durationOf(attempts: Attempt[]): number | undefined {
  const { start, end } =
    attempts.findLast((each) => isFinalResult(each.end) && each.end?.outcome !== 'skipped') ?? {};
  return start && end && (end.time - start.time) / 1000;
}

/** By the id of a stage of this run. The other runs are read only if it comes to that. */
function earlierDurations({ paths, plan, manifest }: Run): (stage: number) => number[] {
  let byKey: Map<string, number[]> | undefined;
  const read = () => {
    const all = new Map<string, number[]>();
    const isWanted = (dir: string) =>
      dir !== paths.dir && tolerantly(() => readManifest(dir).infile) === manifest.infile;
    for (const { run, attempts } of pastAttempts(dirname(paths.dir), MOST_RUNS, isWanted)) {
      const keys = stageKeys(run.plan, manifest.infile);
      const successes = attempts.filter(([, own]) => own.at(-1)?.end?.outcome === 'succeeded');
      for (const [key, alike] of groupBy(successes, ([{ stage }]) => byId(keys, stage))) {
        entryOf(all, key, () => alike.flatMap(([, own]) => durationOf(own) ?? []));
      }
    }
    return all;
  };
  const keys = stageKeys(plan, manifest.infile);
  return (stage) => (byKey ??= read()).get(byId(keys, stage)) ?? [];
}

/** A pause shorter than this is the cost of starting commands and jobs, which will go on. */
const LONGEST_PAUSE_MS = 3000;

/** How many commands have run at once, on average, in the later half of the time in which any did. */
function concurrencyOf(attempts: Attempt[], now: number): number {
  const changes = attempts
    .flatMap(({ start, end }) => [
      { time: start.time, by: 1 },
      { time: end?.time ?? now, by: -1 },
    ])
    .sort((a, b) => a.time - b.time);
  let running = 0;
  const spans = changes.map(({ time, by }, at) => {
    running += by;
    const length = (changes[at + 1]?.time ?? time) - time;
    return { running, length: running > 0 || length < LONGEST_PAUSE_MS ? length : 0 };
  });
  let [toGo, busy] = [sum(spans, ({ length }) => length) / 2, 0];
  const half = toGo;
  for (const span of spans.reverse()) {
    const length = Math.min(span.length, toGo);
    [toGo, busy] = [toGo - length, busy + length * span.running];
  }
  return busy / half;
}
