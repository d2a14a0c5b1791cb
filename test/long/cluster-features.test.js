// GPUs, scratch space, teardown and checkpoints, on every back end that has them.
import { describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import { COUNTER } from '../support/counter.js';
import { gated, jobIds, mark, names, soon, statesOf, test } from '../support/workspace.js';

describe.concurrent('more slots than GPUs', () => {
  /** Each command holds its slot until all four have one. */
  const seenBySlots = async (ws, words, ...flags) => {
    const command = `echo "$SLURMRUNNER_SLOT ${words}" >> trace; until [ $(wc -l < trace) = 4 ]; do sleep 0.1; done`;
    await ws.submit(Array(4).fill(command), '--procs', 4, '--wait', ...flags);
    return ws
      .trace()
      .sort()
      .map((line) => line.slice(2));
  };

  test.for([
    [{ CUDA_VISIBLE_DEVICES: '0,1' }, '$CUDA_VISIBLE_DEVICES', ['0', '1', '0', '1']],
    [
      { CUDA_VISIBLE_DEVICES: 'GPU-a,MIG-b/1/0,GPU-c' },
      '$CUDA_VISIBLE_DEVICES',
      ['GPU-a', 'MIG-b/1/0', 'GPU-c', 'GPU-a'],
    ],
    [{ ROCR_VISIBLE_DEVICES: '2,3' }, '$ROCR_VISIBLE_DEVICES', ['2', '3', '2', '3']],
    [
      { ROCR_VISIBLE_DEVICES: '4,5,6', HIP_VISIBLE_DEVICES: '1,2' },
      '$ROCR_VISIBLE_DEVICES:$HIP_VISIBLE_DEVICES',
      ['5:0', '6:0', '5:0', '6:0'],
    ],
  ])('deals out %j in turn', async ([env, words, expected], { local }) => {
    Object.assign(local.env, env);
    expect(await seenBySlots(local, words)).toEqual(expected);
  });

  test.for([
    [[], ['0', '1', '0', '1']],
    [
      ['--workers', 1],
      ['0', '1', '0', '1'],
    ],
    [['--nosplit_gpus'], Array(4).fill('0,1')],
  ])('deals out what Slurm gave, with %j', async ([flags, expected], { small }) => {
    expect(await seenBySlots(small, '$CUDA_VISIBLE_DEVICES', '--gres', 'gpu:2', ...flags)).toEqual(expected);
  });
});

describe.for(Object.keys(BACKENDS))('scratch and teardown on %s', { concurrent: true }, (backend) => {
  const USE =
    'echo $TMPDIR >> dirs; mkdir $TMPDIR/d && ln -s $PWD/keep $TMPDIR/d/link && chmod 500 $TMPDIR/d';
  const prepare = (ws, skip) => {
    BACKENDS[backend](ws, skip);
    ws.write('keep/file');
    ws.write('space/theirs');
    ws.env.PLACE = ws.path('space');
    return ['#HPC scratch=$PLACE', '#HPC setup=WORD=tidy', `#HPC teardown=${mark('$WORD')}`];
  };

  test('clean up after a success, a failure and a timeout, and a failed teardown only warns', async ({
    ws,
    skip,
  }) => {
    const lines = [
      ...prepare(ws, skip),
      '#HPC teardown=exit 7',
      USE,
      '#TASK retries=1',
      `${USE}; false`,
      '#TASK timeout=1',
      `${USE}; sleep 600`,
    ];
    const { stderr } = await ws.submit(lines, '--wait');
    expect([await ws.states(), ws.trace()]).toEqual([
      ['succeeded', 'failed:exit', 'failed:timeout'],
      ['tidy'],
    ]);
    expect(stderr).toMatch(/warning: teardown failed on \S+ \(exit 7\)/);
    expect([new Set(ws.read('dirs').trim().split('\n')).size, ws.list('space'), ws.list('keep')]).toEqual([
      4,
      ['theirs'],
      ['file'],
    ]);
  });

  // Grid Engine ends a job with SIGKILL alone.
  if (backend === 'Grid Engine') return;
  test('clean up after a cancel', async ({ ws, skip }) => {
    const submitting = ws.submit([...prepare(ws, skip), `${USE}; ${gated('a')}`]);
    await ws.until(() => ws.exists('a.started'));
    await ws.run('cancel');
    await submitting;
    expect([ws.list('space'), ws.trace()]).toEqual([['theirs'], ['tidy']]);
  });
});

describe.concurrent('scratch and teardown', () => {
  test("work in a pool, under the node's own TMPDIR", async ({ slurm }) => {
    slurm.env.TMPDIR = slurm.mkdir('node');
    const lines = [
      '#HPC scratch=1 workers=1',
      `#HPC teardown=${mark('end')}`,
      ...names(3).map(() => mark('${TMPDIR%/*}')),
    ];
    await slurm.submit(lines, '--wait');
    expect([slurm.trace(), slurm.list('node')]).toEqual([[...Array(3).fill(slurm.env.TMPDIR), 'end'], []]);
  });

  test('remove the directory of a worker that was killed', async ({ local }) => {
    const submitting = local.submit([gated('a')], '--scratch', local.mkdir('space'));
    await local.until(() => local.exists('a.started'));
    expect(local.list('space')).toHaveLength(1);
    process.kill(local.workerOf(1), 'SIGKILL');
    await submitting;
    await soon(() => local.list('space')).toEqual([]);
  });

  test.for([
    [['--scratch', '$NOWHERE/x'], 'needs $NOWHERE'],
    [['--setup', 'false', '--teardown', mark('unsafe')], 'setup: false failed'],
  ])('run nothing with %j', async ([flags, words], { local }) => {
    const { stderr } = await local.submit([mark('a')], ...flags);
    expect([stderr.includes(words), local.trace()], stderr).toEqual([true, []]);
  });
});

describe.concurrent('checkpoint', () => {
  /** Slurm's least walltime is a minute, so there the signal comes 55 s early. */
  const soonOn = (backend) =>
    backend === 'Slurm'
      ? ['--walltime', 1, '--checkpoint', 'USR1@55']
      : ['--walltime', '30s', '--checkpoint', 'USR1@25'];

  test.for([
    ['Slurm', 0],
    ['Slurm', 1],
    ['OpenPBS', 0],
    ['Grid Engine', 0],
  ])('carries commands on in new jobs on %s with workers=%i', async ([backend, workers], { ws, skip }) => {
    BACKENDS[backend](ws, skip);
    ws.write('count', COUNTER, 0o755);
    const lines = ['./count 80 a | cat >> trace', './count 1 b | cat >> trace', 'wait', mark('after')];
    await ws.submit(lines, ...soonOn(backend), '--procs', 1, '--workers', workers, '--retries', 1);
    const { state, commands } = await ws.unattendedEnd();
    expect([
      state,
      ws
        .trace()
        // On a busy machine, the second job's signal may come while b runs.
        .filter((line) => !line.startsWith('saved'))
        .sort(),
      ws.trace().at(-1),
    ]).toEqual(['succeeded', ['after', 'finished a', 'finished b'], 'after']);
    expect([ws.trace()[0], commands[0].attempts.length > 1]).toEqual(['saved a', true]);
  });

  test('spares a script that only traps EXIT, so that its program has time to save', async ({ slurm }) => {
    slurm.write('count', COUNTER, 0o755);
    slurm.write('wrap.sh', ['#!/bin/bash', 'trap true EXIT', './count 80 a', 'echo "went on"'], 0o755);
    await slurm.submit(['./wrap.sh >> trace'], ...soonOn('Slurm'), '--checkpoint_limit', 1);
    await slurm.unattendedEnd();
    expect(slurm.trace()).toEqual(['saved a', 'went on']);
    expect((await slurm.run('status')).stdout).toContain('checkpoint_limit; check that it saves its work');
  });

  test('lets a program finish saving after the script that passed the signal on has gone', async ({
    slurm,
  }) => {
    slurm.write('slow.sh', [
      `trap 'trap "" USR1; sleep 6; ${mark('saved')}; exit' USR1`,
      'while :; do sleep 0.1; done',
    ]);
    slurm.write('s.sh', ["trap 'kill -USR1 $!' USR1", 'bash slow.sh &', 'wait']);
    await slurm.submit(['bash s.sh'], ...soonOn('Slurm'), '--checkpoint_limit', 1);
    await slurm.unattendedEnd();
    expect(slurm.trace()).toContain('saved');
  });

  test('reaches a script that traps it, though its program has a handler too', async ({ slurm }) => {
    slurm.write('s.sh', [
      `trap '${mark('saved')}; exit' USR1`,
      'until grep -qs saved trace; do sleep 0.1; done | dd &',
      'wait',
    ]);
    await slurm.submit(['bash s.sh'], ...soonOn('Slurm'), '--checkpoint_limit', 1);
    await slurm.unattendedEnd();
    expect(slurm.trace()).toEqual(['saved']);
  });

  test.for([0, 1])('ends a command that never finishes, with workers=%i', async (workers, { slurm }) => {
    await slurm.submit(
      ['sleep 600', 'wait', mark('never')],
      ...soonOn('Slurm'),
      '--checkpoint_limit',
      2,
      '--workers',
      workers,
    );
    const status = await slurm.unattendedEnd();
    expect([statesOf(status), status.commands[0].attempts.length]).toEqual([
      ['failed:walltime', 'blocked'],
      2,
    ]);
  });

  test.for([0, 1])('carries on after a requeue, with workers=%i', async (workers, { slurm }) => {
    slurm.write('count', COUNTER, 0o755);
    const [id] = jobIds(
      await slurm.submit(
        ['./count until-restarted a >> trace'],
        '--walltime',
        10,
        '--checkpoint',
        'USR1@60',
        '--workers',
        workers,
      ),
    );
    await slurm.until(() => slurm.exists('a.started'));
    await slurm.admin('scontrol', 'requeue', id);
    await soon(() => slurm.queue()).toContain(`${id} PENDING`);
    await slurm.admin('scontrol', 'update', `job=${id}`, 'StartTime=now+3');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual([
      'succeeded',
      ['saved a', 'finished a'],
    ]);
  });
});

test.concurrent.for([
  [['--checkpoint', 'KILL@5'], 'such as USR1@120'],
  [['--checkpoint', 'USR1@120', '--walltime', 1], 'leaves no time'],
  [['--checkpoint', 'USR1@120', '--scheduler', 'pbs'], 'Set walltime'],
  [['--checkpoint', 'USR1@120', '--local'], 'a local run does not use checkpoint'],
  [['--scratch', '10G'], 'not a size'],
  [['--scratch', 1, '--launcher', 'srun'], 'scratch cannot work with launcher=srun'],
  [['--container', 'none.sif'], 'error: there is no image none.sif'],
])('%j is refused in clear words', async ([flags, words], { ws }) => {
  expect((await ws.submit(['true'], '--nosubmit', ...flags)).stderr).toContain(words);
});

test('a container with nothing to run it says what is missing', async ({ local }) => {
  const { stderr } = await local.submit([mark('a')], '--container', local.mkdir('image'));
  expect([stderr.includes('needs apptainer or singularity'), local.trace()]).toEqual([true, []]);
});

test('an exit 0 is no success when the program had SIGTERM a moment before its worker', async ({ slurm }) => {
  slurm.write('count', COUNTER, 0o755);
  await slurm.submit(
    ['echo $$ > pid; exec ./count 6000 a >> trace'],
    '--walltime',
    10,
    '--checkpoint',
    'USR1@60',
  );
  await slurm.until(() => slurm.exists('a.started'));
  process.kill(Number(slurm.read('pid')), 'SIGTERM');
  await slurm.until(() => slurm.trace().length > 0);
  process.kill(slurm.workerOf(1), 'SIGTERM');
  expect((await slurm.json('wait')).state).not.toBe('succeeded');
});
