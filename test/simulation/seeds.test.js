import { execa } from 'execa';
import { expect, test } from 'vitest';

// In a process of its own, where an error that a simulated process leaves uncaught is no fault of the test's.
// Each of those has fresh functions, so optimizing them costs more than it saves.
test('the guarantee holds under seeded faults', { timeout: 3_600_000 }, async () => {
  const { all } = await execa('node', ['--no-opt', 'run.js'], {
    cwd: import.meta.dirname,
    reject: false,
    all: true,
  });
  expect(all).toMatch(/^[1-9]\d* passed, 0 failed$/);
});
