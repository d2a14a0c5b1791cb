// How long a run has taken, and how long it has left.

import type { Snapshot } from '../control/observe/snapshot.js';
import type { Attempt } from '../record/formats/batch-journal.js';
import { isAttended } from '../settings/schedulers.js';

/** `14m so far, about 3 to 5m left` */
export function describeProgress({ state, ledger, tasks, forecast, settings }: Snapshot): string | undefined {
  // Since the last `resume`, unless that found the run still going.
  const isQueued = new Set(tasks.flatMap(({ job, phase }) => (phase === 'ended' ? [] : job.number)));
  const began = (
    ledger.jobs.find(({ number }) => number >= ledger.resumedFromJob || isQueued.has(number)) ??
    ledger.jobs[0]
  )?.time;
  if ((state !== 'running' && state !== 'pending') || began === undefined) return undefined;
  const { least = 0, most } = forecast() ?? {};
  const soFar = `${roughly((Date.now() - began) / 1000)} so far`;
  if (most === undefined) return `${soFar}.`;
  const queue = isAttended(settings) ? '' : ', not counting any wait in the queue';
  return `${soFar}, about ${roughRange(least, most)} left${queue}.`;
}

function unitFor(seconds: number): [name: string, seconds: number] {
  return seconds >= 3 * 86_400
    ? ['d', 86_400]
    : seconds >= 3 * 3600
      ? ['h', 3600]
      : seconds >= 120
        ? ['m', 60]
        : ['s', 1];
}

function roughly(seconds: number): string {
  const [unit, size] = unitFor(seconds);
  return `${Math.max(0, Math.round(seconds / size))}${unit}`;
}

function roughRange(least: number, most: number): string {
  const [unit, size] = unitFor(most);
  const [low, high] = [Math.max(1, Math.floor(least / size)), Math.ceil(most / size)];
  return `${low < high ? `${low} to ` : ''}${high}${unit}`;
}

/** The time in which any command was running, so that a night before a `resume` does not count. */
export function activeSeconds(attempts: Attempt[]): number {
  let [total, until] = [0, 0];
  for (const { start, end } of attempts.toSorted((a, b) => a.start.time - b.start.time)) {
    const to = Math.max(until, end?.time ?? start.time);
    [total, until] = [total + Math.max(0, to - Math.max(until, start.time)), to];
  }
  return total / 1000;
}
