// Why did it fail, when will it end, and which was best.
import { describe, expect } from 'vitest';
import { gated, mark, test } from '../support/workspace.js';

describe.concurrent('the example sweep', () => {
  const run = (ws, ...flags) => (
    ws.copy('examples/sweep', '.'),
    ws.run('sweep.in', '--local', '--env', 'PAUSE=0', ...flags)
  );

  test('has its failures in groups, with no log left to read', async ({ ws }) => {
    expect((await run(ws)).stderr).toMatch(
      /^12 failed: RuntimeError: loss is NaN at step \.\.\. +all have lr=0.3$/m,
    );
    ws.remove('logs/latest/logs');
    expect((await ws.status()).failure_groups).toMatchObject([
      { message: 'RuntimeError: loss is NaN at step ...', common: { lr: '0.3' } },
      {
        message: 'FileNotFoundError: shard_....bin',
        commands: [12, 24, 36],
        common: { bs: '512', seed: '4' },
      },
    ]);
    expect((await ws.run('status', '--failed')).stdout.match(/exit 1/g)).toHaveLength(15);
    expect(ws.read('summary.txt')).toContain('33 succeeded, 15 failed');
  });

  test('is ranked by its metrics', async ({ ws }) => {
    await run(ws, '--output', 'deep/er/r.tsv');
    const best = async (sort) =>
      (await ws.json('report', '--sort', sort, '--top', 2)).commands.map(({ id }) => id);
    expect([await best('loss'), await best('-loss')]).toEqual([
      [15, 13],
      [10, 9],
    ]);
    expect((await ws.run('report', '--sort', '-accuracy', '--top', 1)).stdout).toMatch(
      /^15 +0.01 +32 +3 +0.223 +0.889 +succeeded$/m,
    );
    expect(ws.read('deep/er/r.tsv')).toMatch(/\tlr\tbs\tseed\tloss\taccuracy\n[^]*\t0.3\t512\t4\t\t\n$/);
    expect((await ws.run('report', '--sort', 'los')).stderr).toContain('Did you mean "loss"');
  });
});

describe.concurrent('a run', () => {
  test('takes a metric that is added later from its logs, and runs nothing again', async ({ local }) => {
    await local.submit([`${mark('a')}; echo score: 7`]);
    local.write('cmds.in', ['#HPC metric=score,other', local.read('cmds.in')]);
    expect([(await local.json('update', 'cmds.in')).commands[0].metrics, local.trace()]).toEqual([
      { score: 7, other: null },
      ['a'],
    ]);
  });

  test('tells the time left once it knows, from an earlier run too', async ({ local }) => {
    const look = async (lines) => {
      const submission = local.submit(lines, '--procs', 1);
      await local.until(() => local.exists('a.started'));
      const [status, { stdout }] = await Promise.all([local.status(), local.run('status')]);
      local.write('go');
      await submission;
      for (const name of ['go', 'a.started']) local.remove(name);
      return [status.remaining_seconds, stdout];
    };
    expect(await look([gated('a'), 'sleep 3'])).toEqual([null, expect.stringMatching(/\d+s so far\.\n/)]);
    expect(await look([gated('a'), 'true'])).toEqual([
      expect.any(Number),
      expect.stringMatching(/so far, about .*s left\./),
    ]);
  });

  test.for([
    [
      ['--where', 'n=2'],
      ['2', 'after 2'],
    ],
    [
      ['--id', 1],
      ['1', 'after 1'],
    ],
    [
      ['--reason', 'timeout'],
      ['3', 'after 3'],
    ],
    [
      ['--reason', 'bad luck'],
      ['1', '2', 'after 1', 'after 2'],
    ],
    [['--noretry'], []],
  ])('is resumed with %j for only those failures', async ([flags, expected], { local }) => {
    const each = '#TASK each=n in 1 2 3';
    const work = `[ -e fixed ] || { ((n < 3)) || sleep 100; echo bad luck; exit 1; }; ${mark('"$n"')}`;
    await local.submit([
      '#HPC jobname=a',
      each,
      '#TASK timeout=2',
      work,
      '#HPC jobname=b deps=a',
      each,
      mark('"after $n"'),
    ]);
    local.write('fixed');
    await local.run('resume', ...flags);
    expect([local.trace().sort(), (await local.status()).counts.failed]).toEqual([
      expected,
      3 - expected.length / 2,
    ]);
  });

  test('refuses a choice that matches no failure', async ({ local }) => {
    await local.submit(['false']);
    expect(await local.run('resume', '--reason', 'timeout')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('Their reasons are: exit'),
    });
  });

  test('keeps the names of its JUnit tests when a line is inserted', async ({ local }) => {
    const namesOf = async (lines) => {
      await local.submit(lines, '--output', 'r.xml');
      return local.read('r.xml').match(/(?<=testcase name=")[^"]*/g);
    };
    expect([await namesOf(['true', 'true']), await namesOf(['date', 'true', 'true'])]).toEqual([
      ['true', 'true (2)'],
      ['date', 'true', 'true (2)'],
    ]);
  });

  test('gives an error as JSON too', async ({ ws }) => {
    ws.write('bad.in', ['#HPC mem=lots', 'true']);
    expect((await ws.json('bad.in')).error).toMatchObject({
      exit_code: 2,
      problems: [{ source: 'bad.in', line: 1 }],
    });
    expect((await ws.json('status', '--nonsense')).error.message).toContain('--nonsense');
  });
});
