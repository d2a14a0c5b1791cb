import { expect } from 'vitest';
import { COUNTER } from '../support/counter.js';
import { mark, test } from '../support/workspace.js';

test.concurrent.for([0, 1])(
  '150 s of work finishes under walltime=1, with workers=%i',
  async (workers, { slurm }) => {
    slurm.write('count', COUNTER, 0o755);
    const lines = ['./count 1500 a | cat >> trace', 'wait', mark('after')];
    await slurm.submit(lines, '--walltime', 1, '--checkpoint', 'USR1@15', '--workers', workers);
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual([
      'succeeded',
      ['saved a', 'saved a', 'saved a', 'finished a', 'after'],
    ]);
  },
);
