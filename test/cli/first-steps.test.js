// What a new user types, and what happens when a run is edited, copied or moved.
import { describe, expect } from 'vitest';
import { gated, mark, test } from '../support/workspace.js';

const atTerminal = (ws, command, typed = '') =>
  ws.exec('script', ['-qec', command, '/dev/null'], { input: typed });
const hintIn = ({ stdout, stderr }) => /: slurmrunner (resume .*)/.exec(stdout + stderr)[1].split(' ');

describe.concurrent('at a terminal', () => {
  const DOUBTFUL = ['cd scratch || exit 1', mark('ran')];

  test.for([
    ['n\n', 2, []],
    ['\n', 2, []],
    ['y\n', 0, ['ran']],
  ])('a warning is followed by a question: %j', async ([typed, status, trace], { ws }) => {
    ws.mkdir('scratch');
    ws.write('cmds.in', DOUBTFUL);
    const { stdout, exitCode } = await atTerminal(ws, 'slurmrunner cmds.in --local', typed);
    expect(stdout).toMatch(/warning.*Run it as it is\? \[y\/N\]/s);
    expect([exitCode, ws.trace(), ws.exists('logs')]).toEqual([status, trace, status === 0]);
  });

  test.for([
    'slurmrunner cmds.in --local --yes',
    'slurmrunner cmds.in --local < /dev/null',
    'slurmrunner cmds.in --local 2> err',
    "bash -c 'set -m; slurmrunner cmds.in --local & wait $!'",
  ])('nothing is asked of %s', async (command, { ws }) => {
    ws.mkdir('scratch');
    ws.write('cmds.in', DOUBTFUL);
    const { stdout, exitCode } = await atTerminal(ws, command, 'n\n');
    expect([stdout.includes('[y/N]'), exitCode, ws.trace()]).toEqual([false, 0, ['ran']]);
  });

  test('a bare resume asks when a dry run hides the real one', async ({ local }) => {
    await local.submit([mark('a'), 'false']);
    await local.run('cmds.in', '--local', '--nosubmit');
    const { stdout, exitCode } = await atTerminal(local, 'slurmrunner resume', 'n\n');
    expect(stdout).toMatch(/For the last real one: slurmrunner resume logs.*Submit the dry run\?/s);
    expect([exitCode, local.trace()]).toEqual([2, ['a']]);
  });

  test('a bare resume of a changed infile asks', async ({ local }) => {
    await local.submit([`${mark('old')}; false`]);
    local.write('cmds.in', [mark('new')]);
    const { stdout, exitCode } = await atTerminal(local, 'slurmrunner resume', 'n\n');
    expect(stdout).toMatch(/add --infile cmds.in.*Run the old commands\?/s);
    expect([exitCode, local.trace()]).toEqual([2, ['old']]);
  });
});

describe.concurrent('the hint to resume', () => {
  test('takes the mended infile', async ({ local }) => {
    const failed = await local.submit([mark('a'), 'flase']);
    local.write('cmds.in', [mark('a'), mark('b')]);
    expect([(await local.run(...hintIn(failed))).exitCode, local.trace()]).toEqual([0, ['a', 'b']]);
  });

  test('keeps what an earlier resume gave, when nothing was edited', async ({ local }) => {
    await local.submit(['#HPC retries=0', `${mark('a')}; false`]);
    const second = await local.run('resume', '--retries', 1);
    await local.run(...hintIn(second));
    expect(local.trace()).toHaveLength(5);
  });

  test('names no infile for commands that came from a pipe', async ({ ws }) => {
    const failed = await ws.exec('slurmrunner', ['-', '--local'], { input: 'false\n' });
    expect(hintIn(failed)).toHaveLength(2);
  });
});

describe.concurrent('an edited infile', () => {
  test('changes nothing under --nosubmit', async ({ slurm }) => {
    await slurm.submit([mark('a'), 'false'], '--wait');
    const contents = async () => (await slurm.exec('find', ['logs', '-printf', '%p %s %T@\n'])).stdout;
    const [before, status] = [await contents(), await slurm.status()];
    slurm.write('cmds.in', [mark('a'), mark('b'), mark('c')]);
    const { stdout } = await slurm.run('resume', '--infile', 'cmds.in', '--nosubmit');
    expect(stdout).toContain('Dry run: 2 commands in 1 job. The run is unchanged.');
    expect([await contents(), await slurm.status()]).toEqual([before, status]);
  });

  test('says how to run a success again that had another environment', async ({ local }) => {
    await local.submit(['#HPC env=K=1', mark('$K')]);
    local.write('cmds.in', ['#HPC env=K=2', mark('$K')]);
    expect((await local.run('resume', '--infile', 'cmds.in', '--strict')).exitCode).toBe(2);
    expect((await local.run('resume', '--infile', 'cmds.in')).stderr).toContain('slurmrunner update cmds.in');
    local.write('cmds.in', ['#HPC env=K=2', `${mark('$K')} # again`]);
    await local.run('resume', '--infile', 'cmds.in');
    expect(local.trace()).toEqual(['1', '2']);
  });
});

describe.concurrent('a project that was copied or moved', () => {
  const NEEDS_FIX = ['test -e fixed && touch done'];

  test.for([['cp', '-a'], ['mv']])('is followed after %s', async ([program, ...options], { slurm }) => {
    const [original, other] = [slurm.dir, `${slurm.home}/other`];
    await slurm.submit(NEEDS_FIX, '--wait', '--logdir', 'out');
    slurm.write('fixed');
    await slurm.exec(program, [...options, original, other]);
    slurm.dir = other;
    const { stderr, exitCode } = await slurm.run('resume', '--wait');
    expect(stderr).toContain(`Its commands now run in ${other}`);
    expect([exitCode, slurm.exists('done'), slurm.exists(`${original}/done`)]).toEqual([0, true, false]);
    expect(slurm.list('out').filter((name) => /CMD_1\.\d\.log$/.test(name))).toHaveLength(2);
  });

  test('is not followed when only its logs have moved', async ({ local }) => {
    await local.submit(NEEDS_FIX);
    local.write('fixed');
    await local.exec('mv', ['logs', local.mkdir(`${local.home}/archive`)]);
    const elsewhere = await local.exec('slurmrunner', ['resume', 'archive/logs'], { cwd: local.home });
    expect([elsewhere.exitCode, elsewhere.stderr]).toEqual([2, expect.stringContaining('Go to where')]);
    await local.run('resume', '../archive/logs');
    expect(local.exists('done')).toBe(true);
  });

  test('is refused when its directory is gone, until the infile is given anew', async ({ local }) => {
    await local.submit(NEEDS_FIX, '--outdir', `${local.home}/logs`);
    local.write('fixed');
    await local.exec('mv', [local.dir, `${local.home}/other`]);
    local.dir = `${local.home}/other`;
    expect((await local.run('resume', '../logs')).stderr).toMatch(/is gone.*--infile FILE/s);
    await local.run('resume', '../logs', '--infile', 'cmds.in');
    expect(local.exists('done')).toBe(true);
  });
});

describe.concurrent('the command line', () => {
  test('takes the infile as a word, with or without run', async ({ ws }) => {
    ws.write('cmds.in', [mark('a')]);
    await ws.run('cmds.in', '--local');
    await ws.run('run', '--local', 'cmds.in');
    expect(ws.trace()).toEqual(['a', 'a']);
    expect((await ws.run('cmd.in')).stderr).toContain('cannot read the infile cmd.in');
    expect((await ws.run('cmds.in', 'cmds.in')).stderr).toContain('a run has one infile');
    expect((await ws.run('cmds.in', '-z', 'x')).stderr).toContain("unknown option '-z'");
  });

  test("takes sbatch's short flags", async ({ ws }) => {
    const { stages } = await ws.plan(['true'], '-p', 'short', '-t30', '-c', 2, '-A', 'lab', '-J', 'mine');
    const expected = {
      partition: 'short',
      walltime: '00:30:00',
      cpus_per_task: 2,
      account: 'lab',
      jobname: 'mine',
    };
    expect(stages[0].settings).toMatchObject(expected);
  });

  test('takes a run by the name that runs prints', async ({ local }) => {
    for (const outdir of ['logs', 'other']) {
      await local.submit([gated('a', 'cmds.in')], '--outdir', outdir);
      const [name, infile] = (await local.run('runs', outdir)).stdout.split('\n')[1].split(/ +/);
      expect(infile).toBe('cmds.in');
      for (const command of ['status', 'wait', 'logs', 'report', 'resume', 'cancel']) {
        const { exitCode, stderr } = await local.run(command, name);
        expect(exitCode, `${command}: ${stderr}`).toBe(0);
      }
    }
  });

  test('with no words shows one screen, with an example', async ({ ws }) => {
    const lines = (await ws.run()).stderr.split('\n');
    expect([lines.length <= 24, lines.every(({ length }) => length <= 80)]).toEqual([true, true]);
    expect(lines).toContain('  wait');
  });

  test('prints a plan that fits 80 columns', async ({ ws }) => {
    const lines = [
      '#HPC jobname=align_all_reads_to_the_reference_genome mem=16G walltime=2-00:00:00 partition=general',
      ...Array(99).fill('true'),
    ];
    const { stdout } = await ws.submit(lines, '--nosubmit');
    const table = stdout.split('\n\n')[0];
    expect([
      table.includes('16G 2-00:00:00 general'),
      table.split('\n').every(({ length }) => length <= 80),
    ]).toEqual([true, true]);
  });
});
