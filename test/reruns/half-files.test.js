// What an unsuccessful attempt has left stays in place, and never passes for a result.
import { expect } from 'vitest';
import {
  cutUpdate,
  failingUpdate,
  filesAside,
  HANG,
  inEachMode,
  lastLines,
  preview,
  troubledUpdate,
  update,
  updateWith,
} from '../support/reruns.js';
import { writeFiles } from '../support/updates.js';

const SKIPPING = {
  'tool.sh': '[ -e "$1" ] || { echo half; trouble || exit 1; echo whole; } > "$1"',
  'cmds.in': ['bash tool.sh out'],
};
const GATHER = ['#HPC jobname=gather deps=job', 'cat *.out > all'];

inEachMode('a half file', (test) => {
  test.for(['cancel', 'a kill'])('after %s fails a program that skips it', async (how, { project }) => {
    writeFiles(project, SKIPPING);
    await cutUpdate(project, how);
    expect((await failingUpdate(project)).output).toMatch(/had left: out\..*--force --id 1.*--accept --id 1/);
    expect(await project.states()).toEqual(['failed:half_file']);
    await update(project, '--force', '--id', 1);
    expect(project.read('out')).toBe('half\nwhole\n');
  });

  test('that only a script names, and that a kill left, is set aside by --force', async ({ project }) => {
    const script = 'set -C; { cat in; trouble; echo end; } > out';
    await updateWith(project, { in: '1\n', 'tool.sh': script, 'cmds.in': ['bash tool.sh'] });
    project.write('in', '22\n');
    await cutUpdate(project, 'a kill');
    await update(project, '--force');
    expect([project.read('out'), filesAside(project)]).toEqual(['22\nend\n', {}]);
  });

  test.for(['cancel', 'a kill'])('after %s is named when a program refuses it', async (how, { project }) => {
    const script = 'cat out 2> /dev/null && exit 1; { echo half; trouble; } > out';
    writeFiles(project, { 'tool.sh': script, 'cmds.in': ['bash tool.sh'] });
    await cutUpdate(project, how);
    expect((await failingUpdate(project)).output).toContain(
      'it met out, which a cut-short attempt may have left',
    );
  });

  test('after a timeout does not make the retry a success, and can be accepted', async ({ project }) => {
    writeFiles(project, {
      ...SKIPPING,
      [HANG]: '',
      'cmds.in': ['#TASK timeout=3 retries=1', 'bash tool.sh out'],
    });
    await failingUpdate(project);
    expect(await project.states()).toEqual(['failed:half_file']);
    project.write('out', 'mended');
    await update(project, '--accept', '--id', 1);
    expect([project.read('out'), (await preview(project)).reasons]).toEqual(['mended', []]);
  });

  test('after exit 1 is not vouched for by a program that skips it', async ({ project }) => {
    writeFiles(project, SKIPPING);
    await troubledUpdate(project);
    expect((await update(project)).output).toMatch(/went on from out, which an unfinished attempt had left/);
    expect((await preview(project)).unknown).toMatchObject([{ cause: 'partial_output', file: 'out' }]);
  });

  test.for([
    ['exit 1', troubledUpdate],
    ['a kill', (ws) => cutUpdate(ws, 'a kill')],
  ])(
    'that is added to again after %s is not vouched for, unless it is a log',
    async ([, fail], { project }) => {
      project.write('cmds.in', ['echo begun >> run.log; echo 1 >> rows; trouble']);
      await fail(project);
      expect((await update(project)).output).toContain('went on from rows');
      expect((await preview(project)).unknown).toMatchObject([{ cause: 'partial_output', file: 'rows' }]);
      await update(project, '--force');
      expect([project.read('rows'), (await preview(project)).unknown]).toEqual(['1\n', []]);
    },
  );

  test('that is empty is not vouched for either', async ({ project }) => {
    const { output } = await updateWith(project, {
      'cmds.in': ['#TASK retries=1', '[ -e out ] || false > out'],
    });
    expect(output).toContain('went on from out');
  });

  test('lets a checkpoint go on, until an input changes', async ({ project }) => {
    const train = 'test -e ckpt || { cat in > ckpt; note begun; }; trouble && cat ckpt > model';
    writeFiles(project, { in: '1\n', 'train.sh': train, 'cmds.in': ['bash train.sh'] });
    await cutUpdate(project);
    project.write('in', '22\n');
    expect((await troubledUpdate(project)).ran).toEqual(['begun', 'begun']);
    expect([(await update(project)).ran, project.read('model')]).toEqual([[], '22\n']);
  });

  test.for(['cancel', 'Ctrl-C', 'a kill'])(
    "of a prerequisite's output is made again, after %s of the step that rewrites it",
    async (how, { project }) => {
      const rewrite = 'rows=$(cat table); { head -2 <<< "$rows"; trouble; tail -n +3 <<< "$rows"; } > table';
      project.write('cmds.in', ['seq 5 > table', 'wait', rewrite]);
      await cutUpdate(project, how);
      await update(project);
      expect(project.read('table')).toBe('1\n2\n3\n4\n5\n');
    },
  );

  test('of a sample that is commented out does not enter the gather', async ({ project }) => {
    const lines = ['#TASK each=s.csv', 'echo "$s" > "$s.out"; [ "$s" = a ]', ...GATHER];
    writeFiles(project, { 's.csv': ['s', 'a', 'b'], 'cmds.in': lines });
    await failingUpdate(project);
    const { output } = await updateWith(project, { 's.csv': ['s', 'a', '##b'] });
    expect([project.read('all'), filesAside(project)]).toEqual(['a\n', { 'b.out.partial': 'b\n' }]);
    expect(output).toMatch(/Set aside .*: b\.out/);
  });
});

inEachMode('a late list', (test) => {
  const linesWith = (...maker) => [
    '#HPC jobname=get',
    '#TASK out=got/*.fq',
    ...maker,
    '#HPC jobname=job deps=get',
    '#TASK each=f in got/*.fq',
    'cat "$f" > "$(basename "$f").out"',
    ...GATHER,
  ];

  test('holds what a download made before it failed', async ({ project }) => {
    const download =
      'for n in 1 2 3 4; do [ $n != 4 ] || trouble || exit 1; [ -e got/$n.fq ] || echo $n > got/$n.fq; done';
    project.write('cmds.in', linesWith(`mkdir -p got; ${download}`));
    await troubledUpdate(project);
    await update(project);
    expect(project.read('all')).toBe('1\n2\n3\n4\n');
  });

  test.for(['0', '1'])('holds what cp -u left alone, with keep_outputs=%s', async (keep, { project }) => {
    const lines = linesWith(`#TASK keep_outputs=${keep}`, 'mkdir -p got; cp -u raw/* got');
    await updateWith(project, { 'raw/1.fq': '1\n', 'raw/2.fq': '2\n', 'cmds.in': lines });
    await updateWith(project, { 'raw/3.fq': '3\n' });
    expect([project.read('all'), (await project.states()).length]).toEqual(['1\n2\n3\n', 5]);
  });

  test('says so if its glob matches other files', async ({ project }) => {
    const { output } = await updateWith(project, {
      'got/mine.fq': '',
      'cmds.in': linesWith('echo 1 > got/1.fq'),
    });
    expect([project.read('all'), output]).toEqual(['1\n', expect.stringContaining('got/mine.fq')]);
  });
});

inEachMode('the finished output of a row that was taken out', (test) => {
  test('stays, and the last lines of every update say that it is taken in', async ({ project }) => {
    const lines = ['#TASK each=s.csv', 'echo "$s" > "$s.out"', ...GATHER];
    await updateWith(project, { 's.csv': ['s', 'a', 'b'], 'cmds.in': lines });
    const told = /have left the infile: b\.out/;
    expect(lastLines(await updateWith(project, { 's.csv': ['s', 'a'] }))).toMatch(told);
    expect(lastLines(await update(project))).toMatch(told);
    project.remove('b.out');
    expect((await update(project)).output).not.toMatch(told);
    expect(project.read('all')).toBe('a\n');
  });

  test('is named if the row made it with >>', async ({ project }) => {
    const lines = ['#TASK each=s.csv', 'echo "$s" >> "$s.out"', ...GATHER];
    await updateWith(project, { 's.csv': ['s', 'a', 'b'], 'cmds.in': lines });
    const told = /have left the infile: b\.out/;
    expect(lastLines(await updateWith(project, { 's.csv': ['s', 'a'] }))).toMatch(told);
    expect(lastLines(await update(project))).toMatch(told);
  });

  const HIDDEN = {
    's.csv': ['s', 'a', 'b'],
    'make.sh': 'echo "$1" > "$1.out"',
    'gather.sh': 'trouble && cat *.out > all',
    'cmds.in': ['#TASK each=s.csv', 'bash make.sh "$s"', GATHER[0], 'bash gather.sh'],
  };

  test("is named when a script's glob takes it in, also after a failure", async ({ project }) => {
    await updateWith(project, HIDDEN);
    writeFiles(project, { 's.csv': ['s', 'a'] });
    await troubledUpdate(project);
    expect(lastLines(await update(project))).toMatch(/what was made .* the infile: b\.out/);
  });

  test('is named when a script that has never run takes it in', async ({ project }) => {
    await updateWith(project, HIDDEN, '--until', 'job');
    expect(lastLines(await updateWith(project, { 's.csv': ['s', 'a'] }))).toMatch(/the infile: b\.out/);
  });

  test('is guessed from its time, if the row was killed', async ({ project }) => {
    await updateWith(project, { ...HIDDEN, 's.csv': ['s', 'a'], 'make.sh': `${HIDDEN['make.sh']}; trouble` });
    project.write('s.csv', ['s', 'a', 'b']);
    await cutUpdate(project, 'a kill');
    const told = /may have been made .* the infile: b\.out\. If so/;
    expect(lastLines(await updateWith(project, { 's.csv': ['s', 'a'] }, '--force', 'gather'))).toMatch(told);
    expect(lastLines(await update(project))).toMatch(told);
  });

  test('is guessed from its name, if the row was taken as done', async ({ project }) => {
    const files = { ...HIDDEN, 'a.out': 'a\n', 'b.out': 'b\n', 'ab.out': '' };
    await updateWith(project, files, '--accept', '--until', 'job');
    await update(project);
    const told = /may have been made .* the infile: b\.out\. If so/;
    expect(lastLines(await updateWith(project, { 's.csv': ['s', 'a'] }))).toMatch(told);
    expect(lastLines(await update(project))).toMatch(told);
    project.remove('b.out');
    expect([(await update(project)).output, project.read('all')]).toEqual([
      expect.not.stringMatching(told),
      'a\n',
    ]);
  });
});
