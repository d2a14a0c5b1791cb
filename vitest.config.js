import { defineConfig } from 'vitest/config';

// TESTS=long and TESTS=nfs choose the folders that are too slow for every run. TESTS=unit needs no cluster.
const { TESTS } = process.env;

export default defineConfig({
  // The source imports its templates, which only the build can compile.
  assetsInclude: ['**/templates/*'],
  test: {
    include: [`test/${TESTS ?? '!(long|nfs)'}/*.test.js`],
    globalSetup: TESTS === 'unit' ? [] : 'test/support/machine.js',
    reporters: ['default', './test/support/closing-line.js'],
    // Most tests wait for a scheduler, not for a CPU.
    maxWorkers: 4,
    maxConcurrency: 4,
    testTimeout: TESTS ? 900_000 : 180_000,
    hookTimeout: 180_000,
  },
});
