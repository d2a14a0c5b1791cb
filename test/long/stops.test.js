// `cancel --where` with the other schedulers and the other ways to run a batch.
import { describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import { needsHost, statesOf, test } from '../support/workspace.js';

const SWEEP = [
  ...['#HPC jobname=fit procs=1 commands_per_node=3', '#TASK each=x in 9 8 1'],
  'echo $x > out.$x; touch began.$x; [ $x = 1 ] || sleep 600',
  ...['#HPC jobname=all deps=fit', 'cat out.* > all'],
];

async function expectPruned(ws, started) {
  await ws.until(() => ws.exists('began.9'));
  const { exitCode, stderr } = await ws.run('cancel', '--where', 'x=8,9');
  expect(exitCode, stderr).toBe(0);
  await started;
  expect([statesOf(await ws.unattendedEnd()), ws.read('all'), ws.exists('began.8')]).toEqual([
    ['stopped', 'stopped', 'succeeded', 'succeeded'],
    '1\n',
    false,
  ]);
}

describe.concurrent('a running and a queued command are stopped', () => {
  test.for(Object.entries(BACKENDS))('on %s', async ([, prepare], { ws, skip }) => {
    prepare(ws, skip);
    await expectPruned(ws, ws.submit(SWEEP));
  });

  test.for([['--use_gnuparallel'], ['--launcher', 'srun'], ['--array']])(
    'with %s',
    async (flags, { slurm }) => {
      await expectPruned(slurm, slurm.submit(SWEEP, ...flags));
    },
  );

  test('under --here', async ({ ws, skip }) => {
    needsHost(skip);
    ws.useSlurm().write('cmds.in', SWEEP.with(0, '#HPC jobname=fit'));
    await expectPruned(ws, ws.exec('sbatch', ['-c', 1, '--wait', '--wrap=slurmrunner cmds.in --here']));
  });
});

test('a command that runs under custom_command is refused, and one that waits is left out', async ({
  local,
}) => {
  local.tool('runner', 'cat "$4" >> trace; touch began; until [ -e go ]; do sleep 0.1; done');
  const running = local.submit(['a', 'wait', 'b', 'c'], '--custom_command', 'runner');
  await local.until(() => local.exists('began'));
  expect((await local.run('cancel', '--id', 1)).stderr).toContain('cannot stop a part of its batch');
  await local.run('cancel', '--id', 2);
  local.write('go');
  expect([(await running).exitCode, local.trace()]).toEqual([0, ['a', 'c']]);
});
