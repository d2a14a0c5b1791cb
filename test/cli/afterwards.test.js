import { describe, expect } from 'vitest';
import { gated, mark, test, times } from '../support/workspace.js';

describe('resume', () => {
  test('runs a dry run, then only what did not succeed, then nothing', async ({ local }) => {
    await local.submit([mark('a'), `test -e ok && ${mark('b')}`, 'wait', mark('c')], '--nosubmit');
    expect([(await local.status()).state, (await local.run('wait')).exitCode, local.trace()]).toEqual([
      'planned',
      1,
      [],
    ]);
    expect((await local.run('resume')).exitCode).toBe(1);
    local.write('ok');
    expect((await local.json('resume', '--nosubmit')).jobs.map(({ commands }) => commands)).toEqual([1, 1]);
    expect(await local.states()).toEqual(['succeeded', 'failed:exit', 'blocked']);
    expect([
      (await local.run('resume')).exitCode,
      (await local.run('resume')).exitCode,
      local.trace(),
    ]).toEqual([0, 0, ['a', 'b', 'c']]);
  });

  test('with an edited infile keeps the successes that still hold', async ({ local }) => {
    const lines = (second, own) => [
      '#HPC jobname=x',
      mark('a'),
      second,
      '#HPC jobname=y',
      own,
      '#HPC jobname=z',
      '#HPC deps=y',
      mark('z'),
      'wait',
      mark('last'),
    ];
    await local.submit(lines('ehco b', mark('y')));
    local.remove('trace');
    local.write('new.in', ['# mended', ...lines(mark('b'), mark('y2'))]);
    const status = await local.json('resume', '--infile', 'new.in', '--procs', 1);
    expect([status.state, local.trace().sort()]).toEqual(['succeeded', ['b', 'last', 'y2', 'z']]);
    expect(status.commands[0]).toMatchObject({ line: 3, attempts: [{ exit_code: 0 }] });
    expect(local.read('logs/latest/logs/0000/CMD_2.1.log')).toContain('ehco: command not found');
  });

  test('warns of an edit that it was not given, and of a success under another environment', async ({
    local,
  }) => {
    await local.submit(['#HPC env=K=21', mark('$K'), 'false']);
    local.write('cmds.in', ['#HPC env=K=31', mark('$K'), 'true']);
    expect((await local.run('resume')).stderr).toMatch(/cmds\.in has changed.*add --infile cmds\.in/s);
    expect((await local.run('resume', '--infile', 'cmds.in')).stderr).toContain(
      'cmds.in:2: warning: 1 command succeeded under another env',
    );
    expect([(await local.run('resume')).stderr.includes('has changed'), local.trace()]).toEqual([
      false,
      ['21'],
    ]);
  });

  test("gives a command no success of its twin's", async ({ local }) => {
    await local.submit(['mkdir once', 'wait', 'mkdir once']);
    local.write('cmds.in', ['mkdir once']);
    expect((await local.run('resume', '--infile', 'cmds.in')).exitCode).toBe(1);
  });

  test('tells twins apart by their settings, when they have changed places', async ({ local }) => {
    const twin = (name) => [`#HPC jobname=${name}`, `#HPC env=S=${name}`, 'test -e $S && echo $S >> trace'];
    local.write('a');
    await local.submit([...twin('a'), ...twin('b')]);
    local.write('b');
    local.write('cmds.in', [...twin('b'), ...twin('a')]);
    expect([(await local.run('resume', '--infile', 'cmds.in')).exitCode, local.trace()]).toEqual([
      0,
      ['a', 'b'],
    ]);
  });

  test('starts nothing while the run is going', async ({ local }) => {
    const running = local.submit([gated('a')]);
    await local.until(() => local.exists('a.started'));
    expect((await local.run('resume', '--commands_per_node', 2)).stderr).toContain('Add --infile');
    expect((await local.run('wait', '--timeout', 0.2)).exitCode).toBe(124);
    const second = local.run('resume');
    local.write('go');
    expect([(await running).exitCode, (await second).exitCode, local.trace()]).toEqual([0, 0, ['a']]);
  });

  test('opens and finishes a run of format 1', async ({ ws }) => {
    ws.copy('fixtures/format-1', 'old');
    const before = await ws.json('status', 'old');
    expect(before.commands.map(({ state }) => state)).toEqual(['succeeded', 'failed', 'blocked']);
    expect(ws.read(before.commands[0].attempts[0].log)).toContain('\nfirst\n');
    ws.env.MENDED = '1';
    const after = await ws.json('resume', 'old');
    expect([after.state, after.commands.map(({ attempts }) => attempts.length)]).toEqual([
      'succeeded',
      [1, 2, 1],
    ]);
  });

  test('opens a run of format 4, with its left-out and departed commands, and updates it', async ({ ws }) => {
    ws.copy('fixtures/format-4', '.');
    expect((await ws.json('status')).counts).toEqual({ succeeded: 2, left_out: 1 });
    ws.write('sheet.csv', ['s', 'a', 'b', 'c']);
    const { state, reasons } = await ws.json('update', 'cmds.in');
    expect([state, reasons.map(({ id }) => id), ws.read('all')]).toEqual(['succeeded', [4], 'aa\nb\n']);
  });

  test('refuses a run of a newer format', async ({ ws }) => {
    ws.write('new/run.json', '{"format": 99}');
    expect(await ws.run('resume', 'new')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('Upgrade slurmrunner'),
    });
  });
});

describe('after a run', () => {
  test('status shows stages and failures, as text that a terminal will not obey', async ({ local }) => {
    await local.submit([
      '#HPC jobname=first',
      'true',
      'printf "\\033[2Jboom\\a"; false',
      'wait',
      '#HPC jobname=second',
      'true',
    ]);
    const { stdout, exitCode } = await local.run('status');
    expect(stdout).toMatch(/1 +first +#+x+ +1 succeeded, 1 failed\n +2 +second +-+ +1 blocked/);
    expect(stdout).toContain('| boom?\n');
    expect(exitCode).toBe(0);
    expect((await local.run('status', '--failed')).stdout).toMatch(/^cmds\.in:3: exit 1/);
    expect((await local.json('status', '--failed')).commands.map(({ id }) => id)).toEqual([2]);
  });

  test('logs picks commands and lines', async ({ local }) => {
    await local.submit(['echo one', 'seq 5 9; false'], '--retries', 1);
    const logs = async (...flags) => (await local.run('logs', ...flags)).stdout;
    expect((await logs()).match(/^==> command \d/gm)).toEqual(['==> command 1', '==> command 2']);
    expect((await logs('--id', 2)).match(/ExitCode 1/g)).toHaveLength(2);
    expect(await logs('--failed', '--tail', 2)).toMatch(/^==> command 2 .* <==\n8\n9\n\n-+\nFinishing/);
    expect((await local.run('logs', '--id', 3)).stderr).toContain('numbered 1 to 2');
  });

  test('logs --follow prints output as it comes, until the end', async ({ local }) => {
    const running = local.submit([`echo early; ${gated('a')}; echo late`]);
    await local.until(() => local.exists('a.started'));
    const following = local.run('logs', '--follow');
    for await (const line of following) if (line === '[1] early') local.write('go');
    expect((await following).stdout).toMatch(/\n\[1\] early\n\[1\] late\n/);
    await running;
  });

  test('cancel ends a local run from another terminal', async ({ local }) => {
    const running = local.submit([gated('a'), 'wait', mark('b')]);
    await local.until(() => local.exists('a.started'));
    expect((await local.run('cancel')).stderr).toContain('Cancelled');
    expect([(await running).exitCode, await local.states(), local.processes()]).toEqual([
      1,
      times(2, 'cancelled'),
      [],
    ]);
  });

  test('a later dry run does not hide it', async ({ local }) => {
    const { run } = JSON.parse((await local.submit(['true'], '--json')).stdout);
    await local.plan(['true']);
    expect((await local.run('cancel')).stderr).toContain(
      `slurmrunner cancel logs/${run.split('/').at(-1)}\n`,
    );
  });

  test('an unreadable run does not hide the dry run beside it', async ({ local }) => {
    const { run } = JSON.parse((await local.submit(['true'], '--json')).stdout);
    await local.exec('chmod', [0, `${run}/run.json`]);
    await local.plan(['true']);
    expect((await local.status()).state).toBe('planned');
  });

  test("resume goes on when the infile's folder cannot be read", async ({ local }) => {
    local.write('in/cmds', [mark('a')]);
    await local.run('--infile', 'in/cmds', '--local', '--nosubmit');
    await local.exec('chmod', [0, 'in']);
    const { exitCode } = await local.run('resume');
    await local.exec('chmod', [755, 'in']);
    expect([exitCode, local.trace()]).toEqual([0, ['a']]);
  });

  test('runs lists them, and the links follow the latest', async ({ local }) => {
    await local.submit(['false', 'wait', 'true']);
    await local.submit(['echo newer']);
    expect((await local.run('runs')).stdout).toMatch(/cmds\.in +failed.*\n.*cmds\.in +succeeded/);
    expect([local.read('logs/001_job.in'), local.list('logs').includes('002_job.in')]).toEqual([
      'echo newer\n',
      false,
    ]);
  });
});

test('logs stops quietly when its reader has gone', async ({ local }) => {
  await local.submit(['seq 500000']);
  const { stdout, stderr, exitCode } = await local.exec('bash', [
    '-o',
    'pipefail',
    '-c',
    'slurmrunner logs | head -1',
  ]);
  expect([stdout, stderr, exitCode]).toEqual([expect.stringContaining('==> command 1'), '', 0]);
});

describe.concurrent('a record', () => {
  test.for([
    ['local', ['--local']],
    ['in batches', []],
    ['in a pool', ['--workers', 2]],
  ])(
    'that is resumed has a command wait for an ignored failure further up, %s',
    async ([, flags], { slurm }) => {
      const first = `test -e again && sleep 2 && ${mark('a')}`;
      const lines = [
        '#TASK failure_action=ignore',
        first,
        'wait',
        mark('b'),
        'wait',
        `test -e again && ${mark('c')}`,
      ];
      await slurm.submit(lines, '--wait', '--procs', 2, ...flags);
      slurm.write('again');
      expect([(await slurm.run('resume', '--wait')).exitCode, slurm.trace()]).toEqual([0, ['b', 'a', 'c']]);
    },
  );

  test('has one end for each time that the run ended, however many saw it', async ({ local }) => {
    const ends = () => local.list('logs/latest/ends').map((name) => local.read(`logs/latest/ends/${name}`));
    await local.submit(['test -e again']);
    const [first] = ends();
    local.write('again');
    await local.run('wait');
    await local.run('resume');
    await Promise.all([local.run('wait'), local.run('wait')]);
    expect([ends()[0], ends().map((text) => JSON.parse(text).state)]).toEqual([
      first,
      ['failed', 'succeeded'],
    ]);
  });

  test.for([
    ['plan/1/batches.index', 8],
    ['plan/1/batches.jsonl', 8],
    ['ledger/pass.1.jsonl', 0],
  ])('whose %s is cut short is refused by that name', async ([file, length], { ws }) => {
    ws.copy('fixtures/format-3', 'run');
    await ws.exec('truncate', ['--size', length, `run/${file}`]);
    const { stderr, exitCode } = await ws.run('status', 'run');
    expect([exitCode, stderr]).toEqual([
      2,
      expect.stringMatching(new RegExp(`${file} is (empty or )?cut short`)),
    ]);
  });
});
