// Jobs of several nodes: a pool with a worker on each, and --here.
import { describe, expect } from 'vitest';
import { linesOf, meet, useMpi } from '../support/mpi.js';
import { gated, mark, marks, names, needsHost, soon, statesOf, test, times } from '../support/workspace.js';

const TWO_NODES = ['--workers', 1, '--nodes_count', 2];

/** Runs slurmrunner in an allocation of two nodes. */
const inAllocation = (ws, args, options = ['--cpus-per-task=1']) =>
  ws.exec('salloc', ['--quiet', '--nodes=2', ...options, 'slurmrunner', ...args]);

/** It says which node runs it, and waits for `go`. */
const held = (name) => `echo $SLURMD_NODENAME > ${name}.where; ${gated(name)}`;

describe.for(['main', 'old'])('on the %s Slurm', { concurrent: true }, (cluster) => {
  const on = (ws, skip) => (needsHost(skip), ws.useSlurm(cluster));

  test('a pool keeps a worker on each node of its job, also past a barrier', async ({ ws, skip }) => {
    const lines = [...times(2, meet(2)), 'wait', 'sleep 3', 'wait', ...times(2, meet(2, 'again'))];
    await on(ws, skip).submit(lines, ...TWO_NODES, '--worker_idle', 1, '--strict', '--wait');
    const status = await ws.status();
    expect(statesOf(status)).toEqual(times(5, 'succeeded'));
    expect(['met', 'again'].map((file) => new Set(linesOf(ws, file)).size)).toEqual([2, 2]);
    expect(status.pools[0].gone).toBe(1);
  });

  test('--here runs ranks, wide commands and plain ones, and submits nothing', async ({ ws, skip }) => {
    await useMpi(on(ws, skip));
    ws.tool('sbatch', 'touch submitted');
    ws.write('rank', `#!/bin/sh\n${meet(4)}; echo $SLURMD_NODENAME\n`, 0o755);
    ws.write('cmds.in', [
      ...['#TASK each=i in 1 2', '#TASK ntasks=2', 'echo $SLURMD_NODENAME > on.$i; srun ./rank >> on.$i'],
      ...['wait', '#TASK ntasks=3', 'mpirun ./ranks > wide', 'wait', `srun ${mark('once')}`],
    ]);
    const { exitCode, stderr } = await inAllocation(ws, ['cmds.in', '--here'], ['--cpus-per-task=2']);
    expect([exitCode, ws.read('wide'), ws.trace(), ws.exists('submitted')], stderr).toEqual([
      0,
      '3\n',
      ['once'],
      false,
    ]);
    const [first, second] = ['on.1', 'on.2'].map((file) => linesOf(ws, file));
    expect([first, second]).toEqual([times(3, first[0]), times(3, second[0])]);
    expect(first[0]).not.toBe(second[0]);
  });
});

describe.concurrent('a job of several nodes', () => {
  test('loses only the running command of a worker that dies', async ({ slurm }) => {
    const run = slurm.submit(['a', 'b'].map(held), ...TWO_NODES, '--wait');
    await slurm.until(() => slurm.exists('a.started') && slurm.exists('b.started'));
    const node = slurm.read('a.where').trim();
    const journals = slurm.list('logs/latest/plan/1/workers').filter((name) => name.endsWith('.jsonl'));
    const headers = journals.map((name) =>
      JSON.parse(linesOf(slurm, `logs/latest/plan/1/workers/${name}`)[0]),
    );
    process.kill(headers.find((header) => header.node === node).process.pid, 'SIGKILL');
    await slurm.until(() => slurm.list('logs/latest/plan/1/pools/1/lots').length > 1);
    expect((await slurm.run('status')).stdout).toContain(`goes on without its worker on ${node}`);
    slurm.write('go');
    expect((await run).exitCode).toBe(0);
    const { commands, pools } = await slurm.status();
    expect(commands.map(({ attempts }) => attempts.length)).toEqual([2, 1]);
    expect([slurm.trace().sort(), pools[0].gone]).toEqual([['a', 'b'], 1]);
  });

  test('leaves its nodes to a script that calls srun', async ({ slurm }) => {
    slurm.write('run.sh', `srun ${mark('task')}\n`);
    await slurm.submit(['bash run.sh'], ...TWO_NODES, '--strict', '--wait');
    expect([slurm.trace(), slurm.list('logs/latest/plan/1/workers')]).toEqual([
      times(2, 'task'),
      ['1-0.1.jsonl'],
    ]);
  });

  test('starts a task on each node for an srun that it could not see', async ({ slurm }) => {
    slurm.tool('inner', `srun ${mark('task')}`);
    slurm.tool('hidden', 'inner');
    await slurm.submit(['hidden', 'true'], ...TWO_NODES, '--wait');
    expect([await slurm.states(), slurm.trace()]).toEqual([times(2, 'succeeded'), times(2, 'task')]);
  });

  test('has one worker on a Slurm whose steps cannot overlap', async ({ slurm }) => {
    slurm.tool('srun', '[ "$1" = --version ] && echo slurm 21.08.8');
    await slurm.submit(marks(2), ...TWO_NODES, '--file_system_delay', 1, '--wait');
    expect([await slurm.states(), slurm.list('logs/latest/plan/1/workers')]).toEqual([
      times(2, 'succeeded'),
      ['1-0.1.jsonl'],
    ]);
  });

  test('spreads the ranks of a batch over all the nodes that it asks for', async ({ slurm }) => {
    slurm.flags = ['--nodes_count', 2, '--cpus_per_task', 2, '--wait'];
    await slurm.submit(['#TASK ntasks=2', 'srun printenv SLURMD_NODENAME > trace']);
    expect(new Set(slurm.trace()).size).toBe(2);
  });

  test('keeps to one worker when a command starts the tasks of the whole job', async ({ slurm }) => {
    const { stderr } = await slurm.submit([`srun ${mark('task')}`, 'true'], ...TWO_NODES, '--wait');
    expect(stderr).toContain('the command on line 1 starts the tasks of a whole job');
    expect([slurm.trace(), slurm.list('logs/latest/plan/1/workers')]).toEqual([
      ['task', 'task'],
      ['1-0.1.jsonl'],
    ]);
  });

  test.for([
    [['#HPC nodes_count=3', 'true'], '2 nodes of each job would be idle'],
    [['#HPC ntasks=4', 'true'], 'all but one would be idle'],
    [['#HPC nodes_count=3 workers=1', 'true'], 'can fill only 1 node'],
    [['#HPC nodes_count=3', '#TASK ntasks=2', 'srun ./sim'], 'no command has more than 2 ranks'],
    [['#HPC nodes_count=3 workers=1', 'bash run.sh'], 'a file that line 2 names calls srun or mpirun'],
    [['#HPC nodes_count=3', 'bash notes.sh'], '2 nodes of each job would be idle'],
    [['#HPC nodes_count=3', 'srun ./sim'], undefined],
    [['#HPC nodes_count=3', 'bash run.sh'], undefined],
    [['#HPC nodes_count=3', '#TASK each=d in sub', 'cd $d && ./job.sh'], undefined],
    [['#HPC nodes_count=3 launcher=srun', 'true'], undefined],
  ])('warns of what %j leaves idle', async ([lines, words], { ws }) => {
    ws.write('run.sh', 'mpirun ./sim\n');
    ws.write('sub/job.sh', 'srun ./sim\n');
    ws.write('notes.sh', '# no need for mpirun\n');
    expect((await ws.submit(lines, '--nosubmit')).stderr).toEqual(
      words ? expect.stringContaining(words) : '',
    );
  });
});

describe.concurrent('--here', () => {
  test('fills nodes of different sizes, with lists that come late', async ({ slurm }) => {
    slurm.write('cmds.in', [
      ...[
        '#HPC jobname=list',
        '#TASK out=list',
        'seq 3 > list',
        '#HPC jobname=fill deps=list',
        '#TASK each=i from list',
        `: $i; ${meet(3)}`,
      ],
      ...[
        '#HPC jobname=large deps=fill',
        '#TASK each=j in 1 2 3',
        '#TASK cpus=2',
        ': $j; echo $SLURM_CPUS_ON_NODE >> trace',
      ],
      ...['#HPC jobname=wide deps=large', '#TASK ntasks=3', 'srun echo rank > wide'],
    ]);
    const { exitCode, stderr } = await inAllocation(slurm, ['update', 'cmds.in', '--here'], ['--ntasks=3']);
    expect([exitCode, slurm.trace(), linesOf(slurm, 'wide').length], stderr).toEqual([0, times(3, '2'), 3]);
  });

  test('gives a command its share of the job that its stage sets, unless it has ranks', async ({ slurm }) => {
    const say = 'echo $SLURMRUNNER_CPUS $SLURMRUNNER_MEM_MB >> trace';
    slurm.write('cmds.in', [
      '#HPC cpus_per_task=4 procs=2 mem=600M',
      say,
      'wait',
      '#TASK ntasks=2 mem=100M',
      say,
    ]);
    const { stderr } = await inAllocation(slurm, ['cmds.in', '--here'], ['--cpus-per-task=2']);
    expect(slurm.trace(), stderr).toEqual(['2 300', '1 100']);
  });

  test('starts steps from within a step that holds all the CPUs', async ({ slurm }) => {
    slurm.write('cmds.in', ['#TASK ntasks=2', `srun ${mark('rank')}`]);
    const { stderr } = await slurm.exec('srun', ['--cpus-per-task=2', 'slurmrunner', 'cmds.in', '--here']);
    expect(slurm.trace(), stderr).toEqual(times(2, 'rank'));
  });

  test("keeps a script's srun on its own node, and has nothing to update afterwards", async ({ slurm }) => {
    slurm.write('job.sh', `${meet(2)}; echo $SLURMD_NODENAME; srun printenv SLURMD_NODENAME\n`);
    slurm.write('cmds.in', ['#TASK each=i in 1 2', 'bash job.sh > on.$i', 'wait', 'sort on.1 > sorted']);
    const update = () =>
      inAllocation(
        slurm,
        ['update', 'cmds.in', '--here', '--procs=1', '--ignore_files=met'],
        ['--cpus-per-task=2'],
      );
    await update();
    expect(['on.1', 'on.2'].map((file) => new Set(linesOf(slurm, file)).size)).toEqual([1, 1]);
    expect((await update()).stderr).toMatch(/up to date/i);
  });

  test('starts nothing that its time is too short for, and resume goes on in jobs', async ({ slurm }) => {
    slurm.write('cmds.in', [
      '#HPC jobname=long',
      '#TASK walltime=30m',
      mark('long'),
      '#HPC jobname=first',
      'sleep 6',
      '#HPC jobname=both deps=first',
      ...times(2, meet(2)),
    ]);
    const { exitCode, stderr: said } = await inAllocation(slurm, ['cmds.in', '--here'], ['--time=5']);
    expect(said).toContain('the allocation had too little time');
    expect([exitCode, await slurm.states()]).toEqual([1, ['cancelled', ...times(3, 'succeeded')]]);
    const { stderr } = await slurm.run('resume', '--wait');
    expect([await slurm.states(), slurm.trace()], stderr).toEqual([times(4, 'succeeded'), ['long']]);
  });

  test.for(['cancel', 'scancel', 'Ctrl-C'])(
    'is stopped by %s, and goes on in another allocation',
    async (how, { slurm }) => {
      slurm.write('cmds.in', [...marks(2), 'wait', `echo $SLURM_JOB_ID > job; ${gated('last')}`]);
      slurm.write(
        'job.sh',
        '#!/bin/bash\nslurmrunner cmds.in --here & echo $! > pid; wait $!; touch after\n',
      );
      await slurm.exec('sbatch', ['--nodes=2', '--output=out', 'job.sh']);
      await slurm.until(() => slurm.exists('last.started'));
      if (how === 'cancel') await slurm.run('cancel');
      else if (how === 'scancel') await slurm.exec('scancel', [slurm.read('job').trim()]);
      else process.kill(Number(slurm.read('pid')), 'SIGINT');
      await soon(() => slurm.queue()).toEqual([]);
      expect([await slurm.states(), slurm.exists('after')], slurm.read('out')).toEqual([
        ['succeeded', 'succeeded', 'cancelled'],
        how !== 'scancel',
      ]);
      slurm.write('go');
      const { exitCode, stderr } = await inAllocation(slurm, ['resume']);
      expect([exitCode, slurm.trace().sort()], stderr).toEqual([0, [...names(2), 'last']]);
    },
  );

  test.for([
    [['#TASK cpus=2', 'true'], 'the largest node of this allocation has 1 CPU'],
    [['#TASK ntasks=3', 'true'], '3 ranks do not fit in the 2 nodes'],
    [['#HPC ntasks=2', 'true'], 'write command_ntasks'],
    [['#HPC nodes_count=2', 'srun ./sim'], 'would start the 2 tasks of its job'],
  ])('refuses %j', async ([lines, words], { slurm }) => {
    slurm.write('cmds.in', lines);
    const { exitCode, stderr } = await inAllocation(slurm, ['cmds.in', '--here']);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining(words)]);
  });

  test.for([
    [{}, 'this shell is in none'],
    [{ PBS_JOBID: '1.server' }, '--here works only on Slurm'],
  ])('needs an allocation of Slurm, not %j', async ([variables, words], { ws }) => {
    Object.assign(ws.env, variables);
    const { exitCode, stderr } = await ws.submit(['true'], '--here');
    expect([exitCode, stderr, ws.exists('logs')]).toEqual([2, expect.stringContaining(words), false]);
  });
});
