// Commands that call srun or mpirun, on the current Slurm and on Debian's older one.
import { describe, expect } from 'vitest';
import { linesOf, meet, useMpi } from '../support/mpi.js';
import { allocate, mark, needsHost, test, times } from '../support/workspace.js';

const SCAN = [
  ...['#TASK each=np in 1 3', '#TASK ntasks=$np', 'mpirun ./ranks > bare.$np'],
  ...['#TASK ntasks=2', 'mpirun -n 2 ./ranks > counted'],
];
const scanned = (ws) => ['bare.1', 'bare.3', 'counted'].map((file) => Number(ws.read(file)));

describe.for(['main', 'old'])('on the %s Slurm', { concurrent: true }, (cluster) => {
  const on = (ws, skip) => (needsHost(skip), Object.assign(ws.useSlurm(cluster), { flags: ['--wait'] }));

  test.for([
    ['batches', []],
    ['a pool', ['--workers', 1]],
  ])('mpirun starts the ranks of each command in %s', async ([, flags], { ws, skip }) => {
    await useMpi(on(ws, skip));
    const { exitCode, stderr } = await ws.submit(SCAN, ...flags);
    expect([exitCode, scanned(ws)], stderr).toEqual([0, [1, 3, 2]]);
  });

  test('a command with more ranks than a node has CPUs gets several nodes', async ({ ws, skip }) => {
    await useMpi(on(ws, skip));
    const line = 'mpirun ./ranks > count && srun printenv SLURMD_NODENAME SLURMRUNNER_CPUS > where';
    const { exitCode, stderr } = await ws.submit(['#TASK ntasks=3 cpus=3 mem=900M', line]);
    expect([exitCode, ws.read('count')], stderr).toEqual([0, '3\n']);
    const nodes = linesOf(ws, 'where').filter((each) => each !== '3');
    expect([nodes.length, new Set(nodes).size]).toEqual([3, 2]);
    expect((await ws.status()).commands[0].attempts[0].max_rss_bytes).toBeNull();
  });

  test('the steps of packed commands run side by side, each with its own ranks', async ({ ws, skip }) => {
    on(ws, skip).write('rank', `#!/bin/sh\n${meet(4)}; echo $SLURM_MEM_PER_NODE\n`, 0o755);
    const lines = [
      ...['#TASK ntasks=2 mem=300M', 'srun -n 2 ./rank > two'],
      ...['#TASK ntasks=1 mem=200M', 'srun ./rank > one'],
      ...['#TASK cpus=1 mem=100M', 'srun ./rank > plain'],
    ];
    await ws.submit(lines, '--workers', 1, '--cpus_per_task', 4, '--mem', '1G');
    expect(['two', 'one', 'plain'].map((file) => linesOf(ws, file))).toEqual([
      ['300', '300'],
      ['200'],
      ['100'],
    ]);
  });

  test.for([
    ['a pool', ['--workers', 1, '--cpus_per_task', 4, '--command_cpus', 1]],
    ['procs', ['--procs', 2, '--command_cpus', 1]],
  ])('srun runs a program once under %s', async ([, flags], { ws, skip }) => {
    await on(ws, skip).submit([`srun ${mark('a')}`, `srun ${mark('b')}`], ...flags);
    expect([await ws.states(), ws.trace().sort()]).toEqual([times(2, 'succeeded'), ['a', 'b']]);
  });

  test.for([
    ['its program exits 0 on SIGTERM', 'TERM', 'srun ./program', []],
    ['that is under launcher=srun', 'TERM', 'exec ./program', ['--launcher', 'srun']],
    ["srun's messages go to a file", 'TERM', 'srun ./program 2> err', []],
    ['a pipe hides it, and its messages are lost', 'KILL', 'srun ./program 2> /dev/null | cat', []],
  ])('a cancelled step is no success when %s', async ([, signal, line, flags], { ws, skip }) => {
    const program =
      'trap "exit 0" TERM; sleep 2; echo $SLURM_JOB_ID.$SLURM_STEP_ID > step; while :; do sleep 0.1; done';
    on(ws, skip).write('program', `#!/bin/sh\n${program}\n`, 0o755);
    const run = ws.submit([line, 'wait', mark('next')], '--cpus_per_task', 1, ...flags);
    await ws.until(() => ws.exists('step') && ws.read('step'));
    await ws.exec('scancel', [`--signal=${signal}`, ws.read('step').trim()]);
    await run;
    expect([await ws.states(), ws.trace()]).toEqual([['failed:signal', 'blocked'], []]);
  });

  test('a step that is killed for memory fails its pipe', async ({ ws, skip }) => {
    await on(ws, skip).submit([`srun --mem=100M ${allocate(300, 20)} | cat > out`], '-c', 1, '--mem', '1G');
    expect(await ws.states()).toEqual(['failed:out_of_memory']);
  });
});

describe.concurrent('a command that calls srun or mpirun', () => {
  test('has its ranks on this machine too, unpinned', async ({ local, skip }) => {
    needsHost(skip);
    await useMpi(local);
    const cores = 'grep Cpus_allowed_list /proc/self/status';
    const lines = [...SCAN, '#TASK ntasks=1', `mpirun ${cores} > of-rank; ${cores} > of-command`];
    await local.submit(lines, '--cpus_per_task', 4);
    expect([scanned(local), local.read('of-rank')]).toEqual([[1, 3, 2], local.read('of-command')]);
  });

  // Debian's current Slurm is built without PMIx.
  test('starts an MPI program with srun, on one node and on two', async ({ old }) => {
    await useMpi(old);
    old.flags = ['--workers', 2, '--wait'];
    const line = 'srun --mpi=pmix ./ranks > on.$cpus';
    const { stderr } = await old.submit(['#TASK each=cpus in 1 5', '#TASK ntasks=2 cpus=$cpus', line]);
    expect([old.read('on.1'), old.read('on.5')], stderr).toEqual(['2\n', '2\n']);
  });

  test('runs again when its ranks change', async ({ local }) => {
    const update = async (ranks) => {
      local.write('cmds.in', [`#TASK ntasks=${ranks}`, 'echo $SLURMRUNNER_NTASKS > out']);
      await local.run('update', 'cmds.in', '--local', '--cpus_per_task', 4);
      return local.read('out');
    };
    expect([await update(2), await update(3)]).toEqual(['2\n', '3\n']);
  });

  test('runs again when the tasks of its job change, unlike its neighbour', async ({ slurm }) => {
    const update = async (tasks) => {
      slurm.write('cmds.in', [`#HPC ntasks=${tasks}`, 'srun echo rank > out', 'date +%N > plain']);
      await slurm.run('update', 'cmds.in', '--wait');
      return [linesOf(slurm, 'out').length, slurm.read('plain')];
    };
    const [, plain] = await update(2);
    expect(await update(3)).toEqual([3, plain]);
  });

  test('runs beside its neighbours when no command states a need', async ({ slurm }) => {
    slurm.write('rank', `#!/bin/sh\n${meet(2)}\n`, 0o755);
    await slurm.submit(times(2, 'srun ./rank'), '--cpus_per_task', 2, '--mem', '300M', '--wait');
    expect([await slurm.states(), linesOf(slurm, 'met').length]).toEqual([times(2, 'succeeded'), 2]);
  });

  test('is told when nothing starts its ranks', async ({ ws }) => {
    const { stderr } = await ws.submit(['#TASK ntasks=2', './sim'], '--nosubmit', '--strict');
    expect(stderr).toContain('cmds.in:2: this command has ranks, but no srun or mpirun');
  });

  test('runs a program once beside a command that needs several nodes', async ({ slurm }) => {
    slurm.flags = ['--commands_per_node', 4, '--wait'];
    await slurm.submit(['#TASK ntasks=2 cpus=5', `srun ${mark('rank')}`, `srun ${mark('once')}`]);
    expect(slurm.trace().sort()).toEqual(['once', 'rank', 'rank']);
  });

  test("keeps its stage's memory and GPUs on several nodes", async ({ small }) => {
    small.flags = ['--nosubmit'];
    await small.submit(['#HPC mem=2G gpus=2', '#TASK ntasks=12', 'srun ./sim']);
    expect(
      small
        .read('logs/latest/001_job.sh')
        .match(/--(nodes|mem|gpus)=\S+/g)
        .sort(),
    ).toEqual(['--gpus=2', '--mem=2G', '--nodes=2']);
  });

  test('is not failed for its own words about memory', async ({ slurm }) => {
    await slurm.submit(
      ['srun echo "[2027-01-01T12:00:01.000] error: out of memory, halving the batch"'],
      '--wait',
    );
    expect(await slurm.states()).toEqual(['succeeded']);
  });

  test('gets more nodes when a retry needs more memory than one has', async ({ slurm }) => {
    const kill = 'echo "srun: error: n1: task 0: Out Of Memory"; exit 1';
    slurm.flags = ['--retry_mem', '17G', '--wait'];
    await slurm.submit([
      '#TASK ntasks=2 mem=1G',
      `mkdir tried && { ${kill}; }; srun printenv SLURMD_NODENAME > trace`,
    ]);
    expect([await slurm.states(), new Set(slurm.trace()).size]).toEqual([['succeeded'], 2]);
  });

  test('may end a step of its own', async ({ slurm }) => {
    const monitor = "srun sh -c 'sleep 1; touch up; sleep 100' & until [ -e up ]; do sleep 0.1; done";
    await slurm.submit([`${monitor}; kill $!; wait; true`], '--wait');
    expect(await slurm.states()).toEqual(['succeeded']);
  });

  test('is not judged by the messages of an earlier attempt in the same file', async ({ small }) => {
    small.write('err', 'srun: forcing job termination\n');
    small.write(
      'program',
      `#!/bin/sh\ntrap "exit 0" TERM; sleep 2; scancel -s TERM $SLURM_JOB_ID.$SLURM_STEP_ID; while :; do sleep 0.1; done\n`,
      0o755,
    );
    await small.submit(['srun ./program 2>> err'], '--wait');
    expect(await small.states()).toEqual(['failed:signal']);
  });

  test('is pointed to ntasks when it has too few', async ({ slurm }) => {
    slurm.flags = ['--wait'];
    const { stderr } = await slurm.submit(['#TASK each=i in 1 2', '#TASK cpus=2', 'mpirun -np 2 true']);
    expect(stderr).toContain('2 failed: There are not enough slots available');
    expect(stderr).toContain('write #TASK ntasks=N');
  });

  test('has the memory of its step measured', async ({ slurm }) => {
    await slurm.submit([`srun ${allocate(150, 3)}`], '--mem', '1G', '--wait');
    const { stdout } = await slurm.run('report');
    expect(Number(/command_mem=(\d+)M/.exec(stdout)[1])).toBeGreaterThan(150);
  });

  test('has all the tasks of a job that asks for them, one command at a time', async ({ slurm }) => {
    slurm.flags = [];
    const line = 'mkdir busy && srun printenv SLURM_CPUS_ON_NODE >> trace && rmdir busy';
    const lines = ['#HPC nodes_count=2 ntasks_per_node=3', line, line];
    const sized = [...lines, '#HPC commands_per_node=4 command_mem=100M', line, line];
    const { stdout } = await slurm.submit(sized, '--nosubmit', '--check');
    expect(stdout.match(/2 nodes \d+ CPUs in 6 tasks/g)).toEqual(times(2, '2 nodes 6 CPUs in 6 tasks'));
    await slurm.submit(lines, '--wait');
    expect([await slurm.states(), slurm.trace()]).toEqual([times(2, 'succeeded'), times(12, '3')]);
  });

  test('gets only its own GPUs in its step', async ({ small }) => {
    small.write('rank', `#!/bin/sh\n${meet(3)}; echo "[$CUDA_VISIBLE_DEVICES]" >> trace\n`, 0o755);
    small.flags = ['--workers', 1, '--cpus_per_task', 3, '--gpus', 2, '--wait'];
    await small.submit([1, 1, 0].flatMap((gpus) => [`#TASK ntasks=1 gpus=${gpus}`, 'srun ./rank']));
    expect(small.trace().sort()).toEqual(['[0]', '[1]', '[]']);
  });

  test.for([
    [['#TASK ntasks=40'], [], 'with 40 ranks, needs a job of nodes_count=5, but main can give 4'],
    [['#HPC nodes_count=2', '#TASK ntasks=20'], [], '20 ranks need 3 nodes, but nodes_count is 2'],
    [['#HPC ntasks=4', '#TASK ntasks=2'], [], 'the setting ntasks gives it those of a whole job'],
    [
      ['#HPC cpus_per_task=4', '#TASK ntasks=3 cpus=2'],
      [],
      'needs 6 CPUs, but cpus_per_task gives its job 4',
    ],
    [['#TASK ntasks=2'], ['--scheduler', 'sge', '--nocheck'], 'not on Grid Engine'],
    [['#TASK ntasks=2'], ['--scheduler', 'pbs', '--pbs_flavor', 'openpbs', '--nocheck'], 'not on PBS'],
  ])('is refused under %j %j', async ([directives, flags, words], { slurm }) => {
    slurm.flags = ['--nosubmit', '--check'];
    const { exitCode, stderr } = await slurm.submit([...directives, 'srun ./sim'], ...flags);
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining(words)]);
    expect(stderr).toContain(`cmds.in:${directives.length + 1}`);
  });
});
