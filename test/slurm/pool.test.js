// workers=N on the real Slurm. Unless a test waits on purpose, nobody watches the run.
import { describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import { gates, jobsOf, pool, poolOf, started } from '../support/pools.js';
import { gated, jobIds, mark, marks, names, soon, statesOf, test, times } from '../support/workspace.js';

describe.for(['Slurm', 'Grid Engine', 'OpenPBS', 'Torque'])(
  'a pool on %s',
  { concurrent: true },
  (backend) => {
    test('runs each command once, in order of the stages, and resumes what failed', async ({ ws, skip }) => {
      BACKENDS[backend](ws, skip);
      const lines = [
        ...marks(30),
        'test -e fixed',
        'wait',
        mark('pooled'),
        'wait',
        '#HPC workers=0',
        mark('batch'),
      ];
      await ws.submit(lines, ...pool(3));
      const failed = await ws.unattendedEnd();
      expect([failed.counts, ws.trace().sort()]).toEqual([
        { succeeded: 30, failed: 1, blocked: 2 },
        names(30).sort(),
      ]);
      ws.write('fixed');
      await ws.run('resume');
      expect([(await ws.unattendedEnd()).state, ws.trace().slice(30)]).toEqual([
        'succeeded',
        ['pooled', 'batch'],
      ]);
    });
  },
);

describe.concurrent('a pool', () => {
  test('takes a chain of six stages through one set of jobs', async ({ slurm }) => {
    const lines = names(6, 's').flatMap((stage) => [
      `#HPC env=STAGE=${stage}`,
      ...times(4, `sleep 0.3; ${mark('$STAGE')}`),
      'wait',
    ]);
    const [id, ...others] = jobIds(await slurm.submit(lines, ...pool(2)));
    const status = await slurm.unattendedEnd();
    expect(slurm.trace()).toEqual(names(6, 's').flatMap((stage) => times(4, stage)));
    expect([others, [...jobsOf(status)].filter((job) => !job.startsWith(`${id}_`))]).toEqual([[], []]);
    await soon(() => slurm.queue()).toEqual([]);
    expect((await slurm.run('status')).stdout).toMatch(
      /Workers of job: 0 running, 0 pending, 2 gone; \d+% of slot time used/,
    );
  });

  test('lets each tagged sample flow on, and blocks only the one that failed', async ({ slurm }) => {
    const step = (tag, text) => [`#TASK tags=${tag}`, text];
    const lines = [
      ...['#HPC jobname=one', ...step('a', gated('a1')), ...step('b', mark('b1')), ...step('c', 'false')],
      ...['#HPC jobname=two deps=one', ...['a', 'b', 'c'].flatMap((tag) => step(tag, mark(`${tag}2`)))],
    ];
    await slurm.submit(lines, ...pool(2));
    await soon(() => slurm.trace()).toEqual(['b1', 'b2']);
    slurm.write('go');
    expect(statesOf(await slurm.unattendedEnd())).toEqual([
      'succeeded',
      'succeeded',
      'failed:exit',
      'succeeded',
      'succeeded',
      'blocked',
    ]);
  });

  test('follows batches, and is followed by a pool with other resources', async ({ slurm }) => {
    const lines = [
      mark('a'),
      'wait',
      '#HPC workers=2',
      mark('b'),
      'wait',
      '#HPC mem=500M',
      'echo $SLURM_MEM_PER_NODE >> trace',
    ];
    await slurm.submit(lines, '--procs', 1);
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', '500']]);
  });

  test('keeps the order of serial commands', async ({ slurm }) => {
    await slurm.submit([...marks(12), 'false', mark('never')], ...pool(2, '--serial', '--wait'));
    expect(slurm.trace()).toEqual(names(12));
  });

  test('lets an idle worker go, and is filled again when the barrier opens', async ({ slurm }) => {
    const lines = [gated('first'), 'wait', ...names(3).map((name) => gated(name, 'go2'))];
    await slurm.submit(lines, ...pool(3, '--worker_idle', 1));
    await soon(async () => (await poolOf(slurm)).gone).toEqual(2);
    slurm.write('go');
    await soon(() => started(slurm).length).toEqual(4);
    slurm.write('go2');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
  });

  test('cancels the workers that are still pending when the queue is done', async ({ slurm }) => {
    const [id] = jobIds(
      await slurm.submit(
        [...marks(6), 'wait', '#HPC workers=0 scheduler_args=--nice=0', gated('last')],
        ...pool(3, '--scheduler_args=--hold'),
      ),
    );
    const followUp = (await slurm.queue()).map((row) => row.split(' ')[0]).find((job) => !job.startsWith(id));
    await slurm.exec('scontrol', ['release', `${id}_0,${followUp}`]);
    await slurm.until(() => slurm.exists('last.started'));
    await soon(async () => (await slurm.queue()).filter((row) => row.startsWith(`${id}_`))).toEqual([]);
    slurm.write('go');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
  });

  test('gives back what it claimed when the commands turn slow', async ({ slurm }) => {
    await slurm.submit([...times(200, 'true'), ...gates(2), ...times(200, mark('quick'))], ...pool(3));
    await soon(() => [started(slurm).length, slurm.trace().length]).toEqual([2, 200]);
    slurm.write('go');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
  });

  test('is only smaller under a submit quota', async ({ slurm }) => {
    slurm.tool(
      'sbatch',
      `if [[ $* =~ --array=0-([2-9]) ]]; then echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1; fi; exec ${slurm.slurmBin}/sbatch "$@"`,
    );
    const { exitCode } = await slurm.submit(marks(20), ...pool(8));
    expect([exitCode, (await slurm.unattendedEnd()).state, slurm.trace().length]).toEqual([
      0,
      'succeeded',
      20,
    ]);
  });
});

describe.concurrent('the stages of a pool', () => {
  test('have their teardown before the next setup', async ({ slurm }) => {
    const stage = (name) => [`#HPC setup=echo ${name} > ref`, '#HPC teardown=cat ref >> trace', 'true'];
    await slurm.submit([...stage('a'), 'wait', ...stage('b')], ...pool(1));
    await soon(() => slurm.trace().length).toEqual(2);
    expect(slurm.trace()).toEqual(['a', 'b']);
  });

  test.for(['test $s = 1', `[ $s = 1 ] || { until [ -e go ]; do sleep 0.1; done; false; }`])(
    'keep no worker waiting for a sample that has failed in another pool: %s',
    async (first, { slurm }) => {
      const each = '#TASK each=s in 2 1';
      const lines = ['#HPC jobname=a', each, first, '#HPC jobname=b deps=a mem=600M', each, 'touch go; : $s'];
      await slurm.submit(lines, ...pool(2, '--worker_idle', 3600));
      expect((await slurm.unattendedEnd()).counts).toEqual({ succeeded: 2, failed: 1, blocked: 1 });
      await soon(() => slurm.queue()).toEqual([]);
    },
  );

  test('have setup run again after a wait, and once for samples that flow on', async ({ slurm }) => {
    const each = (name, deps) => [`#HPC jobname=${name} deps=${deps}`, '#TASK each=s in 1 2 3', ': $s'];
    const lines = [
      `#HPC setup=${mark('"setup$(cat n)"')}`,
      'echo 5 > n',
      'wait',
      ...[each('a', ''), each('b', 'a'), each('c', 'b')].flat(),
    ];
    slurm.write('n', '0');
    await slurm.submit(lines, ...pool(1, '--wait'));
    expect(slurm.trace()).toEqual(['setup0', ...times(3, 'setup5')]);
  });

  test('have no teardown while a sample is still on its way', async ({ slurm }) => {
    const each = (name, deps, text) => [`#HPC jobname=${name} deps=${deps}`, '#TASK each=s in 1 2', text];
    const lines = [
      ...['#HPC setup=mkdir -p w', '#HPC teardown=rm -rf w'],
      ...each('a', '', 'touch w/$s'),
      ...each('b', 'a', `until [ -e go ] || [ $s = 1 -a -e b2 ]; do touch b$s; sleep 0.1; done; cat w/$s`),
      ...each('c', 'b', 'touch go; : $s'),
    ];
    expect((await slurm.submit(lines, ...pool(1, '--procs', 2, '--wait'))).exitCode).toBe(0);
  });

  test('get no advice on time under a checkpoint', async ({ slurm }) => {
    await slurm.submit(['sleep 1.2'], ...pool(1, '--checkpoint', 'USR1@600', '--walltime', 60, '--wait'));
    const [{ advice }] = (await slurm.json('report')).stages;
    expect(advice).toEqual(['#HPC command_cpus=1', '#HPC command_mem=50M']);
  });

  test('keep to max_concurrent together with other pools and batches', async ({ slurm }) => {
    const busy = 'echo + >> trace; sleep 2; echo - >> trace';
    const lines = [busy, '#HPC mem=600M', busy, '#HPC workers=0', busy];
    await slurm.submit(lines, ...pool(1, '--max_concurrent', 1));
    expect([(await slurm.unattendedEnd()).state, slurm.trace().join('')]).toEqual(['succeeded', '+-+-+-']);
  });

  test('run a command once that was claimed when another pool aborted the run', async ({ slurm }) => {
    const lines = [
      '#TASK failure_action=abort_group',
      'until [ -e setup.started ]; do sleep 0.1; done; test -e fixed',
      '#HPC mem=600M',
      `#HPC setup=${gated('setup')}`,
      mark('a'),
    ];
    await slurm.submit(lines, ...pool(1));
    await soon(() => slurm.states()).toEqual(['failed:exit', 'cancelled']);
    slurm.write('fixed');
    await slurm.run('resume');
    slurm.write('go');
    await slurm.unattendedEnd();
    await soon(() => slurm.queue()).toEqual([]);
    expect([await slurm.states(), slurm.trace()]).toEqual([times(2, 'succeeded'), ['setup', 'a']]);
  });

  test('are reported in every format', async ({ slurm }) => {
    await slurm.submit([mark('a'), 'wait', '#HPC mem=600M', 'false'], ...pool(1, '--wait'));
    const outputs = ['html', 'tsv', 'xml', 'json'].flatMap((kind) => ['--output', `r.${kind}`]);
    expect((await slurm.run('report', ...outputs)).exitCode).toBe(0);
    expect(slurm.read('r.html').match(/_job waited/g)).toHaveLength(2);
  });

  test('say how to run them, when the script of a dry run is started by hand', async ({ slurm }) => {
    const { jobs } = await slurm.plan([mark('a')], ...pool(1));
    expect((await slurm.exec('bash', [jobs[0].script])).stderr).toContain('To run it: slurmrunner resume');
    expect((await slurm.status()).state).toBe('planned');
  });

  test('can be shown as an edit would leave them', async ({ slurm }) => {
    await slurm.submit([mark('a'), 'false'], ...pool(1, '--wait'));
    slurm.write('cmds.in', [mark('a'), 'true']);
    const { jobs } = await slurm.json('resume', '--infile', 'cmds.in', '--nosubmit');
    expect([jobs.map(({ commands }) => commands), await slurm.states()]).toEqual([
      [1],
      ['succeeded', 'failed:exit'],
    ]);
  });
});

describe.concurrent('resume --workers', () => {
  test('0 runs the rest of a live pool as batches', async ({ slurm }) => {
    await slurm.submit([gated('a'), 'wait', ...marks(3)], ...pool(1));
    await slurm.until(() => slurm.exists('a.started'));
    await slurm.run('resume', '--workers', 0);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', ...names(3)]]);
  });

  test('makes a live pool larger and smaller', async ({ slurm }) => {
    await slurm.submit([...gates(3), ...names(4, 'd').map((name) => gated(name, 'go2'))], ...pool(1));
    await soon(() => started(slurm).length).toEqual(1);
    await slurm.run('resume', '--workers', 3);
    await soon(() => started(slurm).length).toEqual(3);
    await slurm.run('resume', '--workers', 1);
    await soon(
      () => slurm.list('logs/latest/plan/1/pools').filter((name) => name.includes('dismissed')).length,
    ).toEqual(2);
    slurm.write('go');
    await soon(() => poolOf(slurm)).toEqual(expect.objectContaining({ running: 1, pending: 0, gone: 2 }));
    slurm.write('go2');
    expect([(await slurm.unattendedEnd()).state, slurm.trace().length]).toEqual(['succeeded', 7]);
  });

  test('runs the rest of a run of batches as a pool, which an old job leaves alone', async ({ slurm }) => {
    const first = await slurm.submit([mark('a'), 'test -e fixed', 'wait', mark('b')], '--wait');
    const format = () => JSON.parse(slurm.read('logs/latest/run.json')).format;
    expect(format()).toBe(4);
    slurm.write(
      'logs/latest/run.json',
      slurm.read('logs/latest/run.json').replace('"format": 4', '"format": 1'),
    );
    slurm.write('fixed');
    expect([(await slurm.run('resume', '--workers', 2, '--wait')).exitCode, format()]).toEqual([0, 2]);
    await slurm.exec('bash', [/Submitting job (.*002_job.sh)/.exec(first.stdout)[1]]);
    expect(slurm.trace()).toEqual(['a', 'b']);
  });
});

describe.concurrent('keep_logs=packed', () => {
  test.for([[pool(2)], [[]], [['--local']]])(
    'keeps few files, and logs reads them as before: %j',
    async ([flags], { slurm }) => {
      const lines = [...names(39).map((name) => `echo early; echo ${name}`), 'echo bad; false'];
      await slurm.submit(lines, '--keep_logs', 'packed', '--wait', ...flags);
      expect(slurm.list('logs/latest/logs').filter((name) => name.includes('CMD_'))).toEqual([
        '0000/CMD_40.1.log',
      ]);
      expect((await slurm.run('logs', '--id', 17)).stdout).toMatch(
        /^==>.*\nStarting job 17 .*\n.*\n-+\nearly\nc17\n\n-+\nFinishing job 17 .*\n.*$/,
      );
      expect((await slurm.run('logs', '--id', 18, '--tail', 1)).stdout).toMatch(/<==\nc18\n/);
      const [{ log, log_range }] = (await slurm.status()).commands[4].attempts;
      expect(slurm.read(log).slice(...log_range)).toMatch(/^Starting job 5 .*\nc5\n.*Duration: [^\n]*\n$/s);
      expect((await slurm.run('report')).exitCode).toBe(0);
    },
  );
});

describe.concurrent('a plan', () => {
  test('shows the workers, and says what does nothing with them', async ({ ws }) => {
    const { stdout, stderr } = await ws.submit(
      ['#HPC workers=3 commands_per_node=2', ...marks(50), 'newnode', 'true'],
      '--nosubmit',
    );
    expect(stdout).toMatch(/001_job \(3 workers\) +51/);
    expect(stderr).toMatch(/commands_per_node does nothing.*newnode does nothing/s);
  });

  test('suggests workers for many batches, and a report does for short ones', async ({ slurm }) => {
    expect((await slurm.submit(marks(900), '--nosubmit')).stdout).toContain('--workers');
    await slurm.submit(marks(11), '--commands_per_node', 1, '--wait');
    expect((await slurm.run('report')).stdout).toContain('its batches were short, so try workers=2');
  });
});

test('a run of format 2 from the fixtures opens, with its packed logs, and resumes', async ({ slurm }) => {
  slurm.copy('fixtures/format-2', 'old');
  expect(statesOf(await slurm.json('status', 'old'))).toEqual([
    'succeeded',
    'failed:exit',
    'succeeded',
    'blocked',
  ]);
  expect((await slurm.run('logs', 'old', '--id', 3)).stdout).toContain('\nthree\n');
  slurm.env.MENDED = '1';
  const { state, commands } = await slurm.json('resume', 'old', '--wait');
  expect([state, commands.map(({ attempts }) => attempts.length)]).toEqual(['succeeded', [1, 2, 1, 1]]);
});

test('a run of format 3 from the fixtures opens, with its lists and invalidations, and resumes', async ({
  slurm,
}) => {
  slurm.copy('fixtures/format-3', 'old');
  const before = await slurm.json('status', 'old');
  expect([statesOf(before), before.commands[1].values]).toEqual([
    ['failed:exit', 'succeeded', 'succeeded', 'failed:exit'],
    { sample: 'a', lane: ['1', '2'] },
  ]);
  slurm.env.MENDED = '1';
  const { state, commands } = await slurm.json('resume', 'old', '--wait');
  expect([state, commands.map(({ attempts }) => attempts.length)]).toEqual(['succeeded', [3, 1, 1, 3]]);
});
