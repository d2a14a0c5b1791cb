// Edits of an infile whose run is queued or running.
import { describe, expect } from 'vitest';
import { MODES } from '../support/modes.js';
import { jobsOf } from '../support/pools.js';
import { gated, mark, soon, test } from '../support/workspace.js';

const pipeline = (work, gather = mark('gather')) => [
  '#HPC jobname=work',
  '#TASK each=s from samples',
  work,
  '#HPC jobname=gather deps=work',
  gather,
];
const GATED = gated('"$s"');

describe.for(MODES)('a live run, %s,', { concurrent: true }, ([mode, prepare]) => {
  /** A local run stays in the foreground, so its end is given apart. */
  const begin = async (ws, skip, lines, started) => {
    prepare(ws, skip).write('samples', ['a']);
    const submission = ws.submit(lines);
    await ws.until(() => ws.exists(`${started}.started`));
    return async () => (await submission, ws.unattendedEnd());
  };

  test('takes a new sample, and every command runs once', async ({ ws, skip }) => {
    const end = await begin(ws, skip, pipeline(GATED), 'a');
    ws.write('samples', ['a', 'b']);
    ws.write('cmds.in', ['# A line more.', ...pipeline(GATED)]);
    const update = ws.run('update', 'cmds.in');
    await ws.until(async () => (await ws.status()).commands.length === 3);
    if (mode !== 'locally') await ws.until(() => ws.exists('b.started'));
    ws.write('go');
    const status = await end();
    expect([
      (await update).exitCode,
      status.counts,
      ws.trace().slice(0, 2).sort(),
      ws.trace().slice(2),
    ]).toEqual([0, { succeeded: 3 }, ['a', 'b'], ['gather']]);
    expect(status.commands.map(({ stage, line }) => [stage, line])).toEqual([
      [1, 4],
      [1, 4],
      [2, 6],
    ]);
    // The worker that was there has a free slot.
    if (mode === 'in a pool') expect(jobsOf(status).size).toBe(1);
    expect((await ws.json('update', 'cmds.in', '--wait')).reasons).toEqual([]);
  });

  test('runs a gather again that had started, once it has ended', async ({ ws, skip }) => {
    const end = await begin(
      ws,
      skip,
      pipeline(mark('"$s"'), `${mark('begun')}; ${gated('gather')}`),
      'gather',
    );
    ws.write('samples', ['a', 'b']);
    const update = ws.run('resume', '--infile', 'cmds.in');
    await ws.until(async () => (await ws.status()).commands.length === 3);
    if (mode !== 'locally') await ws.until(() => ws.trace().includes('b'));
    ws.write('go');
    await update;
    expect([(await end()).state, ws.trace().filter((line) => line !== 'b')]).toEqual([
      'succeeded',
      ['a', 'begun', 'gather', 'begun', 'gather'],
    ]);
  });

  test('stops a running command that was changed, but only with --yes', async ({ ws, skip }) => {
    const end = await begin(ws, skip, pipeline(GATED), 'a');
    ws.write('cmds.in', pipeline(mark('"new $s"')));
    const refused = await ws.run('update', 'cmds.in');
    expect([refused.exitCode, await ws.states()]).toEqual([2, ['running', 'pending']]);
    expect(refused.stderr).toMatch(/1 running command[^]*command 1 \(cmds.in:3\): s=a; touch[^]*--yes/);
    await ws.run('update', 'cmds.in', '--yes');
    expect([(await end()).counts, ws.trace()]).toEqual([{ succeeded: 2 }, ['new a', 'gather']]);
  });
});

describe.concurrent('a live pool', () => {
  test('says that a script has changed under a running command, which the next update reruns', async ({
    slurm,
  }) => {
    slurm.write('s.sh', `{ ${gated('old')}; exit; }`);
    await slurm.submit(['bash s.sh'], '--workers', 1);
    await slurm.until(() => slurm.exists('old.started'));
    slurm.write('s.sh', mark('new'));
    expect((await slurm.run('update', 'cmds.in')).stderr).toContain(
      'Running commands began before a change of s.sh',
    );
    slurm.write('go');
    const warning = 'exit 0, but s.sh changed while it ran';
    expect((await slurm.exec('slurmrunner', ['wait'], { all: true })).all).toContain(warning);
    await slurm.run('update', 'cmds.in', '--wait');
    expect([slurm.trace(), (await slurm.run('status')).stdout.includes(warning)]).toEqual([
      ['old', 'new'],
      false,
    ]);
  });

  test('reruns the readers of a changed file that a running command names too', async ({ slurm }) => {
    slurm.write('cfg', 'old');
    const hold = 'touch "$s.started"; until ls | grep -q ^go$; do sleep 0.1; done';
    await slurm.submit(
      ['#TASK each=s in a b', `cp cfg "$s.out"; [ "$s" = a ] || { ${hold}; }`],
      '--workers',
      1,
    );
    await slurm.until(() => slurm.exists('b.started'));
    slurm.write('cfg', 'newer');
    expect((await slurm.run('update', 'cmds.in')).stderr).toMatch(
      /began before a change of cfg.*s=a: cfg has changed/s,
    );
    slurm.write('go');
    await slurm.run('wait');
    await slurm.run('update', 'cmds.in', '--wait');
    expect([slurm.read('a.out'), slurm.read('b.out')]).toEqual(['newer', 'newer']);
  });

  test('does not skip a command that was changed, though its output is there', async ({ slurm }) => {
    const lines = (word) => [gated('a'), '#TASK out=o', `echo ${word} > o`];
    await slurm.submit(lines('old'), '-c', 2, '--workers', 1, '--skip_existing');
    await soon(() => slurm.states()).toEqual(['running', 'succeeded']);
    slurm.write('cmds.in', lines('new'));
    await slurm.run('update', 'cmds.in');
    await slurm.until(async () => (await slurm.states())[1] !== 'pending');
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).counts, slurm.read('o')]).toEqual([{ succeeded: 2 }, 'new\n']);
  });

  test('gives a command that was running at an edit its new resources, once it has failed', async ({
    slurm,
  }) => {
    const lines = (mem) => [`#HPC mem=${mem} workers=1`, `${gated('a')}; test "$SLURM_MEM_PER_NODE" = 500`];
    await slurm.submit(lines('400M'));
    await slurm.until(() => slurm.exists('a.started'));
    slurm.write('cmds.in', lines('500M'));
    expect((await slurm.run('update', 'cmds.in')).exitCode).toBe(0);
    slurm.write('go');
    expect([
      (await slurm.unattendedEnd()).state,
      (await slurm.json('update', 'cmds.in', '--wait')).state,
    ]).toEqual(['failed', 'succeeded']);
  });

  test('keeps the size that resume gave it, and drops a row that has not started', async ({ slurm }) => {
    slurm.write('samples', ['a', 'b', 'c', 'd']);
    await slurm.submit(['#HPC workers=1', ...pipeline(GATED)]);
    await slurm.run('resume', '--workers', 2);
    await slurm.until(async () => (await slurm.status()).counts.running === 2);
    slurm.write('samples', ['a', 'b', 'd', 'e']);
    const edits = await Promise.all([slurm.run('update', 'cmds.in'), slurm.run('update', 'cmds.in')]);
    expect([edits.map(({ exitCode }) => exitCode), (await slurm.status()).pools]).toMatchObject([
      [0, 0],
      [{ running: 2, pending: 0, gone: 0 }],
    ]);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace().sort()]).toEqual([
      'succeeded',
      ['a', 'b', 'd', 'e', 'gather'],
    ]);
  });
});
