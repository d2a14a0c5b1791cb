// Where did this file come from: `why`, and what a run records for it.
import { describe, expect } from 'vitest';
import { bash, succeed, test, update, writeFiles } from '../support/updates.js';

const COMMIT =
  'git init -q . && git add cmds.in sort.sh && git -c user.name=t -c user.email=t@t commit -qm first';

async function makeProject(ws, ...flags) {
  writeFiles(ws, {
    'cmds.in': [
      'TOP=2',
      '#HPC jobname=sort',
      '#TASK each=samples.csv',
      'bash sort.sh "$sample"',
      '#HPC jobname=top deps=sort',
      'cat *.sorted | head -n "$TOP" > top',
      '#HPC jobname=mend deps=top',
      'sed -i s/1/one/ top',
    ],
    'sort.sh': 'sort "raw/$1" > "$1.sorted"',
    'samples.csv': ['sample', 'a', 'b', 'c', 'd', 'e'],
    ...Object.fromEntries([...'abcde'].map((name) => [`raw/${name}`, ['2', '1']])),
  });
  await bash(ws, COMMIT);
  await update(ws, ...flags);
  return (await bash(ws, 'git rev-parse HEAD')).stdout;
}

describe.concurrent('why', () => {
  test('gives the command, its files and programs, and who ran it', async ({ ws }) => {
    const commit = await makeProject(ws, 'TOP=3', '--env', 'API_TOKEN=hunter2');
    const [maker, ...others] = (await ws.json('why', 'b.sorted')).made_by;
    expect(others).toEqual([]);
    expect(maker).toMatchObject({
      ...{
        infile: 'cmds.in',
        line: 4,
        jobname: 'sort',
        command: 'bash sort.sh "$sample"',
        values: { sample: 'b' },
      },
      ...{
        outputs: ['b.sorted'],
        commit,
        dirty: false,
        state: 'holds',
        user: (await ws.exec('whoami')).stdout,
      },
      command_line: 'slurmrunner update cmds.in --local TOP=3 --env API_TOKEN=...',
      programs: expect.arrayContaining(['sort']),
    });
    expect(maker.inputs.sort()).toEqual(['raw/b', 'sort.sh']);
    expect(ws.read(maker.log)).toContain('sample=b;');
    expect((await succeed(ws, 'why', './top')).stdout).toMatch(
      /^top was made by top \(cmds.in:6\)\n[^]*variables +TOP=3\n[^]*holds +yes\n\ntop was also written by mend/,
    );
  });

  test('follows the inputs back, with one entry for a stage', async ({ ws }) => {
    await makeProject(ws);
    const { steps, raw_inputs } = await ws.json('why', 'top', '--all');
    expect(steps.map(({ jobname, commands }) => [jobname, commands])).toEqual([
      ['sort', 5],
      ['top', 1],
      ['mend', 1],
    ]);
    expect(raw_inputs).toEqual(['raw/a', 'raw/b', 'raw/c', 'raw/d', 'raw/e', 'sort.sh']);
    expect((await succeed(ws, 'why', 'top', '--all')).stdout).toMatch(
      /^1\. sort \(cmds.in:4\), 5 commands\n[^]*Every step still holds/m,
    );
  });

  test('says whether a result still holds, and tells each update from the others', async ({ ws }) => {
    await makeProject(ws);
    const standingOf = async (file) => {
      const {
        made_by: [{ state, reason, dirty }],
        changed,
      } = await ws.json('why', file);
      return [state, reason, dirty, changed].filter((each) => each !== undefined).join();
    };
    await bash(ws, 'echo 0 >> raw/a; echo mine >> b.sorted; echo "# more" >> cmds.in');
    expect(await Promise.all(['a.sorted', 'b.sorted', 'top'].map(standingOf))).toEqual([
      'stale,raw/a has changed,false,false',
      'unknown,b.sorted was edited by hand,false,true',
      'stale,b.sorted has changed,false,false',
    ]);
    await bash(ws, 'sed -i /^e/d samples.csv');
    await update(ws);
    expect(await Promise.all(['a.sorted', 'c.sorted', 'e.sorted'].map(standingOf))).toEqual([
      'holds,true,false',
      'holds,false,false',
      'stale,it is not among the commands that the infile gives now,false,false',
    ]);
    ws.write('cmds.in', 'echo "');
    expect(await standingOf('a.sorted')).toMatch(/^unknown,cmds.in:1: this command is not complete/);
  });

  test('follows a rerun that left its output as it was', async ({ ws }) => {
    ws.write('cmds.in', ['N=1', 'echo $((N * 0)) > mid', 'wait', 'cat mid > end']);
    await update(ws);
    expect((await update(ws, 'N=2')).stderr).toContain('did not have to run');
    expect((await ws.json('why', 'end', '--all')).steps).toMatchObject([
      { variables: { N: '2' }, stale: 0 },
      { line: 4, stale: 0 },
    ]);
  });

  test('names the readers of a file that no command made, and exits 1', async ({ ws }) => {
    await makeProject(ws);
    const answers = await Promise.all(
      ['sort.sh', 'samples.csv', 'nothing'].map((file) => ws.run('why', file)),
    );
    expect(answers.map(({ exitCode, stdout }) => [exitCode, stdout])).toEqual([
      [1, 'No command made sort.sh.\nIt is read by:\n  sort (cmds.in:4), 5 commands: bash sort.sh "$sample"'],
      [1, 'No command made samples.csv.\nIt gives the values of an each in cmds.in.'],
      [1, 'No command made nothing, and there is no such file.'],
    ]);
  });

  test('knows the half file of a failure, and a plain run on Slurm in another outdir', async ({ slurm }) => {
    await slurm.submit(['echo half > half; false', 'echo whole > whole'], '--wait', '--outdir', 'runs');
    const makerOf = async (file) => (await slurm.json('why', file, 'runs')).made_by[0];
    expect(await makerOf('half')).toMatchObject({
      state: 'stale',
      reason: 'the attempt did not succeed',
      commit: null,
    });
    expect(await makerOf('whole')).toMatchObject({ state: 'unknown', reason: 'it ran unobserved', line: 2 });
    expect(await slurm.run('why', 'whole')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('nothing has run in the outdir logs'),
    });
  });
});

describe.concurrent('reports', () => {
  test("have a run's infile, command lines and commit, and each command's files", async ({ ws }) => {
    const commit = await makeProject(ws);
    const first = ws.read('cmds.in');
    ws.write('cmds.in', `${first}# <b>later</b>\n`);
    await update(ws, 'TOP=1', '--output', 'r.html');
    const { provenance, commands } = await ws.json('report');
    expect(provenance).toMatchObject([
      { command_line: 'slurmrunner update cmds.in --local', commit, dirty: false, variables: { TOP: '2' } },
      { commit, dirty: true, variables: { TOP: '1' } },
    ]);
    expect(ws.read(provenance[0].infile)).toBe(first);
    expect(commands[0]).toMatchObject({ inputs: expect.arrayContaining(['raw/a']), outputs: ['a.sorted'] });
    for (const text of [`${commit.slice(0, 7)}-dirty`, '# &lt;b&gt;later', 'TOP=1', '"a.sorted"']) {
      expect(ws.read('r.html')).toContain(text);
    }
  });

  test('of several runs are one table, and runs finds them by their variables', async ({ ws }) => {
    ws.write('cmds.in', [
      'RATE=1',
      '#TASK each=seed in 1 2',
      '#TASK metric=loss',
      'echo "loss=$((RATE * 10 + seed))"',
    ]);
    for (const flags of [['RATE=3'], [], ['--nosubmit']]) await succeed(ws, 'cmds.in', '--local', ...flags);
    const { runs } = await ws.json('runs');
    expect(runs).toMatchObject([
      { variables: { RATE: '3' }, dry_run: false },
      { variables: { RATE: '1' } },
      { dry_run: true },
    ]);
    const rowsOf = async (...args) => (await succeed(ws, ...args)).stdout.split('\n').slice(1);
    expect(await rowsOf('runs')).toEqual([
      expect.stringMatching(/ \d{4}-\d\d-\d\d \d\d:\d\d +[\d.]+s +RATE=3$/),
      expect.stringMatching(/RATE=1$/),
    ]);
    expect(
      [await rowsOf('runs', '--all'), await rowsOf('runs', '--where', 'RATE=3')].map(({ length }) => length),
    ).toEqual([3, 1]);

    const both = runs.slice(0, 2).map(({ run }) => run);
    expect(
      (await rowsOf('report', ...both, '--sort', 'loss', '--where', 'seed=2')).map((row) =>
        row.split(/ +/).slice(3, 6).join(),
      ),
    ).toEqual(['1,2,12', '3,2,32']);
    await succeed(ws, 'report', ...both, '--output', 'r.tsv');
    expect(ws.read('r.tsv')).toMatch(/^run\tid\t.*\tRATE\tseed\tloss\n(job-.*\n){4}$/);
    expect((await ws.json('report', ...both, '--top', 1)).commands).toMatchObject([
      { run: both[1], metrics: { loss: 11 } },
    ]);
    expect((await ws.run('report', ...both, '--output', 'r.html')).stderr).toContain(
      'can only be a report of one run',
    );
  });
});
