import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import {
  allocate,
  gated,
  jobIds,
  machine,
  mark,
  needsHost,
  soon,
  test,
  times,
  Workspace,
} from '../support/workspace.js';

/** After at most one resume: one success each, in order, every log there, and nothing left behind. */
async function expectWhole(ws, trace, ...resumeFlags) {
  ws.write('go');
  const { state, commands } = await ws.json('resume', '--wait', ...resumeFlags);
  expect([state, ws.trace()]).toEqual(['succeeded', trace]);
  expect(
    commands.map(({ attempts }) => attempts.filter((attempt) => attempt.exit_code === 0).length),
  ).toEqual(times(commands.length, 1));
  expect(commands.flatMap(({ attempts }) => attempts).filter(({ log }) => !ws.exists(log))).toEqual([]);
  await soon(() => ws.queue()).toEqual([]);
  await soon(() => ws.processes()).toEqual([]);
}

const CHAIN = [mark('a'), gated('b'), mark('c'), 'wait', mark('d')];
const ABCD = ['a', 'b', 'c', 'd'];

async function startChain(ws, ...flags) {
  const ids = jobIds(await ws.submit(CHAIN, ...flags));
  await ws.until(() => ws.exists('b.started'));
  return ids;
}

/** Makes sbatch do `action` on its nth real call, with the real one at hand as `real`. */
function onCall(ws, nth, action) {
  ws.tool(
    'sbatch',
    `real() { ${ws.slurmBin}/sbatch "\${args[@]}"; }; args=("$@")\n[ "$1" = --test-only ] || { echo >> calls; [ $(wc -l < calls) = ${nth} ] && { ${action}; }; }\nreal`,
  );
}

describe.concurrent('a run comes whole through', () => {
  test('the time limit, by resume and by retry_walltime', { timeout: 240_000 }, async ({ slurm, small }) => {
    await Promise.all([
      startChain(small, '--walltime', 1),
      startChain(slurm, '--walltime', 1, '--retry_walltime', '2x'),
    ]);
    await Promise.all([
      small.unattendedEnd().then(async () => {
        await soon(() => small.queue('-t', 'all')).toEqual([]);
        expect(await small.states()).toEqual(['succeeded', 'failed:walltime', 'cancelled', 'blocked']);
        await expectWhole(small, ABCD, '--walltime', 5);
      }),
      slurm
        .until(() => slurm.exists('logs/latest/logs/0000/CMD_2.2.log'))
        .then(async () => {
          expect(slurm.read('logs/004_job.sh')).toContain('--time=00:02:00');
          await expectWhole(slurm, ABCD);
        }),
    ]);
  });

  test('an sbatch that times out though the job was queued, and a controller that does not answer', async ({
    skip,
  }) => {
    needsHost(skip);
    const ws = new Workspace().useSlurm('stalling');
    const controller = Number(readFileSync(`${machine.clusters.stalling}/pid/slurmctld`, 'utf8'));
    onCall(
      ws,
      1,
      'touch freeze; until [ -e frozen ]; do sleep 0.1; done; real; status=$?; touch thaw; exit $status',
    );
    const submitting = ws.submit(CHAIN);
    const frozen = async (body) => {
      process.kill(controller, 'SIGSTOP');
      await body().finally(() => process.kill(controller, 'SIGCONT'));
    };
    await ws.until(() => ws.exists('freeze'));
    await frozen(async () => (ws.write('frozen'), ws.until(() => ws.exists('thaw'))));
    const submitted = await submitting;
    expect(submitted.stderr).toContain('Socket timed out');
    expect([submitted.exitCode, jobIds(submitted).length, (await ws.queue()).length]).toEqual([0, 2, 2]);

    await ws.until(() => ws.exists('b.started'));
    await frozen(async () =>
      expect(await ws.status()).toMatchObject({
        state: 'running',
        scheduler_error: expect.any(String),
        counts: { running: 1, pending: 2 },
      }),
    );
    await expectWhole(ws, ABCD);
  });

  test.for([
    ['-9 before sbatch', 'kill -9 $PPID; exit 1', undefined],
    ['-9 just after sbatch', 'real; kill -9 $PPID; exit', undefined],
    ['Ctrl-C', 'real; kill -INT $PPID; exec sleep 60', 130],
  ])('slurmrunner killed between submissions: $0', async ([, action, status], { slurm }) => {
    onCall(slurm, 2, action);
    expect((await slurm.submit([gated('a'), 'wait', mark('b'), 'wait', mark('c')])).exitCode).toBe(status);
    await expectWhole(slurm, ['a', 'b', 'c']);
    expect(await slurm.queue('-t', 'all')).toHaveLength(3);
  });

  test('a passing error of sbatch', async ({ slurm }) => {
    onCall(
      slurm,
      2,
      'echo "sbatch: error: Unable to contact slurm controller (connect failure)" >&2; exit 1',
    );
    expect(await startChain(slurm)).toHaveLength(2);
    await expectWhole(slurm, ABCD);
  });

  test('a requeue in mid-batch, redoing neither successes nor failures', async ({ slurm }) => {
    const [id] = jobIds(await slurm.submit([`${mark('bad')}; false`, mark('a'), gated('b')]));
    await slurm.until(() => slurm.exists('b.started'));
    await slurm.admin('scontrol', 'requeue', id);
    await soon(() => slurm.queue()).toEqual([`${id} PENDING`]);
    expect(await slurm.states()).toEqual(['failed:exit', 'succeeded', 'pending']);
    slurm.write('go');
    await slurm.admin('scontrol', 'update', `JobId=${id}`, 'StartTime=now+3');
    const { commands } = await slurm.json('wait');
    expect([slurm.trace(), commands.map(({ attempts }) => attempts.length)]).toEqual([
      ['bad', 'a', 'b'],
      [1, 1, 2],
    ]);
  });

  test('a worker killed with -9, with hostile query variables set', async ({ slurm }) => {
    Object.assign(slurm.env, { SQUEUE_STATES: 'CD', SQUEUE_FORMAT: '%u', SACCT_FORMAT: 'User' });
    await startChain(slurm);
    expect(await slurm.states()).toEqual(['succeeded', 'running', 'pending', 'pending']);
    process.kill(slurm.workerOf(1), 'SIGKILL');
    await slurm.run('wait');
    expect(await slurm.states()).toEqual(['succeeded', 'failed:lost', 'cancelled', 'blocked']);
    await soon(() => slurm.processes()).toEqual([]);
    await expectWhole(slurm, ABCD);
  });

  test('a copy of a serial job under GNU parallel, which must not go on past the failure', async ({
    slurm,
  }) => {
    await slurm.submit([mark('a'), 'test -e go', mark('c')], '--serial', '--use_gnuparallel', '--wait');
    await slurm.exec('sbatch', ['--wait', 'logs/001_job.sh']);
    expect(slurm.trace()).toEqual(['a']);
    await expectWhole(slurm, ['a', 'c']);
  });

  test('the same script submitted twice', async ({ slurm }) => {
    await startChain(slurm);
    const { stdout: copy } = await slurm.exec('sbatch', ['--parsable', 'logs/001_job.sh']);
    await slurm.until(async () => !(await slurm.queue()).includes(`${copy} PENDING`));
    await expectWhole(slurm, ABCD);
  });

  test('someone cancelling a pending job, and two resumes at once', async ({ slurm }) => {
    const [, child] = await startChain(slurm);
    await slurm.admin('scancel', child);
    expect(await slurm.states()).toEqual(['succeeded', 'running', 'pending', 'cancelled']);
    expect((await Promise.all([slurm.run('resume'), slurm.run('resume')])).flatMap(jobIds)).toHaveLength(1);
    await expectWhole(slurm, ABCD);
  });

  test('a resume while the failed batch still runs and its doomed child is still queued', async ({
    slurm,
  }) => {
    await slurm.submit(
      [`test -e ok && ${mark('b')}`, gated('a'), 'wait', mark('c')],
      '--nokill_on_invalid_dep',
    );
    await slurm.until(() => slurm.exists('a.started'));
    slurm.write('ok');
    expect(jobIds(await slurm.run('resume'))).toHaveLength(2);
    await expectWhole(slurm, ['a', 'b', 'c']);
  });

  test('running out of memory, with retry_mem and nobody watching', async ({ slurm }) => {
    await slurm.submit(
      [mark('a'), `${allocate(400, 4)} && ${mark('b')}`, mark('c'), 'wait', mark('d')],
      '--mem',
      '200M',
      '--retry_mem',
      '300M,1G',
    );
    const { state, commands } = await slurm.unattendedEnd();
    expect([state, commands.map(({ attempts }) => attempts.length)]).toEqual(['succeeded', [1, 3, 1, 1]]);
    await expectWhole(slurm, ABCD);
  });

  test('running out of memory where compute nodes may not submit', async ({ slurm }) => {
    slurm.tool(
      'sbatch',
      `[ -z "$SLURMD_NODENAME$(grep -l follow-up /proc/$PPID/cmdline)" ] || { echo "Access/permission denied" >&2; exit 1; }; exec ${slurm.slurmBin}/sbatch "$@"`,
    );
    await slurm.submit([`${allocate(400, 4)} && ${mark('a')}`], '--mem', '200M', '--retry_mem', '4x');
    await soon(async () => (await slurm.run('status')).stdout).toMatch(
      /compute nodes may not.*permission denied.*slurmrunner wait/s,
    );
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['a']]);
  });

  test('running out of memory on a cluster without accounting, seen after the job is forgotten', async ({
    small,
  }) => {
    await small.submit([`${allocate(400, 4)} && ${mark('a')}`], '--mem', '200M');
    await soon(() => small.queue('-t', 'all')).toEqual([]);
    expect(await small.states()).toEqual(['failed:out_of_memory']);
    await expectWhole(small, ['a'], '--mem', '1G');
  });

  test('a job that Slurm says ran out of memory, though its command exited 0', async ({ slurm }) => {
    const lines = ['#TASK out=a', `touch a; ${mark('a')}`, 'wait', mark('b')];
    const [id] = jobIds(await slurm.submit(lines, '--skip_existing', '--wait'));
    // Only a cluster with cgroups reports this, so its word is put into the real answer.
    slurm.tool('squeue', `${slurm.slurmBin}/squeue "$@" | sed 's/^${id}|COMPLETED/${id}|OUT_OF_MEMORY/'`);
    expect(await slurm.states()).toEqual(['failed:out_of_memory', 'blocked']);
    // Once heard, that is known for good: also when Slurm has forgotten the job, and its accounting is down.
    slurm.tool('squeue', `${slurm.slurmBin}/squeue "$@" | sed '/^${id}|/d'`);
    slurm.tool(
      'sacct',
      'echo "sacct: error: Problem talking to the database: Connection refused" >&2; exit 1',
    );
    expect(await slurm.states()).toEqual(['failed:out_of_memory', 'blocked']);
    slurm.remove('../bin/sacct');
    slurm.tool('squeue', `${slurm.slurmBin}/squeue "$@" | sed 's/^${id}|COMPLETED/${id}|OUT_OF_MEMORY/'`);
    const { state } = await slurm.json('resume', '--wait');
    expect([state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', 'a', 'b']]);
  });

  test.for([
    ['Detected 1 oom_kill event in StepId=1.batch.', 'failed:out_of_memory'],
    ['Exceeded job memory limit', 'succeeded'],
  ])('a job that is cut short, and whose output says "%s"', async ([words, first], { slurm }) => {
    const [id] = jobIds(await slurm.submit(['true', `${mark('b')}; sleep 600`], '--procs', 1));
    await soon(() => slurm.trace()).toEqual(['b']);
    await slurm.exec('scancel', [id]);
    await slurm.run('wait');
    const output = 'logs/latest/jobs/0000/001_job.log';
    slurm.write(output, `${slurm.read(output)}slurmstepd: error: ${words}\n`);
    expect((await slurm.states())[0]).toBe(first);
  });

  test('a kill for memory that only the job output tells of, while the controller is away', async ({
    slurm,
  }) => {
    await slurm.submit(['true'], '--wait');
    slurm.write(
      'logs/latest/jobs/0000/001_job.log',
      'slurmstepd: error: Detected 1 oom_kill event in StepId=1.batch.\n',
    );
    slurm.tool('squeue', 'echo "Unable to contact slurm controller" >&2; exit 1');
    expect([(await slurm.run('wait')).exitCode, await slurm.states()]).toEqual([1, ['failed:out_of_memory']]);
    slurm.remove('../bin/squeue');
  });

  test('a follow-up job that is refused, which is small whatever its stage asks for', async ({ slurm }) => {
    onCall(
      slurm,
      2,
      'echo "sbatch: error: Batch job submission failed: Invalid qos specification" >&2; exit 1',
    );
    const { exitCode, stderr } = await slurm.submit(
      [`${allocate(400, 4)} && ${mark('a')}`],
      ...['--mem', '200M', '--retry_mem', '4x', '--scheduler_args', '--time-min=3 --comment=kept'],
    );
    expect([exitCode, stderr]).toEqual([
      0,
      expect.stringMatching(/nothing will submit retries.*Invalid qos.*slurmrunner wait/s),
    ]);
    expect(slurm.read('logs/latest/002_follow-up.sh').match(/--time-min|--comment/g)).toEqual(['--comment']);
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['a']]);
  });

  test('a submitter that was passed over while it was suspended', async ({ slurm }) => {
    onCall(slurm, 1, `echo '{"type":"close"}' > logs/latest/ledger/pass.2.jsonl`);
    const { exitCode, stderr } = await slurm.submit([gated('a'), 'wait', mark('b')]);
    expect([exitCode, stderr]).toEqual([
      3,
      expect.stringContaining('Another slurmrunner took this run over'),
    ]);
    await expectWhole(slurm, ['a', 'b']);
  });

  test('a squeue that reports an unknown id while a controller does not answer', async ({ slurm }) => {
    await slurm.submit([gated('a')]);
    slurm.tool(
      'squeue',
      '[[ $* != *--jobs* ]] || echo Invalid job id specified >&2; echo Socket timed out >&2; exit 1',
    );
    expect((await slurm.status()).scheduler_error).toContain('Socket timed out');
    slurm.remove('../bin/squeue');
    await expectWhole(slurm, ['a']);
  });

  test('an array whose first task is purged while the last runs', async ({ small }) => {
    const [id] = jobIds(await small.submit([mark('b'), 'newnode', gated('a')], '--array'));
    await soon(() => small.queue('-t', 'all')).toEqual([`${id}_1 RUNNING`]);
    const { state } = await small.status();
    expect([state, jobIds(await small.run('resume'))]).toEqual(['running', []]);
    small.write('go');
    expect([(await small.run('wait')).exitCode, small.trace()]).toEqual([0, ['b', 'a']]);
  });

  test('a failed parent that is purged before its child is submitted', async ({ small }) => {
    const purged = `while ${small.slurmBin}/squeue -h -t all -o %Z | grep -qxF "$PWD"; do sleep 0.5; done`;
    onCall(small, 2, purged);
    await small.submit([`test -e go && ${mark('a')}`, 'wait', mark('b'), 'wait', mark('c')], '--wait');
    expect([await small.states(), small.trace(), small.read('calls')]).toEqual([
      ['failed:exit', 'blocked', 'blocked'],
      [],
      '\n\n',
    ]);
    await expectWhole(small, ['a', 'b', 'c']);
  });
});
