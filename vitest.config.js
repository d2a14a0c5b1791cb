import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

// TESTS=long and TESTS=nfs choose the folders that are too slow for every run. TESTS=unit needs no cluster.
const { TESTS } = process.env;

// Files start in order of size. These are small and slow, and would keep the run going by themselves at its end.
const SLOW = /(contract|seeds)\.test\.js$/;

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) => SLOW.test(moduleId);
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig({
  // The source imports its templates, which only the build can compile.
  assetsInclude: ['**/templates/*'],
  test: {
    include: [`test/${TESTS === 'long' ? '{long,reruns}' : (TESTS ?? '!(long|nfs)')}/*.test.js`],
    globalSetup: TESTS === 'unit' ? [] : 'test/support/machine.js',
    reporters: ['default', './test/support/closing-line.js'],
    sequence: { sequencer: SlowFirst },
    // Most tests wait for a scheduler, not for a CPU.
    maxWorkers: 4,
    maxConcurrency: 4,
    testTimeout: TESTS ? 900_000 : 180_000,
    hookTimeout: 180_000,
  },
});
