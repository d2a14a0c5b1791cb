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

test.concurrent(
  'an observed command checkpoints too, and rests on what its first job read',
  async ({ slurm }) => {
    slurm.write('count', COUNTER, 0o755);
    slurm.write('raw', 'old');
    slurm.write('run.sh', '[ -e cache ] || cp raw cache; cat cache; exec ./count 600 a >> trace');
    slurm.write('cmds.in', ['bash run.sh']);
    await slurm.run('update', 'cmds.in', '--walltime', 1, '--checkpoint', 'USR1@15', ...slurm.flags);
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual([
      'succeeded',
      ['saved a', 'finished a'],
    ]);
    slurm.write('raw', 'newer');
    expect((await slurm.json('update', 'cmds.in', '--nosubmit')).reasons).toMatchObject([{ file: 'raw' }]);
  },
);
