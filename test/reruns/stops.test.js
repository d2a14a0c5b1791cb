// `cancel --where` and `--id`: some commands stop, and the others go on.
import { expect } from 'vitest';
import { filesAside, HANG, inEachMode, lastLines, update, updateWith } from '../support/reruns.js';
import { note, succeed, takeNotes, writeFiles } from '../support/updates.js';
import { statesOf } from '../support/workspace.js';

/** A trial writes half its result, and where `lr` is 9 it goes no further while `HANG` is there. */
const trainScript = (version) => [
  'echo "loss=$1$2"; echo half > "res/$1.$2"; signal "began.$1.$2"',
  '[ "$1" != 9 ] || trouble',
  `echo "v${version} $1.$2" > "res/$1.$2"`,
];
const ROWS = ['#TASK each=lr in 9 1', '#TASK each=seed in 1 2'];
const sweep = (gather = 'cat res/* > best', train = 'bash train.sh $lr $seed') => [
  ...[
    '#HPC jobname=train procs=2 commands_per_node=4 metric=loss',
    ...ROWS,
    `${note('train.$lr.$seed')}; ${train}`,
  ],
  ...['#HPC jobname=test deps=train', ...ROWS, note('test.$lr.$seed')],
  ...['#HPC jobname=best deps=test', `${note('best')}; ${gather}`],
];
const OF_NEIGHBOURS = ['best', 'test.1.1', 'test.1.2', 'train.1.1', 'train.1.2'];
const [S, OK] = ['stopped', 'succeeded'];

/** Starts `verb`, and stops what `choice` names once both trials of lr=9 hang. Gives the end of the run. */
async function prune(ws, choice, verb = ['update']) {
  ws.mkdir('res');
  ws.write(HANG);
  for (const seed of [1, 2]) {
    if (ws.exists(`../.cache/began.9.${seed}`)) ws.remove(`../.cache/began.9.${seed}`);
  }
  const running = ws.run(...verb, 'cmds.in', ...ws.flags, '--yes', '--worker_idle', 2);
  await ws.until(() => ws.exists('../.cache/began.9.1') && ws.exists('../.cache/began.9.2'));
  const cancel = await ws.run('cancel', ...choice);
  expect(cancel.exitCode, cancel.stderr).toBe(0);
  await running;
  const status = await ws.unattendedEnd();
  ws.remove(HANG);
  return { cancel, status, ran: takeNotes(ws), said: (await ws.run('wait')).stderr };
}

inEachMode('stopped trials', (test) => {
  test('make room for the others, and stay stopped until --force names them', async ({ project }) => {
    writeFiles(project, { 'cmds.in': sweep(), 'train.sh': trainScript(1) });
    const { cancel, status, ran, said } = await prune(project, ['--where', 'lr=9']);
    expect(cancel.stderr).toContain('Stopped: 2 commands of train, 2 commands of test (lr=9).');
    expect([status.state, statesOf(status), ran]).toEqual([
      OK,
      [S, S, OK, OK, S, S, OK, OK, OK],
      [...OF_NEIGHBOURS, 'train.9.1', 'train.9.2'],
    ]);
    expect([project.read('best'), filesAside(project), status.commands[0].metrics]).toEqual([
      'v1 1.1\nv1 1.2\n',
      { 'res/9.1.partial': 'half\n', 'res/9.2.partial': 'half\n' },
      { loss: 91 },
    ]);
    expect(said).toContain('because their commands are stopped: res/9.1, res/9.2');
    expect(lastLines({ stderr: said })).toMatch(/Stopped: .*lr=9.*\n.* update cmds.in --force --where lr=9$/);

    expect((await succeed(project, 'resume', '--wait')).ran).toEqual([]);
    const idle = await update(project);
    expect([idle.ran, lastLines(idle)]).toEqual([
      [],
      expect.stringContaining('Stopped: 2 commands of train'),
    ]);
    const edited = await updateWith(project, {
      'train.sh': trainScript(2),
      'cmds.in': sweep(undefined, 'bash -e train.sh $lr $seed'),
    });
    expect([edited.ran, lastLines(edited)]).toEqual([OF_NEIGHBOURS, expect.stringContaining('(lr=9)')]);

    const forced = await update(project, '--force', 'train', '--where', 'lr=9 seed=1');
    expect([forced.ran, project.read('best'), await project.states()]).toEqual([
      ['best', 'test.9.1', 'train.9.1'],
      'v2 1.1\nv2 1.2\nv2 9.1\n',
      [OK, S, OK, OK, OK, S, OK, OK, OK],
    ]);
    expect((await update(project)).ran).toEqual([]);
  });

  test('hide their older outputs, also if they never began', async ({ project }) => {
    project.mkdir('res');
    const lines = sweep().map((line) =>
      line.replace('in 9 1', 'in 9 8 1').replace('per_node=4', 'per_node=6 workers=$W'),
    );
    const workers = project.flags.includes('--workers') ? 1 : 0;
    await updateWith(project, {
      'cmds.in': lines.map((line) => line.replace('$W', workers)),
      'train.sh': trainScript(1),
    });
    project.write('train.sh', trainScript(2));
    const { status, ran } = await prune(project, ['--id', '1,2,3,4']);
    expect([status.counts, ran, project.read('best')]).toEqual([
      { stopped: 8, succeeded: 5 },
      [...OF_NEIGHBOURS, 'train.9.1', 'train.9.2'],
      'v2 1.1\nv2 1.2\n',
    ]);
    expect(filesAside(project)).toMatchObject({ 'res/8.1.old': 'v1 8.1\n', 'res/9.1.old': 'v1 9.1\n' });
  });

  test('block a gather that names one of their files', async ({ project }) => {
    writeFiles(project, { 'cmds.in': sweep('cat res/1.1 res/9.1 > best'), 'train.sh': trainScript(1) });
    const { status, ran, said } = await prune(project, ['--where', 'lr=9']);
    expect([status.state, statesOf(status).at(-1), ran.includes('best')]).toEqual([
      'failed',
      'blocked',
      false,
    ]);
    expect(said).toContain('cmds.in:10: blocked: it names res/9.1, which a stopped command was to make');
    expect([(await project.run('update', 'cmds.in')).exitCode, takeNotes(project)]).toEqual([1, []]);
    expect((await updateWith(project, { 'cmds.in': sweep('cat res/1.1 > best') })).ran).toEqual(['best']);
  });

  test('leave a cache that their neighbours use, and lose the folders that they name, in a plain run', async ({
    project,
  }) => {
    const train = 'mkdir runs/$lr.$seed && bash train.sh $lr $seed runs/$lr.$seed';
    writeFiles(project, {
      'cmds.in': sweep('cat runs/*/out > best', train),
      'train.sh': ['[ -e cache ] || echo data > cache', 'echo "$1.$2" > "$3/out"', ...trainScript(1)],
    });
    project.mkdir('runs');
    const { status, said } = await prune(project, ['--where', 'lr=9'], []);
    expect([status.state, project.read('best'), project.exists('cache'), project.exists('runs/9.1')]).toEqual(
      [OK, '1.1\n1.2\n', true, false],
    );
    // Only the script names res/9.1.
    expect(said).toContain('stopped commands were not observed');
  });

  test('can be stopped by a command of the run, itself among them', async ({ project }) => {
    const train = '[ $lr != 9 ] || slurmrunner cancel --id $SLURMRUNNER_ID; echo $lr.$seed > "res/$lr.$seed"';
    project.mkdir('res');
    project.write('cmds.in', sweep(undefined, train));
    await project.run('update', 'cmds.in', ...project.flags, '--worker_idle', 2);
    expect([statesOf(await project.unattendedEnd()), project.read('best')]).toEqual([
      [S, S, OK, OK, S, S, OK, OK, OK],
      '1.1\n1.2\n',
    ]);
    expect((await project.run('status')).stdout).not.toContain('warning');
  });

  test('give an empty late list, and the other samples are gathered', async ({ project }) => {
    project.write('cmds.in', [
      ...['#HPC jobname=split procs=2', '#TASK each=lr in 9 1', '#TASK out=parts/$lr.*'],
      'mkdir -p parts; echo $lr > parts/$lr.a; signal began.9.1; signal began.9.2; [ $lr != 9 ] || trouble',
      ...['#HPC jobname=work deps=split', '#TASK each=lr in 9 1', '#TASK each=part in parts/$lr.*'],
      `${note('work.$lr')}; cat $part > res/$lr`,
      ...['#HPC jobname=merge deps=work', '#TASK each=lr in 9 1', note('merge.$lr')],
      ...['#HPC jobname=best deps=merge', `${note('best')}; cat res/* parts/* > best`],
    ]);
    const { status, ran } = await prune(project, ['--id', 1]);
    expect([status.counts, ran, project.read('best')]).toEqual([
      { stopped: 2, succeeded: 4 },
      ['best', 'merge.1', 'work.1'],
      '1\n1\n',
    ]);
    expect((await update(project)).ran).toEqual([]);
    expect((await update(project, '--force', '--id', 1)).ran).toEqual(['best', 'merge.9', 'work.9']);
  });
});
