import { expect, test } from 'vitest';
import { forecastOf } from '../../src/control/observe/forecast.ts';

/** A sweep of these durations on so many slots, seen at `share` of its whole time. Gives the truth and the forecast. */
function seenAt(share, durations, slots) {
  const free = Array(slots).fill(0);
  const times = durations.map((seconds) => {
    const start = Math.min(...free);
    return [start, (free[free.indexOf(start)] = start + seconds * 1000)];
  });
  const [end, count] = [Math.max(...free), durations.length];
  const now = end * share;
  const statuses = times.map(([from, to], index) => ({
    command: { id: index + 1, stage: 1 },
    state: to <= now ? 'succeeded' : from <= now ? 'running' : 'pending',
    attempts:
      from <= now
        ? [{ job: 1, start: { time: from }, end: to <= now ? { time: to, outcome: 'succeeded' } : undefined }]
        : [],
  }));
  const plan = {
    stages: [{ id: 1, name: 'job', after: [], commands: { first: 1, count } }],
    order: [1],
    commands: statuses.map(({ command }) => command),
  };
  const run = { plan, paths: { dir: '/none/run' }, manifest: { infile: 'a' } };
  return [(end - now) / 1000, forecastOf({ run, statuses, state: 'running', settingsOf: () => ({}) }, now)];
}

test.for([
  [20, 2],
  [40, 8],
  [300, 16],
  [15, 1],
])('is within 20%% for %i even commands on %i slots that are a fifth done', ([count, slots]) => {
  const [truth, { seconds, least, most }] = seenAt(0.21, Array(count).fill(60), slots);
  expect([Math.abs(seconds / truth - 1) < 0.2, least <= truth, truth <= most]).toEqual([true, true, true]);
});

test('has a range that holds the truth for most uneven sweeps', () => {
  let seed = 1;
  const uneven = () => 10 + 100 * ((seed = (seed * 48271) % 2147483647) / 2147483647) ** 2;
  const trials = Array.from({ length: 100 }, () => seenAt(0.3, Array.from({ length: 200 }, uneven), 8));
  expect(trials.filter(([truth, { least, most }]) => least <= truth && truth <= most).length).toBeGreaterThan(
    85,
  );
});

test('is not made before commands have ended, or for one that outlasts all others by far', () => {
  expect([seenAt(0.05, Array(8).fill(60), 4)[1], seenAt(0.5, [1, 1, 1, 100], 2)[1]]).toEqual([
    undefined,
    undefined,
  ]);
});
