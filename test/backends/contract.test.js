import { describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import {
  gated,
  mark,
  marks,
  names,
  needsHost,
  statesOf,
  soon,
  test,
  times,
  Workspace,
} from '../support/workspace.js';

const ROWS = { ...BACKENDS, 'old Slurm': (ws, skip) => (needsHost(skip), ws.useSlurm('old')) };

describe.for(Object.keys(ROWS))('on %s', { concurrent: true }, (backend) => {
  const on = (skip, name) => {
    const ws = new Workspace(name);
    ROWS[backend](ws, skip);
    return ws;
  };

  test('stages run in order, in the directory and environment of submission', async ({ skip }) => {
    const ws = on(skip, 'it\'s 100% "odd", #1; $HOME');
    ws.env.WORD = 'last';
    const { exitCode, stdout, stderr } = await ws.submit(
      [`sleep 1; ${mark('a')}`, 'wait', mark('b'), 'wait', mark('$WORD')],
      '--wait',
    );
    expect([exitCode, ws.trace()], stderr).toEqual([0, ['a', 'b', 'last']]);
    expect(stdout).toMatch(
      backend === 'this machine' ? /^$/ : /^(Submitting job .*\.sh\n\tWith (Slurm|PBS|SGE) jobid \S+\n?){3}$/,
    );
  });

  test('update sees a file that no word names', async ({ skip }) => {
    const ws = on(skip, 'a b');
    ws.write('run.sh', 'cat in');
    ws.write('in');
    ws.write('cmds.in', ['bash run.sh']);
    await ws.run('update', 'cmds.in', '--wait', ...ws.flags);
    ws.write('in', 'other');
    expect(await ws.json('update', 'cmds.in', '--nosubmit')).toMatchObject({ reasons: [{ file: 'in' }] });
  });

  test('a late list is read and the end is told, with nobody waiting', async ({ skip }) => {
    const ws = on(skip);
    await ws.submit([
      `#HPC on_end=${mark('end')}`,
      '#TASK out=list',
      'seq 2 > list',
      'wait',
      '#TASK each=n from list',
      mark('"$n"'),
    ]);
    await soon(() => ws.trace().sort()).toEqual(['1', '2', 'end']);
  });

  test('exits 99 and 100 are plain failures that block dependants, and resume runs only those', async ({
    skip,
  }) => {
    const ws = on(skip);
    const failing = (code) => `${mark(code)}; test -e ok || exit ${code}`;
    const first = await ws.submit(
      [mark('a'), failing(99), 'newnode', failing(100), 'wait', mark('b'), 'wait', mark('c')],
      '--wait',
      '--json',
    );
    expect([first.exitCode, statesOf(JSON.parse(first.stdout))]).toEqual([
      1,
      ['succeeded', 'failed:exit', 'failed:exit', 'blocked', 'blocked'],
    ]);
    expect(ws.trace().sort()).toEqual(['100', '99', 'a']);
    ws.remove('trace');
    ws.write('ok');
    expect((await ws.run('resume', '--wait')).exitCode).toBe(0);
    expect([ws.trace().slice(0, 2).sort(), ws.trace().slice(2)]).toEqual([
      ['100', '99'],
      ['b', 'c'],
    ]);
  });

  test('an array whose first task fails and whose last succeeds releases nothing', async ({ skip }) => {
    const ws = on(skip);
    await ws.submit(
      ['test -e ok', ...marks(2).map((line) => `sleep 1; ${line}`), 'wait', mark('after')],
      '--array',
      '--commands_per_node',
      1,
      '--wait',
    );
    expect([await ws.states(), ws.trace().sort()]).toEqual([
      ['failed:exit', 'succeeded', 'succeeded', 'blocked'],
      names(2),
    ]);
    ws.write('ok');
    expect([(await ws.run('resume', '--wait')).exitCode, ws.trace().slice(2)]).toEqual([0, ['after']]);
  });

  test('cancel ends what runs and what waits, and resume goes on from there', async ({ skip }) => {
    const ws = on(skip);
    const submitting = ws.submit([mark('a'), 'wait', gated('b'), 'wait', mark('c')], '--wait');
    await ws.until(() => ws.exists('b.started'));
    expect((await ws.run('cancel')).exitCode).toBe(0);
    expect([(await submitting).exitCode, (await ws.status()).state, await ws.states()]).toEqual([
      1,
      'cancelled',
      ['succeeded', ...times(2, 'cancelled')],
    ]);
    await soon(() => ws.processes()).toEqual([]);
    ws.write('go');
    expect([(await ws.run('resume', '--wait')).exitCode, ws.trace()]).toEqual([0, ['a', 'b', 'c']]);
  });

  test.for(backend === 'Slurm' ? ['--array', '--noarray'] : ['--array'])(
    'with %s, a bad sample stops only itself and the merge',
    async (mode, { skip }) => {
      const ws = on(skip);
      ws.copy('fixtures/pipeline', '.');
      const good = ws.read('samples/bee.txt');
      ws.write('samples/bee.txt', 'GGXT\n');
      await ws.run('--infile', 'pipeline.in', ...ws.flags, mode, '--wait');
      const around = (bee) => ['succeeded', bee, 'succeeded'];
      expect(await ws.states()).toEqual([
        ...around('failed:exit'),
        ...around('blocked'),
        ...around('blocked'),
        'blocked',
      ]);
      ws.write('samples/bee.txt', good);
      const { state, commands } = await ws.json('resume', '--wait');
      expect([state, commands.map(({ attempts }) => attempts.length)]).toEqual([
        'succeeded',
        [1, 2, ...times(8, 1)],
      ]);
      expect(ws.read('summary.txt')).toContain('ant.reads:2\nbee.reads:3\ncat.reads:1\n');
    },
  );
});
