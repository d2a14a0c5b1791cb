import { describe, expect } from 'vitest';
import {
  gated,
  jobIds,
  mark,
  marks,
  names,
  needsHost,
  statesOf,
  PROJECT,
  soon,
  test,
  times,
  Workspace,
} from '../support/workspace.js';

describe.concurrent('on Slurm', () => {
  test('four jobs run in order, from an odd directory, with the infile gone', async ({ skip }) => {
    needsHost(skip);
    const ws = new Workspace('it\'s 100% "odd" #1; $HOME').useSlurm();
    const submitted = await ws.submit([...marks(10), 'wait', mark('x'), 'newnode', mark('y')]);
    ws.remove('cmds.in');
    const ids = jobIds(submitted);
    const status = await ws.json('wait');
    expect(submitted.stdout).toBe(
      ids
        .map((id, index) => `Submitting job ${status.run}/00${index + 1}_job.sh\n\tWith Slurm jobid ${id}`)
        .join('\n'),
    );
    expect(ws.read('logs/004_job.sh')).toContain(`#SBATCH --dependency=afterok:${ids[0]}:${ids[1]}\n`);
    expect([status.state, ws.trace().slice(0, 10).sort(), ws.trace().slice(10).sort()]).toEqual([
      'succeeded',
      names(10).sort(),
      ['x', 'y'],
    ]);
    expect(status.commands.map(({ attempts }) => attempts[0].job)).toEqual([
      ...times(8, ids[0]),
      ids[1],
      ids[1],
      ids[2],
      ids[3],
    ]);
    expect(ws.exists('logs/latest/jobs/0000/001_job.log')).toBe(true);
    expect((await ws.exec('sbatch', ['--test-only', 'logs/001_job.sh'])).exitCode).toBe(0);
  });

  test('a failure spares its stage, blocks what follows, and leaves the queue empty', async ({ slurm }) => {
    const { exitCode, stdout } = await slurm.submit(
      ['exit 3', ...marks(9), 'wait', mark('x'), 'newnode', mark('y')],
      '--wait',
      '--json',
    );
    expect([exitCode, statesOf(JSON.parse(stdout))]).toEqual([
      1,
      ['failed:exit', ...times(9, 'succeeded'), 'blocked', 'blocked'],
    ]);
    await soon(() => slurm.queue()).toEqual([]);
    expect(slurm.trace().sort()).toEqual(names(9).sort());
  });

  test("the user's SBATCH variables and an enclosing job's do not get in the way", async ({ slurm }) => {
    Object.assign(slurm.env, {
      SBATCH_ARRAY_INX: '1-3',
      SBATCH_WAIT: '1',
      SBATCH_JOB_NAME: 'x',
      SBATCH_OUTPUT: 'x',
      SBATCH_ERROR: 'x',
      SBATCH_EXPORT: 'NONE',
      SBATCH_MEM_PER_CPU: '9',
      SBATCH_TIMELIMIT: '2',
    });
    Object.assign(slurm.env, {
      SBATCH_PARTITION: 'short',
      SLURM_JOB_ID: '9',
      SLURM_ARRAY_TASK_ID: '5',
      SLURM_NTASKS: '7',
      SRUN_CPUS_PER_TASK: '9',
      KEPT: 'kept',
    });
    const show =
      'echo $SLURM_JOB_NAME $SLURM_JOB_PARTITION $SLURM_MEM_PER_NODE $(squeue -hj $SLURM_JOB_ID -o %l) "[$SLURM_ARRAY_TASK_ID$SLURM_NTASKS]" $SRUN_CPUS_PER_TASK $OMP_NUM_THREADS $KEPT $(srun echo step) >> trace';
    slurm.flags = [];
    await slurm.submit([show], '--mem', '300M', '--walltime', 3, '--procs', 2, '--wait');
    expect([slurm.trace(), slurm.exists('x')]).toEqual([['001_job short 300 3:00 [] 4 2 kept step'], false]);
  });

  test('the job id survives banners and a cluster name', async ({ slurm }) => {
    slurm.tool(
      'sbatch',
      `echo "Welcome, 3 messages"; echo "Quota at 90%" >&2; exec ${slurm.slurmBin}/sbatch "$@"`,
    );
    const submitted = await slurm.submit([mark('a'), 'wait', mark('b')], '--clusters', 'testbed', '--wait');
    expect([submitted.exitCode, jobIds(submitted), slurm.trace()]).toEqual([
      0,
      times(2, expect.stringMatching(/^\d+$/)),
      ['a', 'b'],
    ]);
    expect(submitted.stderr.match(/Quota at 90%/g)).toHaveLength(1);
  });

  test('modules and conda work in a shell that has not defined them, and a failed load runs nothing', async ({
    slurm,
  }) => {
    slurm.write('modules/tool/1', '#%Module\nsetenv TOOL loaded\n');
    slurm.env.MODULEPATH = slurm.path('modules');
    slurm.tool(
      'conda',
      '[ "$1" = shell.bash ] && echo \'conda() { [ "$2" = bio ] && export CONDA_DEFAULT_ENV=$2; }\'',
    );
    const lines = [
      '#HPC module=tool',
      '#HPC conda_env=bio',
      'echo $TOOL $CONDA_DEFAULT_ENV >> trace',
      '#HPC conda_env=other',
      mark('x'),
      '#HPC module=absent',
      mark('y'),
    ];
    const { stderr } = await slurm.submit(lines, '--wait');
    expect([slurm.trace(), await slurm.states()]).toEqual([
      ['loaded bio'],
      ['succeeded', 'failed:setup', 'failed:setup'],
    ]);
    expect(stderr).toMatch(/module load absent failed.*Unable to locate a modulefile/s);
  });

  test.for(['slurm', 'local'])(
    "on %s, no variable of our scripts changes one of the user's",
    async (scheduler, { slurm }) => {
      const scripts = [
        'templates/start.sh',
        'templates/prologue.hbs',
        'src/worker/attempt/environment.ts',
        'src/worker/process/shell.ts',
      ];
      const words = scripts.flatMap((file) => slurm.read(`${PROJECT}/${file}`).match(/\b[a-z]+\b/g));
      const own = Object.fromEntries(words.map((word) => [word, 'mine']));
      Object.assign(slurm.env, own, { 'BASH_FUNC_module%%': '() { :; }' });
      slurm.tool('conda', 'echo "conda() { :; }"');
      await slurm.submit(
        [`node -p 'JSON.stringify(process.env)' > seen`],
        ...['--scheduler', scheduler, '--module', 'tool', '--conda_env', 'bio', '--wait'],
      );
      expect(JSON.parse(slurm.read('seen'))).toMatchObject(own);
    },
  );

  test.for(['--array', '--noarray'])(
    'a bare template under %s breaks neither order nor environment',
    async (mode, { slurm }) => {
      slurm.write('t.hbs', '#!/bin/bash\n#SBATCH --cpus-per-task=2\n{{COMMAND}}\necho done\n');
      slurm.flags = [mode, '--template_file', 't.hbs', '--env', 'A=set'];
      await slurm.submit(
        [
          'sleep 1; echo $A $SLURM_CPUS_PER_TASK >> trace',
          'wait',
          `${mark('b')}; test -e ok`,
          'wait',
          mark('c'),
        ],
        '--wait',
      );
      expect(slurm.trace()).toEqual(['set 2', 'b']);
      slurm.remove('t.hbs');
      slurm.write('ok');
      expect([(await slurm.run('resume', '--wait')).exitCode, slurm.trace().slice(2)]).toEqual([
        0,
        ['b', 'c'],
      ]);
    },
  );

  test('a job that finds no Node is a failure that says so', async ({ slurm }) => {
    slurm.write('old/node', '#!/bin/sh\necho v12.22.9\n', 0o755);
    slurm.write('t.hbs', '#!/bin/bash\nPATH=$PWD/old:$PATH\n{{COMMAND}}\n');
    const { stderr } = await slurm.submit(
      ['true'],
      '--template_file',
      't.hbs',
      '--node_path',
      '/absent/node',
      '--file_system_delay',
      1,
      '--wait',
    );
    expect(await slurm.states()).toEqual(['failed:setup']);
    expect(stderr).toContain('no Node.js 20 or later runs on');
  });

  test("a refusal shows Slurm's words, the infile's lines and what is queued; resume mends it", async ({
    slurm,
  }) => {
    const refused = await slurm.submit([mark('a'), 'wait', '#HPC partition=mian', mark('b')], '--nocheck');
    expect(refused.stderr).toMatch(
      /refused 002_job \(cmds\.in:4.*cmds\.in:3: #HPC partition=mian.*Invalid partition name.*Submitted so far: 001_job \(\d+\)/s,
    );
    expect([refused.exitCode, (await slurm.run('wait')).exitCode]).toEqual([3, 1]);
    expect([(await slurm.run('resume', '--partition', 'main', '--wait')).exitCode, slurm.trace()]).toEqual([
      0,
      ['a', 'b'],
    ]);
  });

  test('--afterok waits for an outside job, and never names one that has ended', async ({ slurm }) => {
    const outside = async (command) => (await slurm.exec('sbatch', ['--parsable', '--wrap', command])).stdout;
    const [good, bad] = [await outside(gated('outside')), await outside('false')];
    await slurm.submit([mark('inside')], '--afterok', good);
    expect(slurm.read('logs/001_job.sh')).toContain(`afterok:${good}\n`);
    await soon(async () => (await slurm.run('status')).stdout).toContain('waiting for earlier jobs');
    slurm.write('go');
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['outside', 'inside']]);
    await slurm.submit(['true'], '--afterok', good);
    expect(slurm.read('logs/001_job.sh')).not.toContain('afterok');
    const { exitCode, stderr } = await slurm.submit(['true'], '--afterok', `${bad},999999`);
    expect([exitCode, stderr]).toEqual([
      2,
      expect.stringMatching(/did not succeed.*knows no job 999999|knows no job 999999.*did not succeed/s),
    ]);
  });

  test('status marks a wait that will never end', async ({ slurm }) => {
    await slurm.submit(['true'], '--partition', 'short', '--walltime', 20, '--nocheck');
    await soon(async () => (await slurm.run('status')).stdout).toMatch(
      /over the partition's limit.*\n.*never clear/,
    );
    expect((await slurm.status()).state).toBe('pending');
  });

  test("cancel ends this run's jobs and nobody else's", async ({ slurm }) => {
    const other = jobIds(await slurm.submit([gated('other')], '--outdir', 'other'));
    await slurm.submit([gated('a'), 'wait', mark('b')], '--retry_mem', '8G');
    await slurm.until(() => slurm.exists('a.started') && slurm.exists('other.started'));
    expect(
      (await slurm.exec('slurmrunner', ['cancel'], { env: { SCANCEL_PARTITION: 'short' } })).stderr,
    ).toContain('Cancelled 3 jobs');
    expect([await slurm.queue(), await slurm.states()]).toEqual([
      [`${other[0]} RUNNING`],
      ['cancelled', 'cancelled'],
    ]);
    await slurm.run('cancel', 'other');
  });

  test('a process table is written with nobody watching', async ({ slurm }) => {
    await slurm.submit(['exit 5'], '--process_table', 'table.md');
    await soon(() => slurm.read('table.md')).toContain('| exit 5 | 5 |');
  });
});
