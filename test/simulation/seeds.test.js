import { execa } from 'execa';
import { expect, test } from 'vitest';

// In a process of its own, where an error that a simulated process leaves uncaught is no fault of the test's.
// Each of those has fresh functions, so optimizing them costs more than it saves.
test.for([
  ['seeded faults', process.env.SEEDS ?? '200'],
  ['a submitter that is suspended just before it hands over', '406-406'],
  ['a kill for memory before a late list', '304-304'],
  ["a resume beside a copy of a worker's job", '1370-1370'],
])('the guarantee holds under %s', { timeout: 3_600_000 }, async ([, SEEDS]) => {
  const { all } = await execa('node', ['--no-opt', 'run.js'], {
    cwd: import.meta.dirname,
    env: { SEEDS },
    reject: false,
    all: true,
  });
  expect(all).toMatch(/(^|\n)[1-9]\d* passed, 0 failed$/);
});
