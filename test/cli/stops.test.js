// The edges of `cancel --where` and `--id`. `test/reruns/stops.test.js` has the main cases, in every mode.
import { describe, expect } from 'vitest';
import { gated, mark, test } from '../support/workspace.js';

const FAILING = [
  '#HPC jobname=fit',
  '#TASK each=x in 1 2',
  'echo $x > out.$x; [ $x = 1 ]',
  '#HPC jobname=all deps=fit',
  'cat out.* > all',
];

describe.concurrent('a stop', () => {
  test('gives up a failure, also from on_end, and leaves a success alone', async ({ local }) => {
    const hook = '[ $SLURMRUNNER_STATE != failed ] || slurmrunner cancel --where x=1,2';
    const { exitCode, stderr } = await local.submit(FAILING, '--outdir', 'elsewhere', '--on_end', hook);
    expect([exitCode, local.read('all'), stderr]).toEqual([
      0,
      '1\n',
      expect.stringContaining('succeeded: 2 succeeded, 1 stopped'),
    ]);
    expect(local.read('elsewhere/latest/ends/2.log')).toContain('1 command had succeeded already');
  });

  test('blocks a glob that would take in a file which is not ours to move, until that is gone', async ({
    local,
  }) => {
    local.write('out.2', 'mine');
    await local.submit(FAILING);
    expect((await local.run('cancel', '--id', 2)).stderr).toMatch(
      /To go on without them: slurmrunner resume.*\nRun \S+ failed/,
    );
    const { exitCode, stderr } = await local.run('resume');
    expect([exitCode, stderr, local.exists('all')]).toEqual([
      1,
      expect.stringContaining('it would take in out.2'),
      false,
    ]);
    local.remove('out.2');
    expect([(await local.run('resume')).exitCode, local.read('all')]).toEqual([0, '1\n']);
  });

  test('hides its files from a reader that lacks deps, once update knows the order', async ({ local }) => {
    local.write('cmds.in', FAILING.with(3, '#HPC jobname=all').with(4, 'cat out.* > all; [ -e go ]'));
    await local.run('update', 'cmds.in', '--local', '--max_concurrent', 1);
    await local.run('cancel', '--id', 2);
    local.write('go');
    expect([(await local.run('update', 'cmds.in')).exitCode, local.read('all')]).toEqual([0, '1\n']);
  });

  test("of an ignored failure that was being tried again holds up no other row's step", async ({ local }) => {
    const stage = (header, text) => [`#HPC jobname=${header}`, '#TASK each=x in 1 2', text];
    const lines = [
      ...stage(
        'a failure_action=ignore',
        `[ $x = 1 ] || { if [ -e again ]; then ${gated('a')}; fi; false; }`,
      ),
      ...stage('b deps=a', 'true'),
      ...stage('c deps=b failure_action=abort_deps', '[ -e again ]'),
    ];
    await local.submit(lines);
    local.write('again');
    const resuming = local.run('resume');
    await local.until(() => local.exists('a.started'));
    await local.run('cancel', '--id', 2);
    expect([(await resuming).exitCode, (await local.states())[4]]).toEqual([0, 'succeeded']);
  });

  test('takes the steps that have nothing else to work on, but no group that has other rows', async ({
    local,
  }) => {
    local.write('rows.csv', ['lr,seed', '1,1', '1,2', '2,1']);
    await local.plan([
      ...['#HPC jobname=fit', '#TASK each=rows.csv', mark('fit$lr$seed')],
      ...['#HPC jobname=mean deps=fit', '#TASK each=rows.csv by lr', mark('mean$lr')],
      ...['#HPC jobname=plot deps=mean', mark('plot')],
    ]);
    await local.run('cancel', '--where', 'seed=1');
    expect([(await local.run('resume')).exitCode, local.trace()]).toEqual([0, ['fit12', 'mean1', 'plot']]);
  });

  test('tells equal commands apart, and lets a serial stage go on with its other rows', async ({ local }) => {
    const lines = [
      mark('same'),
      mark('same'),
      '#HPC jobname=rows serial=1',
      '#TASK each=x in 1 2 3',
      mark('$x'),
    ];
    await local.plan(lines);
    await local.run('cancel', '--id', '2,4');
    local.write('cmds.in', ['# Edited.', ...lines]);
    const { exitCode } = await local.run('resume', '--infile', 'cmds.in');
    expect([exitCode, local.trace().sort()]).toEqual([0, ['1', '3', 'same']]);
  });

  test('stays through a row that leaves and comes back, and holds for no new value', async ({ local }) => {
    const update = (values) => (
      local.write('cmds.in', [`#TASK each=x in ${values}`, `${mark('$x')}; [ $x != 2 ]`]),
      local.json('update', 'cmds.in', '--local')
    );
    await update('1 2');
    await local.run('cancel', '--where', 'x=2');
    expect([(await update('1 3')).counts, (await update('1 2 3')).counts]).toEqual([
      { succeeded: 2 },
      { succeeded: 2, stopped: 1 },
    ]);
    expect([local.trace().sort(), (await local.json('update', 'cmds.in', '--nosubmit')).stopped]).toEqual([
      ['1', '2', '3'],
      [2],
    ]);
  });

  test('keeps to its jobname, follows an edit of its line, and does not pass to a new sweep', async ({
    local,
  }) => {
    const stage = (name, values, text = 'false') => [
      `#HPC jobname=${name}`,
      `#TASK each=x in ${values}`,
      `${text} $x`,
    ];
    const stoppedAfter = async (...lines) => {
      local.write('cmds.in', lines.flat());
      const { commands } = await local.json('update', 'cmds.in', '--local');
      return commands.flatMap(({ id, state }) => (state === 'stopped' ? id : []));
    };
    await stoppedAfter(stage('small', '1 2'), '#HPC jobname=single', 'false');
    await local.run('cancel', '--id', '2,3');
    expect(await stoppedAfter(stage('big', '1 2'), stage('small', '1 2'))).toEqual([4]);
    await stoppedAfter(stage('small', '1'));
    await stoppedAfter(stage('small', '1', 'true'));
    expect(
      await stoppedAfter(stage('small', '1 2', 'true'), '#HPC jobname=single', '#TASK each=y in 1', 'false'),
    ).toEqual([2]);
  });

  test('ends the wait between two tries, and a run of which all is stopped is no success', async ({
    local,
  }) => {
    const running = local.submit(['#TASK retries=5 retry_delay=1h', `${mark('try')}; false`]);
    await local.until(() => local.trace().length > 0);
    await local.run('cancel', '--id', 1);
    expect([(await running).exitCode, (await local.status()).state, local.trace()]).toEqual([
      1,
      'cancelled',
      ['try'],
    ]);
  });

  test('can be taken back while the run is live', async ({ local }) => {
    local.write('cmds.in', [
      '#HPC jobname=fit',
      '#TASK each=x in a b',
      gated('$x'),
      '#HPC jobname=all deps=fit',
      mark('all'),
    ]);
    const running = local.run('update', 'cmds.in', '--local');
    await local.until(() => local.exists('a.started') && local.exists('b.started'));
    await local.run('cancel', '--where', 'x=a');
    const forcing = local.run('update', 'cmds.in', '--force', '--where', 'x=a');
    await local.until(async () => !(await local.states()).includes('stopped'));
    local.write('go');
    await Promise.all([running, forcing]);
    expect([(await local.status()).counts, local.trace()]).toEqual([{ succeeded: 3 }, ['b', 'a', 'all']]);
  });

  test('that names nothing is an error, and ends nothing', async ({ local }) => {
    await local.plan(FAILING);
    const errors = await Promise.all(
      [
        ['--where', 'x=3'],
        ['--where', ''],
        ['--id', 9],
        ['--id', 1, '--where', 'x=2'],
      ].map((choice) => local.run('cancel', ...choice)),
    );
    expect(errors.map(({ exitCode, stderr }) => [exitCode, stderr.split('\n')[0]])).toEqual(
      ['no command has x=3', 'expected NAME=value', 'numbered 1 to 3', 'no command meets all'].map(
        (words) => [2, expect.stringContaining(words)],
      ),
    );
    expect((await local.run('cancel', 'x=2')).stderr).toContain('slurmrunner cancel --where x=2');
    expect((await local.run('stop', '--where', 'x=2')).stderr).toContain('Did you mean "cancel"');
    expect((await local.status()).counts).toEqual({ pending: 3 });
  });

  test('takes a queued job out of the queue only if all its commands are stopped', async ({ slurm }) => {
    const flags = ['--commands_per_node', 2, '--scheduler_args', '--begin=now+3600'];
    const { stdout } = await slurm.submit(['#TASK each=x in 1 2 3 4', mark('$x')], ...flags);
    await slurm.run('cancel', '--id', '1,2,3');
    const kept = /(\d+)$/.exec(stdout)[1];
    expect(await slurm.queue()).toEqual([`${kept} PENDING`]);
    await slurm.admin('scontrol', 'update', `job=${kept}`, 'starttime=now');
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['4']]);
  });
});
