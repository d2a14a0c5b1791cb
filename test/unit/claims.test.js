// The real claim code, on a file system in memory that behaves as NFS may.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PoolPaths } from '../../src/record/folder-paths.ts';
import { Claimer } from '../../src/record/formats/claims.ts';
import { Durations } from '../../src/worker/sources/pool/durations.ts';

/** `faults` is how often another worker cuts in before an operation, and how often an answer is out of date. */
function simulate({ workers: count, commands, faults }) {
  const numbers = fc.sample(fc.nat(9999), { seed: 16, numRuns: 10_007, unbiased: true });
  let drawn = 0;
  const random = () => numbers[(drawn += 1 + (drawn % 3)) % numbers.length] / 10_000;
  const [files, timesClaimed, busy] = [new Map(), new Uint8Array(commands), new Set()];
  const counts = { operations: 0, claims: 0 };
  const operate = (cost = 1) => {
    counts.operations += cost;
    if (random() < faults && busy.size < 4) step();
  };
  const links = {
    create(path, text) {
      operate();
      if (files.has(path)) return false;
      files.set(path, text);
      // A request that is sent twice finds its own link.
      return random() >= faults / 10;
    },
    read: (path, afresh) => (
      operate(afresh ? 2 : 1),
      !afresh && random() < faults ? undefined : files.get(path)
    ),
    replace: (path, text) => (operate(2), random() < faults || files.set(path, text)),
  };
  const workers = Array.from({ length: count }, (_, index) => ({
    claimer: new Claimer(new PoolPaths('pool'), { number: 1, size: commands }, `w${index}`, links),
    durations: new Durations(),
  }));
  function step() {
    const index = Math.floor(random() * workers.length);
    const worker = workers[index];
    if (!worker || busy.has(worker)) return;
    busy.add(worker);
    const claim = worker.claimer.claimNext((left) => worker.durations.claimSize(1, left, 4, count));
    counts.claims += claim ? 1 : 0;
    for (let position = claim?.start; position < claim?.end; position++) {
      timesClaimed[position]++;
      worker.durations.add(1, 20 + 60 * random());
    }
    busy.delete(worker);
    if (worker.claimer.isExhausted) workers.splice(workers.indexOf(worker), 1);
  }
  while (workers.length > 0) step();
  return { ...counts, eachOnce: timesClaimed.every((times) => times === 1) };
}

test('1,000 workers claim each of 1,000,000 commands once, at a cost for each claim that does not grow', () => {
  const small = simulate({ workers: 10, commands: 10_000, faults: 0.05 });
  const large = simulate({ workers: 1000, commands: 1_000_000, faults: 0.05 });
  const perClaim = ({ operations, claims }) => operations / claims;
  console.log(
    `File operations: ${(large.operations / 1e6).toFixed(2)} a command, ${perClaim(large).toFixed(1)} a claim (${perClaim(small).toFixed(1)} with 10 workers)`,
  );
  expect([small.eachOnce, large.eachOnce]).toEqual([true, true]);
  expect(perClaim(large)).toBeLessThan(1.5 * perClaim(small));
});

test('each command is claimed once where half of all answers are out of date', () => {
  expect(simulate({ workers: 50, commands: 20_000, faults: 0.5 }).eachOnce).toBe(true);
});
