import { statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import {
  allocate,
  gated,
  mark,
  marks,
  names,
  needsHost,
  statesOf,
  test,
  times,
} from '../support/workspace.js';

describe('a local run', () => {
  test('logs each command, blocks what follows a failure, and ends by showing it', async ({ local }) => {
    const { exitCode, stdout, stderr } = await local.submit([
      mark('a'),
      'echo out; echo err >&2; exit 3',
      mark('b'),
      'wait',
      mark('c'),
    ]);
    const status = await local.status();
    expect([exitCode, stdout, local.trace().sort()]).toEqual([1, '', ['a', 'b']]);
    expect(status).toMatchObject({ state: 'failed', counts: { succeeded: 2, failed: 1, blocked: 1 } });
    expect(stderr).toMatch(
      /cmds\.in:2: exit 3.*\n {2}\$ echo out.*\n {2}\| out\n {2}\| err\n {2}log: logs\/\S+CMD_2/,
    );
    expect(stderr).not.toContain('\x1b');
    expect(local.read(status.commands[1].attempts[0].log)).toMatch(
      /^Starting job 2 at \d{4}\S+ on \S+\necho out.*\n-+\nout\nerr\n\n-+\nFinishing job 2 with ExitCode 3\nDuration/,
    );
    expect(local.read('logs/latest/logs/0000/MAIN_001_job.1.log')).toContain(
      'Finishing job 2 with ExitCode 3',
    );
  });

  test('tells exit codes from signals, and survives whatever a command does', async ({ local }) => {
    const cases = {
      'exit 137': 137,
      'exit 143': 143,
      'kill -9 $$': 'SIGKILL',
      'kill $$': 'SIGTERM',
      'kill -INT $$': 'SIGINT',
      'kill -PIPE $$': 'SIGPIPE',
      'kill 0': 'SIGTERM',
      absent: 127,
      'kill -9 $PPID': null,
      'exec >&-; return': 2,
      'set -e; cd /; false': 1,
      '(sleep 0.2; kill -CONT $$) & kill -STOP $$': 0,
      true: 0,
    };
    const { stdout } = await local.submit(Object.keys(cases), '--procs', 1, '--json');
    expect(
      JSON.parse(stdout).commands.map(({ attempts: [first] }) => first.signal ?? first.exit_code),
    ).toEqual(Object.values(cases));
  });

  test.for([
    ['SHELLOPTS', 'errexit:nounset:verbose:xtrace'],
    ['SHELLOPTS', 'histexpand:history:monitor:noclobber'],
    ['SHELLOPTS', 'posix'],
    ['POSIXLY_CORRECT', '1'],
  ])('tells them apart with %s=%s exported too', async ([name, value], { local }) => {
    local.env[name] = value;
    const lines = ['echo "$(echo unexpected)"', 'exit 137', 'kill -9 $$', 'kill $$', 'false'];
    const { commands } = JSON.parse((await local.submit(lines, '--procs', 1, '--json')).stdout);
    expect(commands.map(({ attempts: [first] }) => first.signal ?? first.exit_code)).toEqual([
      0,
      137,
      'SIGKILL',
      'SIGTERM',
      1,
    ]);
  });

  test.for([
    ['SHELLOPTS', 'errexit:nounset:pipefail'],
    ['BASH_ENV', "./it's strict"],
  ])('fails what a strict %s would fail under bash -c', async ([name, value], { local }) => {
    local.write("it's strict", 'set -euo pipefail\n');
    local.env[name] = value;
    const lines = ['false; true', 'false | true', 'test -z "$unset"', '[[ ! -o monitor ]]', 'true'];
    for (const options of [[], ['--log_timestamps']]) {
      const { commands } = JSON.parse((await local.submit(lines, '--json', ...options)).stdout);
      expect(commands.map(({ state }) => state)).toEqual([...times(3, 'failed'), ...times(2, 'succeeded')]);
    }
  });

  test('gives the healthcheck the exported SHELLOPTS and BASH_ENV too', async ({ local }) => {
    local.write('profile', 'healthy() { true; }\n');
    Object.assign(local.env, { SHELLOPTS: 'errexit', BASH_ENV: './profile' });
    await local.submit([mark('sick')], '--healthcheck', 'false; true');
    await local.submit([mark('well')], '--healthcheck', 'healthy');
    expect(local.trace()).toEqual(['well']);
  });

  test('applies SHELLOPTS and BASH_ENV to the command alone, not to what wraps it', async ({ local }) => {
    local.write('profile', 'echo banner >&2\n');
    Object.assign(local.env, { SHELLOPTS: 'xtrace', BASH_ENV: './profile' });
    const { commands } = JSON.parse((await local.submit([': hi'], '--json', '--show_processid')).stdout);
    expect(local.read(commands[0].attempts[0].log).split(/\n-{40}\n/)[1]).toMatch(
      /^PID: \d+ \+ echo banner\nPID: \d+ banner\nPID: \d+ \+ : hi\n$/,
    );
  });

  test('keeps the prefixed output of a command that is silent for longer than TMOUT', async ({ local }) => {
    local.env.TMOUT = '0.01';
    const { stdout } = await local.submit(['sleep 0.2; (seq 7 7); true'], '--json', '--show_processid');
    expect(local.read(JSON.parse(stdout).commands[0].attempts[0].log)).toMatch(/^PID: \d+ 7$/m);
  });

  test('lets a command outlast TMOUT where sh is bash', async ({ local, skip }) => {
    needsHost(skip);
    local.write('cmds.in', [`sleep 1.5; ${mark('a')}`]);
    const script = 'mount --bind /bin/bash /bin/sh && TMOUT=0.1 mcerunner --infile cmds.in';
    const { exitCode } = await local.exec('unshare', ['--mount', 'bash', '-c', script], { uid: 0, gid: 0 });
    expect([exitCode, local.trace()]).toEqual([0, ['a']]);
  });

  test('runs a long command, and one that names /dev/stderr, whatever cat means to the user', async ({
    local,
  }) => {
    local.env['BASH_FUNC_cat%%'] = '() { :; }';
    const lines = [`: $0 ${'x'.repeat(200_000)}; exit 3`, 'seq 7 7 > /dev/stderr'];
    const [long, short] = JSON.parse((await local.submit(lines, '--json')).stdout).commands;
    expect(long.attempts[0].exit_code).toBe(3);
    expect(local.read(short.attempts[0].log)).toMatch(/^7$/m);
  });

  test('loads a module under an exported noclobber', async ({ local }) => {
    Object.assign(local.env, { SHELLOPTS: 'noclobber', 'BASH_FUNC_module%%': '() { export TOOL=$2; }' });
    await local.submit(['echo $TOOL >> trace'], '--module', 'tool');
    expect(local.trace()).toEqual(['tool']);
  });

  test("never takes a command's text or id for its result", async ({ local }) => {
    local.write('die', '#!/bin/sh\nkill -$1 $$\n', 0o755);
    const lines = [...times(10, './die KILL > x=0::'), ...times(132, 'true'), './die TERM'];
    const { commands } = JSON.parse((await local.submit(lines, '--procs', 1, '--json')).stdout);
    expect(commands.map(({ attempts: [first] }) => first.signal ?? first.exit_code)).toEqual([
      ...times(10, 'SIGKILL'),
      ...times(132, 0),
      'SIGTERM',
    ]);
  });

  test('gives each command the same results as bash -c', async ({ local }) => {
    const commands = [
      'echo a  b',
      'echo "a  b" \\$ \'*\' # c',
      'A=1 printenv A',
      'cat',
      'echo {1..3} | rev',
      'pwd',
      'umask',
      'echo $0 $# $- $?',
      'trap -p; jobs',
      'grep SigIgn /proc/self/status',
      // Descriptor 19 is how the worker finds what a command has left behind.
      'ls /proc/self/fd | grep -vx 19',
      '! false',
      'echo to the log 2>/dev/null',
      'echo hidden >/dev/null 2>&1',
      'ls absent 2>&1 >/dev/null | cat',
      'wc -l < cmds.in',
      'echo 2 > two 3>> three',
      'echo é \\\n  z',
    ];
    const { commands: results } = JSON.parse((await local.submit(commands, '--json')).stdout);
    for (const { command, attempts } of results) {
      const { stdout } = await local.exec('bash', ['-c', command], {
        stdin: 'ignore',
        stripFinalNewline: false,
      });
      expect(local.read(attempts[0].log).split(/\n-{40}\n/)[1], command).toBe(stdout);
    }
  });

  test("applies a command's own redirections, and fails it when they are bad", async ({ local }) => {
    await local.submit(
      [
        'seq 2 > out',
        'seq 3 3 >> out',
        'ls absent > both 2>&1',
        'seq 1 > no/folder',
        'true',
        'seq 1 >',
        'true',
        'seq 1 > 2>x',
      ],
      '--procs',
      1,
      '--nosyntax_check',
    );
    const { commands } = await local.status();
    expect(commands.map(({ attempts }) => attempts[0].exit_code)).toEqual([0, 0, 2, 1, 0, 2, 0, 2]);
    expect([local.read('out'), local.read('both')]).toEqual(['1\n2\n3\n', expect.stringContaining('absent')]);
    expect(local.read(commands[3].attempts[0].log)).toContain('no/folder: No such file or directory');
  });

  test('gives each command a $$ of its own, wherever it stands in a word', async ({ local }) => {
    await local.submit(times(3, 'echo x > part_$$_out'), '--procs', 1, '--yes');
    expect(local.list('.').filter((name) => name.startsWith('part_'))).toHaveLength(3);
  });

  test('keeps commands from affecting each other', async ({ local }) => {
    await local.submit(
      [
        'cd /; export LEAK=1; f() { :; }; echo $$ > $OLDPWD/pid; umask 777',
        '! printenv LEAK && ! type f && test $$ != $(cat pid) && touch made && test -r made',
      ],
      '--procs',
      1,
    );
    expect(await local.states()).toEqual(['succeeded', 'succeeded']);
  });

  test.for([
    ['TMOUT has passed', { TMOUT: '0.001' }, 'true'],
    ['a warning has reached it in POSIX mode', { POSIXLY_CORRECT: '1' }, 'kill -USR1 $(cat idle)'],
  ])('goes on in an idle slot after %s', async ([, variables, disturbance], { local }) => {
    Object.assign(local.env, variables);
    const [name] = Object.keys(variables);
    const { exitCode } = await local.submit(
      [
        'until [ -e busy ]; do sleep 0.05; done; echo $PPID > idle',
        `touch busy; until [ -s idle ] && [ $(cat logs/latest/logs/*/CMD_1.* | grep -c ^Finishing) = 1 ]; do sleep 0.05; done; ${disturbance}; sleep 0.1`,
        'wait',
        ...times(4, `printenv ${name} >> trace`),
      ],
      '--procs',
      2,
    );
    expect([exitCode, local.trace()]).toEqual([0, times(4, variables[name])]);
  });

  test('never lets a command overwrite its log through /dev/stderr', async ({ local }) => {
    local.tool('script', 'echo one; echo two > /dev/stderr; exit 4');
    await local.submit(['echo one; echo two > /dev/stderr; exit 4', 'script']);
    const logs = (await local.status()).commands.map(({ attempts }) => local.read(attempts[0].log));
    expect(logs).toEqual(times(2, expect.stringMatching(/^Starting job .*\none\ntwo\n.*ExitCode 4/s)));
  });

  test('keeps all slots busy across batch borders', async ({ local }) => {
    const { exitCode } = await local.submit(
      [gated('slow'), ...marks(5), 'touch go'],
      '--procs',
      2,
      '--commands_per_node',
      2,
    );
    expect([exitCode, local.trace()]).toEqual([0, [...names(5), 'slow']]);
  });

  test.for([
    [['--procs', 3], 3],
    [['--max_concurrent', 2, '--procs', 3], 2],
    [['--max_concurrent', 6], 6],
  ])('with $0 runs $1 at once, in numbered slots', async ([flags, most], { local }) => {
    const command = `mkdir busy$SLURMRUNNER_SLOT && echo $SLURMRUNNER_SLOT >> trace && until [ $(wc -l < trace) -ge ${most} ]; do sleep 0.05; done; rmdir busy$SLURMRUNNER_SLOT`;
    const { exitCode } = await local.submit(
      [...times(6, command), '#HPC jobname=other', ...times(6, command)],
      ...flags,
    );
    expect([exitCode, [...new Set(local.trace())].sort()]).toEqual([0, names(most, '')]);
  });

  test('under serial stops at the first failure, across batches', async ({ local }) => {
    await local.submit(
      [...marks(3), 'false', mark('x'), '#HPC mem=1G', mark('y')],
      '--serial',
      '--commands_per_node',
      2,
    );
    expect([local.trace(), (await local.states()).slice(3)]).toEqual([
      names(3),
      ['failed:exit', 'blocked', 'blocked'],
    ]);
  });

  test('gives commands their id, their share of CPUs and their own GPUs', async ({ local }) => {
    Object.assign(local.env, { CUDA_VISIBLE_DEVICES: '0,1,2,3', ZE_AFFINITY_MASK: '0.0,0.1' });
    const line =
      'echo $SLURMRUNNER_ID $OMP_NUM_THREADS $CUDA_VISIBLE_DEVICES $ZE_AFFINITY_MASK >> trace; until [ $(wc -l < trace) -ge 2 ]; do sleep 0.05; done';
    await local.submit(
      [line, line, 'wait', '#HPC env=OMP_NUM_THREADS=7', 'echo $OMP_NUM_THREADS >> trace'],
      '--cpus_per_task',
      6,
      '--procs',
      2,
    );
    expect(local.trace().sort()).toEqual(['1 3 0,1 0.0', '2 3 2,3 0.1', '7']);
  });

  test('runs setup once for each batch, and no command if it fails', async ({ local }) => {
    const check = 'test "$A $B $(ulimit -n)" = \'$x 2 321\'';
    const { stderr } = await local.submit(
      [
        '#HPC env=A=$x',
        '#HPC setup=echo setup >> trace; export B=2; ulimit -n 321',
        ...times(3, check),
        '#HPC setup=echo no luck; false',
        mark('never'),
      ],
      '--commands_per_node',
      2,
    );
    expect([local.trace(), await local.states()]).toEqual([
      ['setup', 'setup'],
      [...times(3, 'succeeded'), 'failed:setup'],
    ]);
    expect(stderr).toContain('| no luck');
  });

  test('lets background work finish before dependants start, and says when it had to kill some', async ({
    local,
  }) => {
    const { stderr, exitCode } = await local.submit([
      'echo a > >(sleep 0.5; cat >> trace)',
      'wait',
      mark('b'),
      `sh -c 'sleep 600 &'`,
    ]);
    expect([exitCode, local.trace(), local.processes()]).toEqual([0, ['a', 'b'], []]);
    expect(stderr).toContain('cmds.in:4: warning: exit 0, but it left processes running in the background');
  });

  test('waits as well for a child that has left its session', async ({ local }) => {
    const late = `setsid -f sh -c 'sleep 1; ${mark('a')}' > /dev/null 2>&1`;
    await local.submit([late, 'wait', mark('b')]);
    expect(local.trace()).toEqual(['a', 'b']);
  });

  test('ends the whole process tree at a timeout, even a command that ignores SIGTERM or exits 0 on it', async ({
    local,
  }) => {
    await local.submit(
      [
        '(setsid sleep 600 &); sleep 600 | cat',
        'trap "" TERM; sleep 600',
        'trap "exit 0" TERM; sleep 600 & wait',
        '#TASK timeout=1h',
        'sleep 1.5',
      ],
      '--timeout',
      1,
    );
    expect([await local.states(), local.processes()]).toEqual([
      [...times(3, 'failed:timeout'), 'succeeded'],
      [],
    ]);
  });

  test.for([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ])('on $0 ends its commands, records that, and can be resumed', async ([signal, status], { local }) => {
    const running = local.submit([mark('a'), `trap 'exit 0' TERM; ${gated('b')}`, mark('c')], '--procs', 1);
    await local.until(() => local.exists('b.started'));
    running.kill(signal);
    expect((await running).exitCode).toBe(status);
    expect([await local.states(), local.processes()]).toEqual([['succeeded', 'cancelled', 'cancelled'], []]);
    local.write('go');
    expect([(await local.run('resume')).exitCode, local.trace()]).toEqual([0, ['a', 'b', 'c']]);
  });

  test.for([
    ['slurmrunner', 'failed:signal'],
    ['the worker', 'failed:lost'],
  ])('leaves no process when $0 is killed with -9', async ([victim, state], { local }) => {
    const running = local.submit([gated('a'), 'wait', mark('b')]);
    await local.until(() => local.exists('a.started'));
    process.kill(victim === 'slurmrunner' ? running.pid : local.workerOf(1), 'SIGKILL');
    await running;
    await local.until(() => local.processes().length === 0);
    expect(await local.states()).toEqual([state, 'blocked']);
  });

  test('retries in place, with a log for each attempt', async ({ local }) => {
    const { stdout } = await local.submit(
      ['echo x >> trace; test $(wc -l < trace) = 3', '#TASK retries=1', 'false'],
      '--retries',
      5,
      '--json',
    );
    const { commands } = JSON.parse(stdout);
    expect(commands.map(({ attempts }) => attempts.map((attempt) => attempt.exit_code))).toEqual([
      [1, 1, 0],
      [1, 1],
    ]);
    expect(
      new Set(
        commands.flatMap(({ attempts }) => attempts.map(({ log }) => log)).filter((log) => local.exists(log)),
      ).size,
    ).toBe(5);
  });

  test('records CPU time and the memory of the whole tree', async ({ local }) => {
    const { stdout } = await local.submit(
      [
        `${allocate(100, 2)} & ${allocate(100, 2)}; wait`,
        "perl -e '1 while (times)[0] < 0.5'",
        'wait',
        'true',
      ],
      '--json',
    );
    const [memory, cpu, quick] = JSON.parse(stdout).commands.map(({ attempts }) => attempts[0]);
    expect(memory.max_rss_bytes / 2 ** 20).toSatisfy((megabytes) => megabytes > 200 && megabytes < 260);
    expect(cpu.cpu_seconds).toBeGreaterThanOrEqual(0.49);
    expect(quick.max_rss_bytes).not.toBe(0);
  });

  test('runs commands of 1 MB, and logs all of a large output', async ({ local }) => {
    const big = 'x'.repeat(1_000_000);
    await local.submit([`echo ${big} > a`, `echo "$SLURMRUNNER_ID ${big}" > b`, 'seq 1000000']);
    const { commands } = await local.status();
    const [, logged] = local.read(commands[2].attempts[0].log).split(/\n-{40}\n/);
    expect(logged === `${names(1_000_000, '').join('\n')}\n`).toBe(true);
    expect([local.read('a').length, local.read('b').length, await local.states()]).toEqual([
      1_000_001,
      1_000_003,
      times(3, 'succeeded'),
    ]);
  });

  test('drops the logs of successes under keep_logs=failed', async ({ local }) => {
    const { stdout } = await local.submit(['true', 'false'], '--keep_logs', 'failed', '--json');
    expect(JSON.parse(stdout).commands.map(({ attempts }) => attempts[0].log)).toEqual([
      null,
      expect.stringContaining('CMD_2'),
    ]);
    expect(local.list('logs/latest/logs').filter((name) => name.includes('CMD'))).toEqual([
      '0000/CMD_2.1.log',
    ]);
  });

  test('says that a log was dropped, and still shows a failed attempt before it', async ({ local }) => {
    const flaky = 'test -e tried || { touch tried; echo not yet >&2; false; }';
    await local.submit(['true', flaky], '--keep_logs', 'failed', '--retries', 1);
    expect((await local.run('logs', '--id', 1)).stderr).toBe(
      'Command 1 has no log: keep_logs=failed dropped it.',
    );
    expect((await local.run('logs', '--id', 2)).stdout).toMatch(/^not yet$/m);
  });

  test('honours the umask, writes no environment, and shares no directory', async ({ local }) => {
    local.write('cmds.in', ['#HPC setup=true', 'true']);
    const start = () =>
      local.exec('bash', ['-c', 'umask 027; mcerunner --infile cmds.in'], { env: { SECRET: 'hunter2' } });
    await Promise.all([start(), start(), start()]);
    const files = local.list('logs').map((name) => `logs/${name}`);
    expect((await local.json('runs')).runs.map(({ state }) => state)).toEqual(times(3, 'succeeded'));
    expect(files.filter((name) => statSync(local.path(name)).mode & 0o027)).toEqual([]);
    expect(
      files.filter((name) => statSync(local.path(name)).isFile() && local.read(name).includes('hunter2')),
    ).toEqual([]);
  });

  const onTerminal = (ws, columns, env) =>
    ws.exec('script', ['-qfec', `stty cols ${columns}; parallelrunner --infile cmds.in`, 'screen'], {
      env: { TERM: 'xterm', ...env },
    });

  test('shows colour and a live line on a terminal', async ({ local }) => {
    local.write('cmds.in', [gated('a')]);
    const running = onTerminal(local, 80);
    await local.until(() => local.exists('screen') && local.read('screen').includes('\x1b[36m1 running'));
    local.write('go');
    expect((await running).exitCode).toBe(0);
  });

  test.for([
    [80, { NO_COLOR: '1' }],
    [80, { CI: 'true' }],
    [0, {}],
  ])('writes plain lines on a terminal of %i columns with %j', async ([columns, env], { local }) => {
    local.write('cmds.in', ['sleep 1']);
    const { stdout } = await onTerminal(local, columns, env);
    expect(stdout).toMatch(/^Run \S+ succeeded: 1 succeeded\s*$/m);
    expect(stdout).not.toContain('\x1b');
  });

  test('refuses an outdir that it cannot write', async ({ local }) => {
    const { exitCode, stderr } = await local.submit([mark('a')], '--outdir', '/etc/logs');
    expect(stderr).toContain('cannot write in the outdir /etc/logs: permission denied');
    expect([exitCode, local.trace()]).toEqual([2, []]);
  });

  test('reports no success when the disk fills, and finishes once there is room', async ({ local, skip }) => {
    needsHost(skip);
    local.write('cmds.in', ['cat /dev/zero > logs/filler; seq 100000; true', mark('b')]);
    local.mkdir('logs');
    const script =
      'mount -t tmpfs -o size=1m none logs; mcerunner --infile cmds.in --procs 1; echo $?; slurmrunner status --json; mount -o remount,size=9m logs; ln -sf /dev/full logs/filler; slurmrunner resume; echo $?';
    const { stdout, stderr } = await local.exec('unshare', ['--mount', 'bash', '-c', script], {
      uid: 0,
      gid: 0,
    });
    const [first, status, second] = stdout.split('\n');
    expect(stderr).toContain('no space is left on the disk');
    expect([first, statesOf(JSON.parse(status)), second, local.trace()]).toEqual([
      '1',
      ['failed:lost', 'cancelled'],
      '0',
      ['b'],
    ]);
  });
});
