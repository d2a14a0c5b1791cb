import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: [process.env.LONG_TESTS ? 'test/long/*.test.js' : 'test/!(long)/*.test.js'],
    globalSetup: 'test/support/machine.js',
    reporters: ['default', './test/support/closing-line.js'],
    // Most tests wait for a scheduler, not for a CPU.
    maxWorkers: 4,
    maxConcurrency: 4,
    testTimeout: process.env.LONG_TESTS ? 900_000 : 180_000,
    hookTimeout: 180_000,
  },
});
