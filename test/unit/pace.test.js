import { afterEach, expect, test, vi } from 'vitest';
import { PollInterval } from '../../src/control/observe/poll-interval.ts';
import { Epochs } from '../../src/record/rules/epochs.ts';
import { RunPaths } from '../../src/record/paths.ts';
import { JournalWriter } from '../../src/record/formats/journal.ts';
import { scratchFolder } from '../support/folders.js';

const clock = vi.hoisted(() => ({ onPause: () => {} }));

// A pause only moves the clock, so that the tests can tell when the next look would come.
vi.mock('../../src/common/time.ts', () => ({
  pause: async (milliseconds) => {
    vi.setSystemTime(Date.now() + milliseconds);
    clock.onPause();
  },
}));

afterEach(() => {
  vi.useRealTimers();
  clock.onPause = () => {};
});

/** A watcher of a run with one command in each batch. */
function watching(states, { deadline = Infinity, ...rest } = {}) {
  vi.setSystemTime(0);
  const paths = new RunPaths(scratchFolder(), 1);
  const snapshot = {
    run: {
      paths,
      plan: { batches: states.map((_, index) => ({ commands: { first: index + 1, count: 1 } })) },
    },
    epochs: new Epochs(),
    statuses: states.map((state, index) => ({ state, command: { batch: index + 1 } })),
    histories: states.map(() => ({ journalFiles: [] })),
    isLive: () => false,
    ...rest,
  };
  const pace = new PollInterval(deadline, new AbortController().signal);
  return {
    endBatchesAt(times) {
      clock.onPause = () => {
        for (const [index, time] of times.entries()) {
          if (Date.now() === time) JournalWriter.take(paths.journal(index + 1), 1, {}).close();
        }
      };
    },
    async gaps(count, lookMs = 0) {
      const gaps = [];
      while (gaps.length < count) {
        const before = Date.now();
        await pace.untilNextLook(snapshot, lookMs);
        gaps.push(Date.now() - before);
      }
      return gaps;
    },
  };
}

test('looks come every 2 s at first, and every 30 s in the end', async () => {
  const gaps = await watching(['pending']).gaps(50);
  expect([gaps[0], gaps[9], gaps.at(-1)]).toEqual([2000, 2000, 30_000]);
});

test('a slow scheduler is asked less often, and a timeout is kept', async () => {
  expect(await watching(['pending']).gaps(1, 5000)).toEqual([10_000]);
  expect(await watching(['pending'], { deadline: 120 }).gaps(1)).toEqual([120]);
});

test('the look comes at once when the last batch has ended, and not for the others', async () => {
  const watcher = watching(['running', 'running', 'pending', 'succeeded']);
  watcher.endBatchesAt([100, 700, 300]);
  expect(await watcher.gaps(1)).toEqual([700]);
});

test("when only the scheduler's word is missing, it is asked soon, and then ever less often", async () => {
  expect(await watching(['succeeded', 'failed']).gaps(8)).toEqual([50, 100, 200, 400, 800, 1600, 2000, 2000]);
});

test('a scheduler that does not answer is not pressed', async () => {
  expect(await watching(['succeeded'], { silence: 'squeue failed' }).gaps(2)).toEqual([2000, 2000]);
});
