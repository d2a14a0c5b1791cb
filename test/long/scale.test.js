import { describe, expect } from 'vitest';
import { allocate, gated, jobIds, mark, marks, names, soon, test, times } from '../support/workspace.js';

const TWENTY_SIX = ['#HPC commands_per_node=1', ...marks(25), 'wait', mark('last')];

async function expectFinishedUnattended(ws) {
  expect((await ws.unattendedEnd()).state).toBe('succeeded');
  expect([ws.trace().slice(0, 25).sort(), ws.trace().slice(25)]).toEqual([names(25).sort(), ['last']]);
  await soon(() => ws.queue()).toEqual([]);
}

/** Counts a tool's calls in a file of its name. */
function count(ws, ...tools) {
  for (const tool of tools) ws.tool(tool, `echo "$1" >> ${tool}.calls; exec ${ws.slurmBin}/${tool} "$@"`);
  return (tool) =>
    ws.exists(`${tool}.calls`)
      ? ws
          .read(`${tool}.calls`)
          .split('\n')
          .filter((first) => first && first !== '--test-only').length
      : 0;
}

describe.concurrent('a large run', () => {
  // The quota is one user's, so these cannot overlap.
  describe.sequential('under a submit quota', () => {
    test('finishes with nobody watching', async ({ slurm }) => {
      const { exitCode, stderr } = await slurm.submit(TWENTY_SIX, '--qos', 'tight');
      expect(stderr).toMatch(
        /22 batches did not fit under the limit of 5.*do not cover the whole run.*commands_per_node=7 /s,
      );
      expect(exitCode).toBe(0);
      await expectFinishedUnattended(slurm);
    });

    test('is foretold by a dry run with --check, which still writes every job', async ({ slurm }) => {
      const dryRun = (...flags) =>
        slurm.submit(TWENTY_SIX, '--qos', 'tight', '--nosubmit', '--json', ...flags);
      const [checked, unchecked] = [await dryRun('--check'), await dryRun()];
      expect(checked.stderr).toMatch(/22 batches would not fit under the limit of 5.*commands_per_node=7 /s);
      expect(unchecked.stderr).not.toContain('fit');
      expect(JSON.parse(checked.stdout).jobs.map(({ commands }) => commands)).toEqual([25, 1]);
      expect(await slurm.queue()).toEqual([]);
    });

    test('is fed by wait, without more advice, when the follow-up job is gone', async ({ slurm }) => {
      const { stderr } = await slurm.submit(
        [gated('first'), ...marks(10)],
        '--commands_per_node',
        1,
        '--qos',
        'tight',
      );
      await slurm.admin('scancel', /Follow-up job (\d+)/.exec(stderr)[1]);
      slurm.write('go');
      const waited = await slurm.run('wait');
      expect([waited.exitCode, slurm.trace().sort()]).toEqual([0, [...names(10), 'first'].sort()]);
      expect(waited.stderr).not.toContain('did not fit');
    });

    test('is not called fully queued by a resume that finds no room', async ({ slurm }) => {
      await slurm.submit(TWENTY_SIX, '--qos', 'tight', '--scheduler_args', '--hold');
      const { stderr } = await slurm.run('resume');
      await slurm.run('cancel');
      expect(stderr).toContain('Nothing more fits now.');
      await soon(() => slurm.queue()).toEqual([]);
    });

    test('says when other jobs fill it, and is fed by wait once there is room', async ({ slurm }) => {
      const hold = ['--parsable', '--hold', '--qos=tight', '--array=1-5', '--wrap=true'];
      const { stdout: others } = await slurm.exec('sbatch', hold);
      const { exitCode, stderr } = await slurm.submit(marks(2), '--qos', 'tight');
      const { stdout } = await slurm.run('status');
      await slurm.admin('scancel', others);
      expect([exitCode, stderr]).toEqual([
        3,
        expect.stringContaining('the 1 batch that did not fit (no job was queued)'),
      ]);
      expect(stdout).toContain('Automatic submission has stopped:\n  the submit quota');
      expect([(await slurm.run('wait')).exitCode, slurm.trace().sort()]).toEqual([0, names(2)]);
    });

    test('finishes when the quota shows only by refusals', async ({ slurm }) => {
      slurm.tool('sacctmgr', 'exit 1');
      expect(
        (
          await slurm.submit(
            ['#HPC commands_per_node=1', gated('first'), 'wait', ...marks(7)],
            '--qos',
            'tight',
          )
        ).exitCode,
      ).toBe(0);
      slurm.write('go');
      expect([(await slurm.unattendedEnd()).state, slurm.trace().sort()]).toEqual([
        'succeeded',
        [...names(7), 'first'],
      ]);
    });
  });

  test('has one task of an array replaced by resume, and keeps the others', async ({ slurm }) => {
    await slurm.submit(
      [
        '#HPC jobname=first',
        '#TASK tags=x',
        'test -e mended',
        '#TASK tags=y',
        gated('y1'),
        '#HPC jobname=second deps=first',
        '#TASK tags=x',
        mark('x2'),
        '#TASK tags=y',
        mark('y2'),
      ],
      '--array',
      '--commands_per_node',
      1,
    );
    await soon(() => slurm.states()).toEqual(['failed:exit', 'running', 'blocked', 'pending']);
    slurm.write('mended');
    expect((await slurm.run('resume')).exitCode).toBe(0);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace().sort()]).toEqual([
      'succeeded',
      ['x2', 'y1', 'y2'],
    ]);
    await soon(() => slurm.queue()).toEqual([]);
  });

  test('says why it waits when a task of an array vanishes', async ({ slurm }) => {
    const flags = ['--array', '--commands_per_node', 1, '--scheduler_args', '--hold'];
    const [id] = jobIds(await slurm.submit(marks(3), ...flags, '--file_system_delay', 600));
    // Slurm keeps no record of one pending task that is cancelled.
    await slurm.admin('scancel', `${id}_1`);
    expect((await slurm.run('status')).stdout).toContain('1 batch left the queue: waiting for late records');
    const resume = slurm.run('resume');
    let said = '';
    resume.stderr.on('data', (text) => (said += text));
    await soon(() => said).toContain('Waiting for its records');
    resume.kill();
    await resume;
    await slurm.run('cancel');
  });

  test("is split at the site's largest array", async ({ small }) => {
    const { stdout } = await small.submit(TWENTY_SIX, '--json');
    expect(JSON.parse(stdout).jobs.map(({ batches }) => batches)).toEqual([10, 10, 5, 1]);
    await expectFinishedUnattended(small);
  });

  test('finds that size by refusals when it cannot ask', async ({ small }) => {
    small.tool('scontrol', 'exit 1');
    expect(jobIds(await small.submit(TWENTY_SIX)).length).toBeLessThan(8);
    await expectFinishedUnattended(small);
  });

  test('of 100,000 commands takes one sbatch call, and its status one squeue call', async ({ slurm }) => {
    const calls = count(slurm, 'sbatch');
    await slurm.submit(times(100_000, 'true'), '--commands_per_node', 100, '--scheduler_args', '--hold');
    count(slurm, 'squeue', 'sacct');
    expect((await slurm.run('status')).stdout).toContain('1000 batches of job: held');
    expect([calls('sbatch'), calls('squeue'), calls('sacct')]).toEqual([1, 1, 0]);
  });

  test('keeps to max_concurrent across stages', async ({ slurm }) => {
    const busy = 'echo 1 >> trace; sleep 1; echo -1 >> trace';
    await slurm.submit(
      ['#HPC array=1', ...times(3, busy), '#HPC array=0', ...times(3, busy)],
      '--commands_per_node',
      1,
      '--max_concurrent',
      2,
      '--wait',
    );
    let now = 0;
    expect([
      slurm.trace().length,
      Math.max(...slurm.trace().map((step) => (now += Number(step)))) <= 2,
    ]).toEqual([12, true]);
  });

  test('retries only the killed task of an array', async ({ slurm }) => {
    await slurm.submit(
      [mark('a'), `${allocate(400, 4)} && ${mark('b')}`, 'exit 1'],
      '--commands_per_node',
      1,
      '--array',
      '--mem',
      '200M',
      '--retry_mem',
      '1G',
    );
    const { commands } = await slurm.unattendedEnd();
    expect(commands.map(({ state, attempts }) => `${state} ${attempts.length}`)).toEqual([
      'succeeded 1',
      'succeeded 2',
      'failed 1',
    ]);
  });

  test('spreads commands over nodes as job steps, where one out of memory spares the others', async ({
    slurm,
  }) => {
    const meet =
      'echo $SLURMD_NODENAME | tee node$SLURMRUNNER_ID >> trace; until [ $(wc -l < trace) -ge 4 ]; do sleep 0.1; done';
    slurm.flags = ['--launcher', 'srun', '--nodes_count', 2, '--cpus_per_task', 2, '--mem', '1G', '--wait'];
    await slurm.submit([...times(4, meet), 'exit 7', allocate(600, 5), 'sleep 3']);
    expect(new Set(slurm.trace()).size).toBe(2);
    const { commands } = await slurm.status();
    expect(commands.slice(0, 4).map(({ attempts }) => `${attempts[0].node}\n`)).toEqual(
      [1, 2, 3, 4].map((id) => slurm.read(`node${id}`)),
    );
    expect(await slurm.states()).toEqual([
      ...times(4, 'succeeded'),
      'failed:exit',
      'failed:out_of_memory',
      'succeeded',
    ]);
  });

  test('gets a command to its job step in any environment', async ({ slurm }) => {
    slurm.write('profile', 'read -r answer || true\n');
    Object.assign(slurm.env, {
      SLURM_STDINMODE: 'none',
      BASH_ENV: './profile',
      'BASH_FUNC_cat%%': '() { :; }',
    });
    await slurm.submit(['echo $0 >> trace; exit 3'], '--launcher', 'srun', '--wait');
    expect([await slurm.states(), slurm.trace()]).toEqual([['failed:exit'], ['bash']]);
  });

  test('fails a job step that its command does not reach', async ({ slurm }) => {
    slurm.tool('srun', `exec ${slurm.slurmBin}/srun "$@" </dev/null`);
    const { stderr } = await slurm.submit(['true'], '--launcher', 'srun', '--wait');
    expect(await slurm.states()).toEqual(['failed:exit']);
    expect(stderr).toContain('srun did not pass its standard input');
  });

  test('lets a sample move on while another is still in its first stage', async ({ slurm }) => {
    const lines = [
      '#HPC jobname=one array=1',
      '#TASK tags=a',
      gated('a1'),
      '#TASK tags=b',
      mark('b1'),
      '#HPC jobname=two deps=one array=0',
    ];
    await slurm.submit(
      [...lines, '#TASK tags=a', mark('a2'), '#TASK tags=b', `${mark('b2')}; touch go`],
      '--commands_per_node',
      1,
      '--wait',
    );
    expect(slurm.trace()).toEqual(['b1', 'b2', 'a1', 'a2']);
  });
});
