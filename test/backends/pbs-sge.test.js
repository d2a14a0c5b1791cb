import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { readQstat, readSubmission } from '../../src/schedulers/pbs/answers.ts';
import { BACKENDS, usePbs } from '../support/backends.js';
import { gated, jobIds, mark, marks, names, PROJECT, soon, test } from '../support/workspace.js';

const transcript = readFileSync(`${PROJECT}/fixtures/openpbs-transcript.txt`, 'utf8');

/** What the real server answered, the last time that it was given a command that starts like this. */
function recorded(command) {
  const [, body, exitCode] = /\n(.*?)\[exit (\d+)\]/s.exec(
    transcript.slice(transcript.lastIndexOf(`$ ${command}`)),
  );
  return {
    exitCode: Number(exitCode),
    stdout: body.replace(/^\[stderr\].*\n/gm, ''),
    stderr: [...body.matchAll(/^\[stderr\] (.*)/gm)].map(([, line]) => line).join('\n'),
  };
}

describe('the answers of a real OpenPBS', () => {
  test.for([
    ['qsub -N 002_job', { outcome: 'queued', receipt: { id: '1[].pbshost' } }],
    ['qsub -J 0-0', { outcome: 'refused', words: 'qsub: illegal -J value' }],
    ['qsub -J 0-20000', { outcome: 'array_too_large' }],
    ['qsub -h -J 0-4', { outcome: 'quota' }],
    ['qsub -l walltime=02', { outcome: 'refused' }],
    ['qsub env.sh', { outcome: 'passing' }],
  ])('to $0 are understood', ([command, answer]) => {
    expect(readSubmission(recorded(command))).toMatchObject(answer);
  });

  test('about ended jobs are understood', () => {
    const rows = readQstat(recorded("qstat -x -t -f '12[].pbshost'").stdout, 'openpbs');
    expect(rows.map(({ id, index, report }) => [id, index, report.ending])).toEqual(
      expect.arrayContaining([
        ['12[].pbshost', 0, 'cancelled'],
        ['13.pbshost', undefined, 'walltime'],
      ]),
    );
  });
});

describe.concurrent('PBS', () => {
  test('has its end told though its jobs ended before a follow-up job could be sent', async ({ ws }) => {
    usePbs(ws, {});
    ws.tool(
      'qstat',
      `until grep -qs '"F"' "$FAKE_PBS/0.0"; do sleep 0.1; done; exec node ~/pbs.cjs qstat "$@"`,
    );
    await ws.submit([`#HPC on_end=${mark('end')}`, mark('a')], '--pbs_flavor', 'openpbs');
    expect(ws.trace()).toEqual(['a', 'end']);
  });

  test.for(['openpbs', 'torque'])(
    'as %s drops the child of a forgotten parent, which is submitted again',
    async (flavor, { ws }) => {
      usePbs(ws, { FAKE_PBS_FLAVOR: flavor });
      ws.tool(
        'qsub',
        'if [[ $* == *002_job* ]]; then while qstat 0 >/dev/null 2>&1; do sleep 0.2; done; fi; exec node ~/pbs.cjs qsub "$@"',
      );
      const submitted = await ws.submit([mark('a'), 'wait', mark('b'), 'wait', mark('c')]);
      expect([jobIds(submitted).length > 3, (await ws.unattendedEnd()).state, ws.trace()]).toEqual([
        true,
        'succeeded',
        ['a', 'b', 'c'],
      ]);
    },
  );

  test('leaves jobs alone that the site holds', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_FLAVOR: 'torque' });
    ws.tool('qsub', '[ "$1" = --version ] || set -- -h "$@"; exec node ~/pbs.cjs qsub "$@"');
    expect(jobIds(await ws.submit([mark('a'), 'wait', mark('b')]))).toHaveLength(2);
    expect((await ws.run('status')).stdout).toContain('JobHeldUser');
  });

  test('feeds a run in under a quota, with nobody watching', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_QUOTA: '4', FAKE_PBS_HISTORY: '1' });
    const { stderr } = await ws.submit([gated('first'), 'wait', ...marks(6)], '--commands_per_node', 1);
    ws.write('go');
    expect(stderr).toContain('do not cover the whole run');
    expect([(await ws.unattendedEnd()).state, ws.trace().sort()]).toEqual([
      'succeeded',
      [...names(6), 'first'],
    ]);
  });

  const deleteByHand = (ws, id) => ws.exec('qdel', [id]);

  test('keeps the jobs behind a failed sample, which PBS would delete with their parent', async ({ ws }) => {
    usePbs(ws, {});
    const sample = (tag, text) => [`#TASK tags=${tag}`, text];
    const lines = [
      ...['#HPC jobname=one', ...sample('a', `${gated('a1')}; false`), ...sample('b', gated('b1'))],
      ...['#HPC jobname=two deps=one', ...sample('a', mark('a2')), ...sample('b', mark('b2'))],
      ...[
        '#HPC jobname=three deps=two commands_per_node=2',
        ...sample('a', mark('a3')),
        ...sample('b', mark('b3')),
      ],
    ];
    await ws.submit(lines, '--commands_per_node', 1);
    ws.write('go');
    await ws.unattendedEnd();
    expect(ws.trace().sort()).toEqual(['a1', 'b1', 'b2', 'b3']);
  });

  test('goes on with a max_concurrent chain in which a job was deleted by hand', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_HISTORY: '1' });
    const flags = ['--commands_per_node', 1, '--max_concurrent', 1];
    const ids = jobIds(await ws.submit([gated('a'), mark('b'), mark('c'), mark('d')], ...flags));
    await deleteByHand(ws, ids[1]);
    await ws.until(async () => (await ws.run('status')).stdout.includes('slurmrunner wait'));
    ws.write('go');
    await ws.run('wait', '--timeout', 60);
    expect([await ws.states(), ws.trace()]).toEqual([
      ['succeeded', 'cancelled', 'succeeded', 'succeeded'],
      ['a', 'c', 'd'],
    ]);
  });

  test('does not wait for a follow-up job whose parent was deleted by hand', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_HISTORY: '1' });
    const lines = [`test -e again || { touch again; sleep 600; }; ${mark('a')}`, 'wait', mark('b')];
    const ids = jobIds(await ws.submit(lines, '--walltime', '4s', '--retry_walltime', '10m'));
    await deleteByHand(ws, ids[1]);
    await ws.run('wait', '--timeout', 60);
    expect(ws.trace()[0]).toBe('a');
  });

  test('says that a job can never run', async ({ ws }) => {
    usePbs(ws, {});
    await ws.submit(['true'], '--cpus_per_task', 999);
    expect((await ws.run('status')).stdout).toMatch(/no node can give.*Can Never Run.*never clear/s);
  });

  test('reports no success before the output has come, which alone tells of a kill', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_LATE_OUTPUT: ws.path('copied') });
    const killed = 'echo "Cgroup mem limit exceeded: oom" >> ~/pbs/0.spool/0';
    await ws.submit([killed], '--mem', '1G', '--file_system_delay', 100);
    await ws.until(() => ws.exists('../pbs/0.0') && JSON.parse(ws.read('../pbs/0.0')).state === 'F');
    expect((await ws.status()).state).toBe('running');
    ws.write('copied');
    expect([(await ws.run('wait')).exitCode, await ws.states()]).toEqual([1, ['failed:out_of_memory']]);
  });

  test('tells a walltime from a delete where both have the status 271', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_HISTORY: '1', FAKE_PBS_WALLTIME_EXIT: '271' });
    await ws.submit(['sleep 600'], '--walltime', '4s', '--wait');
    expect(await ws.states()).toEqual(['failed:walltime']);
  });

  test.for(['-24', '-25', '-28'])(
    'takes the status %s for a kill for CPUs, not for a failed node',
    async (status, { ws }) => {
      usePbs(ws, { FAKE_PBS_HISTORY: '1', FAKE_PBS_WALLTIME_EXIT: status });
      const { stderr } = await ws.submit(['sleep 600'], '--walltime', '4s', '--wait');
      expect([await ws.states(), stderr]).toEqual([
        ['failed:cpu_limit'],
        expect.stringContaining('more CPUs or CPU time'),
      ]);
    },
  );

  test.for([0, 1])(
    'does not let the walltime explain an earlier kill for memory, with workers=%i',
    async (workers, { ws }) => {
      usePbs(ws, { FAKE_PBS_HISTORY: '1' });
      const lines = ['echo "Cgroup mem limit exceeded: oom" >> ~/pbs/0.spool/0', 'sleep 600'];
      await ws.submit(lines, '--workers', workers, '--procs', 2, '--walltime', '8s', '--wait');
      expect((await ws.states())[0]).toBe('failed:out_of_memory');
    },
  );

  test('believes the cgroup hook about a kill for memory, though the job exited 0', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_HISTORY: '1' });
    const killedOnce =
      'test -e again || { touch again; echo "Cgroup memsw limit exceeded: oom" >> ~/pbs/0.spool/0; }';
    await ws.submit([`${killedOnce}; ${mark('a')}`], '--mem', '1G', '--retry_mem', '2G', '--wait');
    expect([await ws.states(), ws.trace()]).toEqual([['succeeded'], ['a', 'a']]);
  });

  test("tells a job that is too large for a quota from a quota that is full, in PBS's words", async ({
    ws,
  }) => {
    usePbs(ws, { FAKE_PBS_CPU_QUOTA: '5' });
    const words = expect.stringContaining('limit on resource ncpus');
    expect(await ws.submit(['true'], '--cpus_per_task', 8)).toMatchObject({ exitCode: 3, stderr: words });
    const lines = [gated('a'), mark('b')];
    expect(await ws.submit(lines, '--commands_per_node', 1)).toMatchObject({ exitCode: 0, stderr: words });
    ws.write('go');
    expect((await ws.run('wait')).exitCode).toBe(0);
  });

  test('sees the hold on an array', async ({ ws }) => {
    usePbs(ws, {});
    await ws.submit(marks(2), '--commands_per_node', 1, '--array', '--scheduler_args=-h');
    expect((await ws.run('status')).stdout).toContain('held until someone releases it');
  });

  test.for([
    [
      { Hold_Types: 's', comment: 'job held, too many failed attempts to run' },
      /too many failed attempts.*never clear/s,
    ],
    [{ job_state: 'M', substate: 92 }, /^Run \S+ cancelled/],
  ])('understands a job with %j', async ([fields, words], { ws }) => {
    usePbs(ws, {});
    await ws.submit(['true'], '--scheduler_args=-h', '--file_system_delay', 0);
    ws.write(`${ws.home}/pbs/0.fields`, JSON.stringify(fields));
    expect((await ws.run('status')).stdout).toMatch(words);
  });

  test('is not told to wait by a wait that timed out under a full quota', async ({ ws }) => {
    usePbs(ws, { FAKE_PBS_QUOTA: '0' });
    await ws.submit(['true']);
    const { stderr, exitCode } = await ws.run('wait', '--timeout', 1);
    expect([exitCode, /slurmrunner wait/.test(stderr), /no room/.test(stderr)], stderr).toEqual([
      124,
      false,
      true,
    ]);
  });

  test('finds a job whose qsub was cut off', async ({ ws }) => {
    usePbs(ws, {});
    ws.tool(
      'qsub',
      '[ "$1" = --version ] && exec node ~/pbs.cjs qsub "$@"; node ~/pbs.cjs qsub "$@" >/dev/null; echo "qsub: End of File" >&2; exit 1',
    );
    expect(jobIds(await ws.submit([gated('a')]))).toEqual(['0.pbshost']);
    ws.write('go');
    expect([(await ws.run('wait')).exitCode, ws.trace()]).toEqual([0, ['a']]);
  });

  test('shows a refusal, and takes a server that is down for unknown', async ({ ws }) => {
    usePbs(ws, {});
    expect(await ws.submit(['true'], '--queue', 'nope')).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining('qsub: Unknown queue'),
    });
    await ws.submit([gated('a')]);
    ws.tool('qstat', 'echo "qstat: cannot connect to server pbshost (errno=15010)" >&2; exit 255');
    await ws.until(() => ws.exists('a.started'));
    expect(await ws.status()).toMatchObject({
      state: 'running',
      scheduler_error: expect.stringContaining('cannot connect'),
    });
    usePbs(ws, {});
  });
});

describe.for(['OpenPBS', 'Grid Engine'])('%s', (backend) => {
  test('climbs retry_walltime with nobody watching', async ({ ws, skip }) => {
    BACKENDS[backend](ws, skip);
    await ws.submit(
      [`test -e again || { touch again; sleep 600; }; ${mark('a')}`, 'wait', mark('b')],
      '--walltime',
      '4s',
      '--retry_walltime',
      '10m',
    );
    expect([(await ws.unattendedEnd()).state, ws.trace()]).toEqual(['succeeded', ['a', 'b']]);
    await soon(() => ws.processes()).toEqual([]);
  });

  test("gives commands the submitting shell's PATH", async ({ ws, skip }) => {
    BACKENDS[backend](ws, skip);
    ws.tool('sort', mark('mine'));
    await ws.submit(['sort /dev/null'], '--wait');
    expect(ws.trace()).toEqual(['mine']);
  });

  test('warns of a setting that it cannot express, and takes those that it can', async ({ ws, skip }) => {
    BACKENDS[backend](ws, skip);
    const flags = [
      '--qos',
      'high',
      '--mem',
      '8.5G',
      '--walltime',
      '1-00:00:00',
      '--exclude',
      'a,b',
      '--account',
      'lab',
      '--wait',
    ];
    const { exitCode, stderr } = await ws.submit(['echo $OMP_NUM_THREADS >> trace'], ...flags);
    expect(stderr).toMatch(/--qos: warning: qos has no effect on (PBS|Grid Engine)/);
    expect([exitCode, ws.trace()], stderr).toEqual([0, ['1']]);
  });
});
