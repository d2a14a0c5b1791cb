// Faults of a file system that cannot be staged for real.
import { describe, expect } from 'vitest';
import { pool } from '../support/pools.js';
import { jobIds, marks, names, test } from '../support/workspace.js';

function stage(ws, fault) {
  ws.copy('test/support/faulty-files.cjs', 'faulty.cjs');
  Object.assign(ws.env, { NODE_OPTIONS: `--require ${ws.path('faulty.cjs')}`, FAULT: fault });
}

describe.concurrent('a file system', () => {
  test('whose new links read as empty for a moment only delays a pool', async ({ slurm }) => {
    stage(slurm, 'readlinkSync /pools/ empty 3');
    const { exitCode } = await slurm.submit(marks(6), ...pool(2, '--wait'));
    expect([exitCode, slurm.trace().sort(), slurm.exists('../faults')]).toEqual([0, names(6), true]);
  });

  test.for([
    [2, 0, /succeeded/],
    [1000, 2, /cannot read .*workers/],
  ])(
    'that fails %i times to list a folder makes nothing run again',
    async ([count, code, words], { slurm }) => {
      await slurm.submit(marks(3), ...pool(1, '--wait'));
      stage(slurm, `readdirSync /workers$ EIO ${count}`);
      const resumed = await slurm.run('resume', '--wait');
      delete slurm.env.NODE_OPTIONS;
      expect(resumed.stdout + resumed.stderr).toMatch(words);
      expect([resumed.exitCode, jobIds(resumed), slurm.trace()]).toEqual([code, [], names(3)]);
    },
  );

  test('that reports a full quota only when flushed gets no job submitted unrecorded', async ({ slurm }) => {
    stage(slurm, 'fdatasync /ledger/ EDQUOT 1000');
    const { stderr, exitCode } = await slurm.submit(marks(1));
    delete slurm.env.NODE_OPTIONS;
    expect(stderr).toMatch(/cannot write .*ledger.*quota/);
    expect([exitCode, await slurm.queue('-t', 'all')]).toEqual([1, []]);
  });
});
