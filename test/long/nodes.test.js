// Time limits, which Slurm counts in minutes, and a node that goes down.
import { describe, expect } from 'vitest';
import { linesOf } from '../support/mpi.js';
import { gated, jobIds, mark, needsHost, soon, statesOf, test, times } from '../support/workspace.js';

/** It saves half its work on SIGTERM, and exits 0. */
const HIDES_ITS_END =
  '#!/bin/sh\ntrap "exit 0" TERM; until [ -e go ]; do sleep 0.1; done; echo whole >> trace\n';

describe.for(['main', 'old'])('at the time limit of the %s Slurm', { concurrent: true }, (cluster) => {
  const on = (ws, skip) => (needsHost(skip), ws.useSlurm(cluster).write('program', HIDES_ITS_END, 0o755), ws);

  test.for([
    ['in a step of its own', 'srun ./program 2> /dev/null', []],
    ['under the workers of two nodes', 'exec ./program', ['--workers', 1, '--nodes_count', 2]],
  ])('a program %s is no success', async ([, line, flags], { ws, skip }) => {
    await on(ws, skip).submit([line, `${line} `, 'wait', mark('next')], '--walltime', 1, '--wait', ...flags);
    const states = await ws.states();
    expect([states[0], states.includes('succeeded'), ws.trace()]).toEqual(['failed:walltime', false, []]);
  });

  test('--here ends, and update goes on in the next allocation', async ({ ws, skip }) => {
    on(ws, skip).write('cmds.in', [mark('first'), 'wait', 'exec ./program']);
    const options = ['--nodes=2', '--output=out', '--time=1'];
    await ws.exec('sbatch', [...options, '--wait', '--wrap=slurmrunner update cmds.in --here']);
    expect(await ws.states(), ws.read('out')).toEqual([
      'succeeded',
      expect.stringMatching(/cancelled|walltime/),
    ]);
    ws.write('go');
    await ws.exec('sbatch', [...options, '--wait', '--wrap=slurmrunner update cmds.in --here']);
    expect([await ws.states(), ws.trace()], ws.read('out')).toEqual([
      times(2, 'succeeded'),
      ['first', 'whole'],
    ]);
  });
});

test('a node that fails costs only the command that it ran', async ({ ws, skip }) => {
  needsHost(skip);
  const lines = ['a', 'b', 'c'].map((name) => `echo $SLURMD_NODENAME >> ${name}.on; ${gated(name)}`);
  const run = ws.useSlurm('stalling').submit(lines, '--workers', 1, '--nodes_count', 3, '--wait');
  await ws.until(() => ['a', 'b', 'c'].every((name) => ws.exists(`${name}.started`)));
  const [, middle] = ['a', 'b', 'c'].map((name) => [linesOf(ws, `${name}.on`)[0], name]).sort();
  await ws.admin('scontrol', 'update', `nodename=${middle[0]}`, 'state=down', 'reason=test');
  await soon(() => ws.list('logs/latest/plan/1/pools/1/lots')).toEqual(['1', '2']);
  ws.write('go');
  await run;
  const status = await ws.status();
  expect([statesOf(status), ws.trace().sort(), status.pools[0].gone]).toEqual([
    times(3, 'succeeded'),
    ['a', 'b', 'c'],
    1,
  ]);
  expect(status.commands.map(({ attempts }) => attempts.length).sort()).toEqual([1, 1, 2]);
});

test('a pool of two nodes that is preempted with time to save goes on later', async ({ preempting }) => {
  const submitted = await preempting.submit(
    ['a', 'b'].map((name) => gated(name)),
    '--workers',
    1,
    '--nodes_count',
    2,
  );
  await preempting.until(() => preempting.exists('a.started') && preempting.exists('b.started'));
  const urgent = ['--partition=urgent', '--nodes=4', '--exclusive', '--wait', '--wrap=touch go'];
  await preempting.exec('sbatch', urgent, { reject: true });
  // Slurm would let a requeued job wait for two minutes.
  await preempting.exec('scontrol', ['update', `JobId=${jobIds(submitted)[0]}`, 'StartTime=now']);
  expect([(await preempting.unattendedEnd()).state, preempting.trace().sort()]).toEqual([
    'succeeded',
    ['a', 'b'],
  ]);
});

test("a checkpoint's signal reaches the steps of commands, and spares the workers' own", async ({
  slurm,
}) => {
  slurm.write(
    'program',
    '#!/bin/sh\ntrap "echo saved >> $1; exit" TERM; until [ -e $1 ]; do sleep 0.1; done\n',
    0o755,
  );
  const lines = ['#TASK each=name in a b', '#TASK ntasks=1', 'srun ./program $name'];
  await slurm.submit(lines, '--workers', 1, '--nodes_count', 2, '--walltime', 1, '--checkpoint', 'TERM@50');
  expect([(await slurm.unattendedEnd()).state, slurm.read('a'), slurm.read('b')]).toEqual([
    'succeeded',
    'saved\n',
    'saved\n',
  ]);
});
