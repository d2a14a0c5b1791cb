// Running a part of an infile, and choosing commands with --where.
import { beforeAll, describe, expect } from 'vitest';
import { attempt, note, succeed, test, update, withNotes, writeFiles } from '../support/updates.js';
import { Workspace } from '../support/workspace.js';

const FILES = {
  ref: 'ref\n',
  'a.fq': 'a\n',
  'b.fq': 'b\n',
  'c.fq': 'c\n',
  'cmds.in': [
    '#HPC jobname=index',
    `cat ref > index; ${note('index')}`,
    '#HPC jobname=align deps=index',
    '#TASK each=s in a b c',
    `${note('align_$s')}; cat index "$s.fq" > "$s.bam"`,
    '#HPC jobname=call deps=align',
    '#TASK each=s in a b c',
    `cat "$s.bam" > "$s.vcf"; ${note('call_$s')}`,
    '#HPC jobname=merge deps=call',
    `cat *.vcf > all; ${note('merge')}`,
  ],
};
/** In the order of their ids. */
const COMMANDS = ['index', 'align_a', 'align_b', 'align_c', 'call_a', 'call_b', 'call_c', 'merge'];
const SAMPLE_A = ['align_a', 'call_a', 'index'];

const allBut = (names) => COMMANDS.filter((name) => !names.includes(name)).sort();

/** The names of the commands in each state. */
async function namesByState(project) {
  const byState = {};
  for (const { id, state } of (await project.status()).commands) {
    (byState[state] ??= []).push(COMMANDS[id - 1]);
    byState[state].sort();
  }
  return byState;
}

describe.concurrent('a first update of a part', () => {
  test.for([
    ['--where s=a', SAMPLE_A],
    ['--where s!=a,b', ['align_c', 'call_c', 'index']],
    ['--until align', ['align_a', 'align_b', 'align_c', 'index']],
    ['--id 6', ['align_b', 'call_b', 'index']],
    ['--until align --where s=a', ['align_a', 'index']],
    ['--until call --where s=a,b --id 5,7', SAMPLE_A],
    ['--force call --where s=a', SAMPLE_A],
  ])('with %s runs it and its prerequisites', async ([flags, part], { project }) => {
    writeFiles(project, FILES);
    expect((await update(project, ...flags.split(' '))).ran).toEqual(part);
    expect(await namesByState(project)).toEqual({ succeeded: part, left_out: allBut(part) });
  });

  test('says what it left out, which a plain update then runs', async ({ project }) => {
    writeFiles(project, FILES);
    expect((await update(project, '--where', 's=a')).output).toContain('5 left out');
    expect((await succeed(project, 'status')).stdout).toContain('5 left out');
    expect((await update(project)).ran).toEqual(allBut(SAMPLE_A));
    expect(await namesByState(project)).toEqual({ succeeded: allBut([]) });
    expect(project.read('all')).toBe('ref\na\nref\nb\nref\nc\n');
  });

  test('fails if the part does, and resume keeps to the part', async ({ project }) => {
    writeFiles(project, FILES);
    project.remove('a.fq');
    expect(await attempt(project, 'update', 'cmds.in', '--local', '--where', 's=a')).toMatchObject({
      exitCode: 1,
      ran: ['align_a', 'index'],
    });
    project.write('a.fq', 'a\n');
    expect((await succeed(project, 'resume')).ran).toEqual(['align_a', 'call_a']);
  });

  test('runs nothing for a jobname that the infile lacks', async ({ project }) => {
    writeFiles(project, FILES);
    expect(await attempt(project, 'update', 'cmds.in', '--local', '--until', 'alin')).toMatchObject({
      exitCode: 2,
      ran: [],
      stderr: expect.stringContaining('alin'),
    });
  });
});

describe.concurrent('a later update of a part', () => {
  test('leaves out what is out of date, and keeps the successes that hold', async ({ project }) => {
    writeFiles(project, FILES);
    await update(project);
    writeFiles(project, { 'a.fq': 'new a\n', 'b.fq': 'new b\n' });
    expect((await update(project, '--where', 's=a')).ran).toEqual(['align_a', 'call_a']);
    const rest = ['align_b', 'call_b', 'merge'];
    expect(await namesByState(project)).toEqual({ succeeded: allBut(rest), left_out: rest });
    expect((await update(project)).ran).toEqual(rest);
  });

  test('does not forget that what it left out rests on an older prerequisite', async ({ project }) => {
    writeFiles(project, FILES);
    await update(project);
    project.write('ref', 'new ref\n');
    expect((await update(project, '--until', 'index')).ran).toEqual(['index']);
    expect((await update(project)).ran).toEqual(allBut(['index']));
  });

  test('succeeds although a command outside it has failed', async ({ project }) => {
    writeFiles(project, FILES);
    project.remove('b.fq');
    expect((await attempt(project, 'update', 'cmds.in', '--local')).exitCode).toBe(1);
    project.write('a.fq', 'new a\n');
    expect((await update(project, '--where', 's=a')).ran).toEqual(['align_a', 'call_a']);
  });

  test('with --force runs the chosen commands and all that depends on them', async ({ project }) => {
    writeFiles(project, FILES);
    await update(project);
    const { ran } = await update(project, '--force', 'align', '--where', 's=a');
    expect(ran).toEqual(['align_a', 'call_a', 'merge']);
  });
});

describe('--where takes what each takes', () => {
  const SHEET = ['n,name,type', '1,x,tumour', '2,y,normal', '3,a b,tumour', '4,"p,q",normal'];
  const ws = withNotes(new Workspace());

  // Every command fails, so that each verb has all of them to choose from.
  beforeAll(async () => {
    writeFiles(ws, {
      'sheet.csv': SHEET,
      'cmds.in': ['#TASK each=sheet.csv', '#TASK metric=row', `${note('$n')}; echo "row=$n"; false`],
    });
    expect((await attempt(ws, 'update', 'cmds.in', '--local')).ran).toHaveLength(4);
  });

  test.for([
    [['name=x,y'], [1, 2]],
    [['name!=x'], [2, 3, 4]],
    [['name="a b"'], [3]],
    [["name='p,q',x"], [1, 4]],
    [['type=tumour name!=x'], [3]],
    [['type=tumour', 'name!=x'], [3]],
    [['name=a b'], [3]],
  ])('status with %j', async ([conditions, ids]) => {
    const { commands } = await ws.json('status', ...conditions.flatMap((each) => ['--where', each]));
    expect(commands?.map(({ id }) => id)).toEqual(ids);
  });

  const WHERE = ['--where', 'name=x,y,"a b" type!=normal'];

  test('logs', async () => {
    const { stdout } = await succeed(ws, 'logs', ...WHERE);
    expect(stdout.match(/^row=\d$/gm)).toEqual(['row=1', 'row=3']);
  });

  test('report', async () => {
    const { stdout } = await succeed(ws, 'report', '--sort', 'row', '--json', ...WHERE);
    expect(JSON.parse(stdout).commands.map(({ id }) => id)).toEqual([1, 3]);
  });

  test.for([['resume'], ['update cmds.in']])('%s', async ([verb]) => {
    const { ran, output } = await attempt(ws, ...verb.split(' '), ...WHERE);
    expect(ran, output).toEqual(['1', '3']);
  });
});

test('--until knows the jobname of a late list that was empty last time', async ({ project }) => {
  project.write('rows');
  project.write('cmds.in', [
    ...['#TASK out=list', 'cp rows list'],
    ...['#HPC jobname=use deps=job', '#TASK each=row from list', note('$row')],
  ]);
  await update(project);
  project.write('rows', 'a\n');
  expect((await update(project, '--until', 'use')).ran).toEqual(['a']);
});
