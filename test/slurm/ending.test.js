// What happens once when a run ends.
import { describe, expect } from 'vitest';
import { MODES } from '../support/modes.js';
import { gated, soon, test } from '../support/workspace.js';

const ON_END =
  '#HPC on_end=echo "$SLURMRUNNER_STATE $(basename "$SLURMRUNNER_RUN" | cut -c1-3) $(head -1 | cut -d: -f2)" >> trace';

describe.for(MODES)('on_end, %s,', { concurrent: true }, ([, prepare]) => {
  test('runs once with nobody waiting, and again after a resume that ran something', async ({ ws, skip }) => {
    await prepare(ws, skip).submit([ON_END, 'true', 'wait', 'test -e fixed', 'wait', 'true']);
    await soon(() => ws.trace()).toEqual(['failed job  1 succeeded, 1 failed, 1 blocked']);
    await ws.run('wait');
    ws.write('fixed');
    await ws.run('resume');
    await ws.until(() => ws.trace().length > 1);
    await ws.run('resume', '--wait');
    await ws.run('update', 'cmds.in', '--wait');
    expect(ws.trace().slice(1)).toEqual(['succeeded job  3 succeeded']);
  });

  test('runs after a cancel', async ({ ws, skip }) => {
    const submission = prepare(ws, skip).submit([ON_END, gated('a')]);
    await ws.until(() => ws.exists('a.started'));
    await Promise.all([ws.run('cancel'), submission]);
    await ws.run('wait');
    expect(ws.trace()).toEqual(['cancelled job  1 cancelled']);
  });
});

describe.concurrent('the end of a run', () => {
  test('shows a failure of on_end, which changes no result', async ({ local }) => {
    expect((await local.submit(['true'], '--on_end', 'echo no network; exit 7')).exitCode).toBe(0);
    expect((await local.run('status')).stdout).toMatch(/succeeded[^]*on_end failed \(exit 7\): no network/);
  });

  test('reaches a plugin once, with nobody waiting', async ({ slurm }) => {
    slurm.write(
      'p.mjs',
      `import fs from 'fs'; export default ({ type, state }) => type === 'run_ended' && fs.appendFileSync('${slurm.path('trace')}', state + '\\n')`,
    );
    await slurm.submit(['true'], '--plugins', 'p.mjs');
    await slurm.until(() => slurm.trace().length > 0);
    await slurm.run('wait', '--output', 'r.xml');
    expect([slurm.trace(), slurm.exists('r.xml')]).toEqual([['succeeded'], true]);
  });

  test('is mailed by one job, whose name says how it went', async ({ slurm }) => {
    await slurm.submit(['true', 'wait', 'false'], '--notify', 'me@example.org');
    const mailing = async () => {
      const jobs = (await slurm.exec('scontrol', ['-o', 'show', 'job'])).stdout.split('\n');
      return jobs.filter((job) => job.includes(`WorkDir=${slurm.dir} `) && job.includes('MailUser'));
    };
    await soon(mailing).toEqual([
      expect.stringMatching(
        /JobName=run_failed_cmds.in .*JobState=FAILED .*MailUser=me@example.org MailType=END/,
      ),
    ]);
    await slurm.run('wait');
    expect(await mailing()).toHaveLength(1);
  });

  test('is not put off by a resize with --noretry', async ({ slurm }) => {
    await slurm.submit(['false', gated('a')], '--workers', 1);
    await slurm.until(() => slurm.exists('a.started'));
    await slurm.run('resume', '--workers', 2, '--noretry');
    expect(await slurm.states()).toEqual(['failed:exit', 'running']);
    expect((await slurm.run('resume', '--workers', 2)).stderr).toContain(
      'This also tries 1 failed command again',
    );
  });
});
