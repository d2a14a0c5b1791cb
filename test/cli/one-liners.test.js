// `slurmrunner [options] -- COMMAND`, and the printing of what commands print.
import { describe, expect } from 'vitest';
import { gated, test, times } from '../support/workspace.js';

const oneLiner = (ws, args, options) => ws.exec('slurmrunner', ['--local', ...args], options);
const forEach = (ws, values, command, ...flags) =>
  oneLiner(ws, ['--each', 'x from -', ...flags, '--', command].flat(), { input: values.join('\n') });

describe.concurrent('the command after --', () => {
  test('is a line of shell if it is one word', async ({ ws }) => {
    const { stdout, exitCode } = await oneLiner(ws, ['--', 'for i in 1 2; do echo $i; done | tac\necho 3']);
    expect([stdout, exitCode]).toEqual(['2\n1\n3', 0]);
  });

  test('keeps several words exactly, also those that look like our options', async ({ ws }) => {
    const words = [
      'a  b',
      '$HOME',
      '*',
      '',
      "it's",
      '#',
      '~',
      '--json',
      '--mean-over',
      '-j',
      '--',
      'X=1',
      'a\nb',
      ';',
      'é',
    ];
    const { stdout, stderr } = await oneLiner(ws, ['--', 'printf', '<%s>', ...words]);
    expect(stdout, stderr).toBe(words.map((word) => `<${word}>`).join(''));
  });

  test('may start with variables for its program', async ({ ws }) => {
    expect((await oneLiner(ws, ['--', 'A=x y', 'printenv', 'A'])).stdout).toBe('x y');
  });

  test('is a run like any other, named after its program', async ({ ws }) => {
    const first = await forEach(ws, ['a', 'b', 'c'], 'test -e "$x" && echo "$x"');
    expect([first.exitCode, await ws.states()]).toEqual([1, times(3, 'failed:exit')]);
    expect(first.stderr).toMatch(/slurmrunner resume logs\/test-[\d-]+$/m);
    for (const name of ['a', 'c']) ws.write(name);
    expect((await ws.run('resume')).stdout).toBe('a\nc');
    ws.write('b');
    expect(await ws.run('resume')).toMatchObject({ stdout: 'b', exitCode: 0 });
    expect((await ws.run('logs', '--raw')).stdout).toBe('a\nb\nc');
  });

  test('is never advised to update, which needs an infile', async ({ ws }) => {
    ws.write('a', 'one');
    await forEach(ws, ['a', 'b'], 'cat "$x"');
    for (const name of ['a', 'b']) ws.write(name, 'three');
    const { stderr } = await ws.run('resume');
    expect([stderr, stderr.includes('update')]).toEqual([
      expect.stringContaining('give the command again'),
      false,
    ]);
  });

  test('loses a last &, so that its failure counts', async ({ ws }) => {
    expect((await oneLiner(ws, ['--', 'false &'])).exitCode).toBe(1);
  });

  test.for([
    ['seq 3 | slurmrunner --local -- wc -l', "--each 'x from -'"],
    ['slurmrunner --local -- echo ::: a b', "--each 'x in WORDS'"],
    [`printf 'sA\\nsB\\n' | slurmrunner --local --each - -- 'echo "$item"'`, 'each=NAME from FILE'],
  ])('is told how to take its list: %s', async ([script, words], { ws }) => {
    expect((await ws.exec('bash', ['-c', script])).stderr).toContain(words);
  });

  test('is submitted, and says where its output is', async ({ slurm }) => {
    const { stdout, stderr } = await slurm.run(...slurm.flags, '--wait', '--', 'echo', 'a  b');
    expect([stdout.includes('a  b'), /With Slurm jobid \d+/.test(stdout)]).toEqual([false, true]);
    const [, hint] = /For the output: slurmrunner (.*)/.exec(stderr);
    expect((await slurm.run(...hint.split(' '))).stdout).toBe('a  b');
  });

  test('is an infile if it is one file, as it always was', async ({ ws }) => {
    ws.write('job', ['A=1', 'echo $A >> trace']);
    const { stderr } = await oneLiner(ws, ['--', 'job']);
    await oneLiner(ws, ['--', 'job', 'A=2']);
    await oneLiner(ws, ['job', '--', 'A=3']);
    await oneLiner(ws, ['--', '-'], { input: 'echo 4 >> trace' });
    expect([ws.trace(), stderr]).toEqual([
      ['1', '2', '3', '4'],
      expect.stringContaining('reads job as an infile'),
    ]);
  });

  test('is no infile if it is a program, or a script with arguments', async ({ ws }) => {
    ws.write('fit', '#!/bin/sh\necho "$@"', 0o755);
    expect((await oneLiner(ws, ['--', './fit', 'lr=0.1'])).stdout).toBe('lr=0.1');
    expect((await oneLiner(ws, ['--', '/bin/pwd'])).stdout).toBe(ws.dir);
  });

  test.for([
    [['--', ''], 'the command after -- is empty'],
    [['--', '', 'x'], 'the command after -- is empty'],
    [['--', 'gone.in'], 'cannot read the infile gone.in'],
    [['--infile', 'a.in', '--', 'ls'], 'an infile or a command after --'],
    [['--', 'echo "a'], 'not complete shell'],
    [['--each', 'f in a', '--', 'rm', '$f'], 'Several words after -- are kept exactly'],
    [['--each', 'f in a', '--', 'rm', '{}'], '{} stands for nothing'],
    [['--each', 'f in a', '--', 'rm', ''], 'your own shell may have filled that in'],
    [['--each', 'f in a', '--strict', '--', 'rm'], 'the same for every value'],
    [['--each', 'n in 1 2', '--strict', '--', 'echo seed= {1..5}'], 'the same for every value'],
    [['--each', 'f from -', '--', 'rm "$f"'], 'stdin has no values'],
  ])('is refused: %j', async ([args, words], { ws }) => {
    const { stdout, stderr, exitCode } = await oneLiner(ws, args, { input: '' });
    expect([stdout, stderr, exitCode, ws.exists('logs')]).toEqual([
      '',
      expect.stringContaining(words),
      2,
      false,
    ]);
  });
});

describe.concurrent("a local one-liner's output", () => {
  // Each waits for the end of the one after it.
  const BACKWARDS =
    'echo "$x" starts; echo "$x" >&2; until [ $x = 3 -o -e $((x + 1)) ]; do sleep 0.05; done; echo "$x" ends; touch $x';

  test.for([[], ['--keep_logs', 'failed'], ['--use_gnuparallel']])(
    'is whole, in the order of the list, and has its two streams apart: %j',
    async (flags, { ws }) => {
      const { stdout, stderr } = await forEach(ws, [1, 2, 3], BACKWARDS, '-j', 3, ...flags);
      expect(stdout, stderr).toBe([1, 2, 3].map((x) => `${x} starts\n${x} ends`).join('\n'));
      expect(stderr).toMatch(/^1\n2\n3\nRun .* 3 succeeded$/);
      expect(ws.list('logs').filter((name) => name.includes('spool'))).toEqual([]);
    },
  );

  test('is exact, however large or binary', async ({ ws }) => {
    const command = 'head -c 3000000 /dev/urandom | tee "part.$x"';
    const script = `seq 3 | slurmrunner --local --each 'x from -' -- '${command}' | cat > all
      cat part.[123] | cmp - all && slurmrunner logs --raw | cmp - all`;
    expect(await ws.exec('bash', ['-c', script])).toMatchObject({ exitCode: 0 });
  });

  test('comes while the first command runs', async ({ ws }) => {
    const running = ws.exec('bash', ['-c', `slurmrunner --local -- 'echo early; ${gated('a')}' > out`]);
    await ws.until(() => ws.exists('out') && ws.read('out') === 'early\n');
    ws.write('go');
    expect((await running).exitCode).toBe(0);
  });

  test('is only that of the last attempt', async ({ ws }) => {
    const command = 'if [ -e "$x" ]; then echo "$x"; else echo half; touch "$x"; sleep 0.3; false; fi';
    expect((await forEach(ws, ['a', 'b'], command, '--retries', 1)).stdout).toBe('a\nb');
    expect((await ws.run('logs', '--raw', '--id', 2)).stdout).toBe('b');
  });

  test('may lose its reader, and every command still runs', async ({ ws }) => {
    const script = `seq 20 | slurmrunner --local --each 'x from -' -- 'seq $x 50000' | head -1; echo \${PIPESTATUS[1]}`;
    expect([(await ws.exec('bash', ['-c', script])).stdout, await ws.states()]).toEqual([
      '1\n0',
      times(20, 'succeeded'),
    ]);
  });

  test('that cannot be written is no success', async ({ ws }) => {
    const { stderr, exitCode } = await ws.exec('bash', ['-c', 'slurmrunner --local -- echo a > /dev/full']);
    expect([exitCode, stderr]).toEqual([1, expect.stringMatching(/cannot print all the output.*--raw/s)]);
  });

  test('is left to the logs under --json and --noprint_output, and an infile can ask for it', async ({
    ws,
  }) => {
    expect(JSON.parse((await oneLiner(ws, ['--json', '--', 'echo a'])).stdout).state).toBe('succeeded');
    expect((await oneLiner(ws, ['--noprint_output', '--', 'echo a'])).stdout).toBe('');
    expect((await ws.submit(['echo a', 'wait', 'echo b'], '--local', '--print_output')).stdout).toBe('a\nb');
  });
});

describe.concurrent('logs --raw', () => {
  test.for(['all', 'packed'])(
    'has no title, header or footer, with keep_logs=%s',
    async (keep, { local }) => {
      await local.submit(['printf "a\\nb\\n"', 'true', 'printf c; exit 3'], '--keep_logs', keep);
      const raw = async (...flags) =>
        (await local.exec('slurmrunner', ['logs', '--raw', ...flags], { stripFinalNewline: false })).stdout;
      expect([await raw(), await raw('--tail', 1), await raw('--failed')]).toEqual(['a\nb\nc', 'b\nc', 'c']);
    },
  );

  test('says which commands may have left a gap', async ({ local }) => {
    await local.submit(['echo a', 'echo b; false', 'wait', 'echo c'], '--keep_logs', 'failed');
    const { stdout, stderr } = await local.run('logs', '--raw');
    expect([stdout, stderr]).toEqual(['b', expect.stringMatching(/3 commands did not succeed.*1, 2/)]);
  });

  test('follows one command after another', async ({ local }) => {
    const running = local.submit([`echo a; ${gated('a')}; echo b`, 'echo c; touch c']);
    await local.until(() => local.exists('c') && local.exists('a.started'));
    const following = local.exec('bash', ['-c', 'slurmrunner logs --raw --follow > out']);
    await local.until(() => local.exists('out') && local.read('out') !== '');
    local.write('go');
    await Promise.all([running, following]);
    expect(local.read('out')).toBe('a\nb\nc\n');
  });
});
