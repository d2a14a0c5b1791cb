import { execa } from 'execa';
import { expect } from 'vitest';

// In a process of its own, where an error that a simulated process leaves uncaught is no fault of the test's.
// Each of those has fresh functions, so optimizing them costs more than it saves.
export async function playSeeds(SEEDS) {
  const { all } = await execa('node', ['--no-opt', 'run.js'], {
    cwd: import.meta.dirname,
    env: { SEEDS },
    reject: false,
    all: true,
  });
  expect(all).toMatch(/(^|\n)[1-9]\d* passed, 0 failed$/);
}
