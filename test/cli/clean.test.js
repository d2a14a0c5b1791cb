// `clean` frees space, and must lose nothing that is of use.
import { statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { bash, note, preview, succeed, test, update, writeFiles } from '../support/updates.js';
import { gated } from '../support/workspace.js';

const ALL = ['--older_than', '0d', '--leftovers', '--yes'];
const runsOf = async (ws) => (await ws.json('runs')).runs.map(({ run }) => run);
const removedBy = async (ws, ...flags) =>
  (await ws.json('clean', ...flags)).removals
    .flatMap(({ kind, path, removed }) =>
      removed && kind !== 'program' ? path.slice(ws.dir.length + 1) : [],
    )
    .sort();

describe.concurrent('clean', () => {
  test('lists dry runs and their space, and removes them only when told to', async ({ local }) => {
    await local.submit(['true']);
    await local.plan(['true']);
    const [real, dry] = await runsOf(local);
    const asked = await local.run('clean');
    expect([asked.exitCode, asked.stdout, asked.stderr]).toEqual([
      2,
      expect.stringMatching(/^1 dry run \(\d+(\.\d)? KiB\):\n {2}logs\/job/),
      expect.stringContaining('add --yes'),
    ]);
    await succeed(local, 'clean', '--nosubmit', '--yes');
    await local.exec('script', ['-qec', 'slurmrunner clean', '/dev/null'], { input: 'n\n' });
    expect(await runsOf(local)).toEqual([real, dry]);
    await succeed(local, 'clean', '--yes');
    expect([
      await runsOf(local),
      local.exists(dry),
      (await local.status()).run,
      local.exists('logs/latest/run.json'),
    ]).toEqual([[real], false, real, true]);
    expect((await local.run('clean', '--older_than', 30)).stderr).toContain('such as 30d');
  });

  test('keeps the results of an old run, and the runs that are still needed', async ({ project }) => {
    const line = (name) => `${note(name)}; echo ${name} > ${name}.out`;
    const plain = async (name, lines, ...flags) => (
      project.write(name, lines),
      succeed(project, name, '--local', '--observe', ...flags)
    );
    await plain('cmds.in', ['touch "$SLURMRUNNER_RUN/mine"']);
    await plain('cmds.in', [line('a')], '--logdir', 'far');
    await plain('cmds.in', [line('b')]);
    await plain('cmds.in', [line('c')]);
    await plain('old.in', [line('d')]);
    await bash(project, 'mv old.in renamed.in');
    project.write('cmds.in', [line('b'), line('c')]);
    await update(project);
    const runs = await runsOf(project);
    expect(await removedBy(project, '--older_than', '1h', '--yes')).toEqual([]);
    const { kept } = await project.json('clean', '--older_than', '0d', '--yes');
    expect(kept.map(({ reason }) => reason.split(' ', 4).join(' '))).toEqual([
      'it holds files that',
      'it has the logs',
      'update goes on with',
      'update goes on with',
    ]);
    expect([await runsOf(project), project.list('far')]).toEqual([runs.toSpliced(1, 1), []]);

    project.write('cmds.in', [line('a'), line('b'), line('c')]);
    await bash(project, 'rm -f logs/.updates/results.json');
    expect((await update(project)).ran).toEqual([]);
    expect((await project.json('why', 'a.out')).made_by).toMatchObject([
      { state: 'holds', log: null, command_line: expect.stringContaining('--logdir far') },
    ]);
  });

  test("leaves the logs of a copy's original, and files of the user's beside logs", async ({ local }) => {
    for (let count = 0; count < 3; count++) await local.submit(['true'], '--logdir', 'far');
    const [first, second] = (await runsOf(local)).map((run) => `far/${run.split('/').at(-1)}`);
    await bash(local, 'cp -a . ../copy; cd ../copy; slurmrunner clean --older_than 0d --yes');
    local.write(`${second}/notes`);
    expect(local.exists(first)).toBe(true);
    expect((await succeed(local, 'clean', '--older_than', '0d', '--yes')).stdout).toContain(
      `, and ${first}\n`,
    );
    expect([local.exists(first), local.exists(`${second}/notes`)]).toEqual([false, true]);
  });

  test.for([
    ["from the user's shell", { ROWS: 'a b' }, ['ROWS=${ROWS:-a} DATA=mouse']],
    ['of a data set that the infile no longer names', {}, ['ROWS=b DATA=mouse', 'ROWS=c DATA=rat']],
  ])('leaves the rows %s', async ([, env, versions], { ws }) => {
    for (const first of versions) {
      ws.write('cmds.in', [first, '#TASK each=s in $ROWS', 'echo > "$DATA.$s"']);
      await ws.exec('slurmrunner', ['update', 'cmds.in', '--local'], { env });
    }
    expect([await removedBy(ws, ...ALL), ws.exists('mouse.b')]).toEqual([[], true]);
  });

  test('leaves a live run, and all leftovers while there is one', async ({ slurm }) => {
    await slurm.submit([gated('a')]);
    await slurm.submit(['true'], '--wait');
    const runs = await runsOf(slurm);
    expect((await slurm.json('clean', '--older_than', '0d', '--yes')).kept[0]).toEqual({
      path: runs[0],
      reason: 'it is live',
    });
    expect(await slurm.run('clean', ...ALL)).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('is live'),
    });
    slurm.write('go');
    await succeed(slurm, 'wait', runs[0]);
  });

  test('removes only those leftovers that nobody can miss', async ({ project }) => {
    const rows = ['kept', 'plain', 'edited', 'zipped', 'named', 'foreign'];
    const infile = (...more) => [
      '#HPC jobname=row',
      '#TASK each=x from rows',
      'if [ "$x" = zipped ]; then mv raw "$x.out"; else echo "$x" > "$x.out"; fi',
      '#HPC jobname=gather deps=row',
      `${note('gather')}; cat *.out > all`,
      ...more,
    ];
    writeFiles(project, {
      rows,
      raw: 'the only copy\n',
      'cmds.in': infile('echo 1 > first'),
      'other.in': 'cat foreign.out > copy',
    });
    await update(project);
    await succeed(project, 'update', 'other.in', '--local');
    writeFiles(project, {
      rows: ['kept'],
      'edited.out': 'mine\n',
      'cmds.in': infile('echo 2 > second', 'cat named.out'),
    });
    await update(project);
    project.write('cmds.in', infile('echo 3 > third', 'cat named.out'));
    await update(project);

    expect(await removedBy(project, '--yes')).toEqual([]);
    expect(await removedBy(project, ...ALL)).toEqual([
      'logs/.aside/first.old',
      'logs/.aside/second.old',
      'plain.out',
    ]);
    expect((await update(project)).ran).toEqual(['gather']);
    expect(await removedBy(project, ...ALL)).toEqual([]);
  });

  test('leaves a leftover that was accepted, that has come back, or that is of another data set', async ({
    project,
  }) => {
    const lines = [
      'SHEET=mice',
      '#TASK each=x from $SHEET',
      'echo "$x" > "$x.out"',
      'wait',
      'cat a*.out > all',
    ];
    writeFiles(project, { 'cmds.in': lines, mice: ['a1', 'a2', 'back', 'gone'], rats: ['a1', 'rat'] });
    await update(project, 'SHEET=rats');
    await update(project, '--forget', 'SHEET');
    project.write('mice', ['a1']);
    await update(project);
    await update(project, '--accept');
    project.write('mice', ['a1', 'back']);
    expect(await removedBy(project, ...ALL)).toEqual(['gone.out']);
    expect((await preview(project)).reasons.map(({ line }) => line)).not.toContain(3);
  });
});

test('runs share their programs by hard links, and each needs nothing outside itself', async ({ local }) => {
  await local.submit(['test -e ready']);
  await local.submit(['true']);
  const runs = await runsOf(local);
  const workers = runs.map(
    (run) => `${run}/engine/${local.list(`${run}/engine`).find((name) => name.endsWith('worker.cjs'))}`,
  );
  expect(statSync(workers[0]).ino).toBe(statSync(workers[1]).ino);
  await bash(local, `touch ready; mkdir elsewhere; mv '${runs[0]}' elsewhere; rm -r logs`);
  await succeed(local, 'resume', 'elsewhere');
});
