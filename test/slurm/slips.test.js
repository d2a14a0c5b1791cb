// Slips at the prompt that would cost a login node or a run.
import { describe, expect } from 'vitest';
import { succeed } from '../support/updates.js';
import { gated, jobIds, test } from '../support/workspace.js';

describe.concurrent('after a local trial', () => {
  const GRID = ['#TASK each=x in 1 2', 'echo "${SLURM_JOB_ID:-local}" > $x.out'];

  test('a flag for the scheduler is refused, and --nolocal submits the rest', async ({ slurm }) => {
    slurm.write('cmds.in', GRID);
    await succeed(slurm, 'update', 'cmds.in', '--local', '--where', 'x=1');
    for (const verb of [['update', 'cmds.in'], ['resume']]) {
      const { exitCode, stderr } = await slurm.run(...verb, '-p', 'main');
      expect([exitCode, stderr, slurm.exists('2.out')]).toEqual([
        2,
        expect.stringContaining('add --nolocal'),
        false,
      ]);
    }
    const [id] = jobIds(
      await succeed(slurm, 'update', 'cmds.in', '-p', 'main', '--nolocal', '--wait', ...slurm.flags),
    );
    expect([slurm.read('1.out'), slurm.read('2.out')]).toEqual(['local\n', `${id}\n`]);
  });

  test("--nolocal takes the scheduler of the user's config", async ({ ws }) => {
    ws.write('cmds.in', GRID);
    ws.write(`${ws.home}/.config/slurmrunner/config.yml`, 'scheduler: sge');
    await succeed(ws, 'update', 'cmds.in', '--local', '--where', 'x=1');
    const { stages } = await ws.json('update', 'cmds.in', '--nolocal', '--nosubmit');
    expect(stages[0].settings.scheduler).toBe('sge');
  });
});

test.concurrent('an empty name cancels nothing, and a dry run hides no live run', async ({ slurm }) => {
  await slurm.submit([gated('a')]);
  const { run } = await slurm.status();
  for (const verb of [
    'cancel',
    'status',
    'wait',
    'logs',
    'resume',
    'update',
    'report',
    'runs',
    'show',
    'why',
    'clean',
    'run',
  ]) {
    expect(await slurm.run(verb, '')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('a name is empty'),
    });
  }
  expect(await slurm.queue()).toHaveLength(1);
  await slurm.plan(['true']);
  expect((await slurm.status()).run).toBe(run);
  expect([await slurm.json('cancel'), await slurm.queue()]).toMatchObject([{ run, state: 'cancelled' }, []]);
});
