// Pools whose workers die, freeze, run out of memory or lose their run. Mostly, nobody watches.
import { describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import { gates, pool, poolOf, started } from '../support/pools.js';
import {
  allocate,
  gated,
  jobIds,
  mark,
  marks,
  names,
  soon,
  statesOf,
  test,
  times,
} from '../support/workspace.js';

const KILLED_ONCE = 'test -e again || { touch again; echo "Cgroup mem limit exceeded" >> ~/pbs/0.spool/0; }';

describe.concurrent('a fault in a pool', () => {
  const killOnce = (name) => `test -e ${name} || { touch ${name}; ${KILL_WORKER}; }; ${mark(name)}`;
  const KILL_WORKER = 'kill -9 $SLURM_TASK_PID; sleep 600';

  test("puts a dead worker's commands back, and fails one that takes down two", async ({ slurm }) => {
    await slurm.submit([killOnce('a'), KILL_WORKER, mark('b')], ...pool(1));
    const status = await slurm.unattendedEnd();
    expect([statesOf(status), slurm.trace().sort()]).toEqual([
      ['succeeded', 'failed:lost', 'succeeded'],
      ['a', 'b'],
    ]);
    expect(status.commands[1]).toMatchObject({
      detail: 'its worker died under it twice',
      attempts: [{}, {}],
    });
  });

  test('only shrinks it when one worker is cancelled by hand', async ({ slurm }) => {
    const [id] = jobIds(await slurm.submit(gates(4), ...pool(2)));
    await soon(() => started(slurm).length).toEqual(2);
    await slurm.exec('scancel', [`${id}_0`]);
    await soon(async () => (await poolOf(slurm)).gone).toEqual(1);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace().sort()]).toEqual(['succeeded', names(4)]);
  });

  test.for(['cancel', 'scancel'])(
    'brings nothing back after %s of it all, until resume',
    async (how, { slurm }) => {
      await slurm.submit([gated('a'), 'wait', ...marks(3)], ...pool(3, '--worker_idle', 1));
      await soon(async () => [(await poolOf(slurm)).gone, started(slurm).length]).toEqual([2, 1]);
      const ids = (await slurm.queue())
        .map((row) => row.split(' ')[0])
        .sort()
        .reverse();
      await (how === 'cancel' ? slurm.run('cancel') : slurm.exec('scancel', ids));
      expect([(await slurm.json('wait')).state, await slurm.queue(), slurm.trace()]).toEqual([
        'cancelled',
        [],
        [],
      ]);
      slurm.write('go');
      expect([(await slurm.run('resume', '--wait')).exitCode, slurm.trace().length]).toEqual([0, 4]);
    },
  );

  test('retires a worker on a broken node, and tries its commands elsewhere', async ({ slurm }) => {
    const lines = names(60).map((name) => `[ $SLURMD_NODENAME != n1 ] && sleep 0.2 && ${mark(name)}`);
    await slurm.submit(lines, ...pool(2, '--nodelist', 'n1,n2'));
    expect([(await slurm.unattendedEnd()).state, slurm.trace().length]).toEqual(['succeeded', 60]);
    expect((await slurm.run('status')).stdout).toContain('in a row failed at once on n1');
  });

  test('leaves the ignored failures of a broken node alone, since what follows may have begun', async ({
    slurm,
  }) => {
    const lines = names(60).map((name) => `${mark(name)}; [ $SLURMD_NODENAME != n1 ] && sleep 0.2`);
    await slurm.submit(lines, ...pool(2, '--nodelist', 'n1,n2', '--failure_action', 'ignore'));
    await slurm.unattendedEnd();
    expect(slurm.trace().sort()).toEqual(names(60).sort());
    expect((await slurm.run('status')).stdout).toContain('in a row failed at once on n1');
  });

  test('has a frozen worker start nothing when it wakes after its pool has closed', async ({ slurm }) => {
    const lines = [gated('a'), 'wait', mark('b'), mark('c')];
    const submission = await slurm.submit(lines, ...pool(2, '--array', '--scheduler_args', '--hold'));
    const [[job], [, script]] = [jobIds(submission), /Submitting job (.*)/.exec(submission.stdout)];
    await slurm.exec('scontrol', ['release', `${job}_0`]);
    await slurm.until(() => slurm.exists('a.started'));
    // Slurm does not know of this process, as when it has given up on a node.
    const frozen = slurm.exec('bash', [script], { env: { SLURM_ARRAY_TASK_ID: '1' } });
    const journal = 'logs/latest/plan/1/workers/1-1.1.jsonl';
    await slurm.until(() => slurm.exists(journal) && slurm.read(journal).includes('\n'));
    const { pid } = JSON.parse(slurm.read(journal).split('\n')[0]).process;
    process.kill(pid, 'SIGSTOP');
    await slurm.exec('scancel', [`${job}_1`]);
    slurm.write('go');
    await slurm.unattendedEnd();
    await slurm.until(async () => {
      await slurm.run('resume');
      return !slurm.exists('logs/latest/plan/1/pools/1/claims');
    });
    process.kill(pid, 'SIGCONT');
    await frozen;
    expect(slurm.trace().sort()).toEqual(['a', 'b', 'c']);
  });

  test('runs each command once when they fail on every node', async ({ slurm }) => {
    await slurm.submit(times(60, `${mark('a')}; false`), ...pool(2, '--nodelist', 'n1,n2'));
    expect([(await slurm.unattendedEnd()).counts, slurm.trace().length]).toEqual([{ failed: 60 }, 60]);
  });

  test.for([
    [['--setup', 'false'], 'setup: false failed'],
    [['--template_file', 't.hbs'], 'without starting a command'],
  ])('stops sending workers that cannot start anything: %j', async ([flags, words], { slurm }) => {
    slurm.write('t.hbs', '#!/bin/bash\necho no; exit 1\n{{> run}}\n');
    await slurm.submit([mark('a'), 'wait', mark('b')], ...pool(2, ...flags));
    const status = await slurm.unattendedEnd();
    expect([statesOf(status), status.commands[0].detail]).toEqual([
      ['failed:setup', 'blocked'],
      expect.stringContaining(words),
    ]);
    await soon(() => slurm.queue()).toEqual([]);
    expect((await slurm.run('logs', '--failed')).stdout).toContain('==> command 1');
  });

  test('takes back the successes of a worker that had a process killed for memory, and runs what follows once', async ({
    ws,
  }) => {
    BACKENDS.OpenPBS(ws);
    const lines = [
      '#HPC jobname=a',
      `echo >> tries; ${KILLED_ONCE}`,
      'test $(wc -l < tries) = 2',
      '#HPC jobname=b deps=a',
      mark('b'),
    ];
    await ws.submit(lines, ...pool(1, '--mem', '1G', '--retry_mem', '2G'));
    await soon(() => ws.trace()).toEqual(['b']);
    expect([(await ws.unattendedEnd()).state, ws.trace()]).toEqual(['succeeded', ['b']]);
  });

  test('has a live worker start nothing behind an ignored failure that is tried again', async ({ slurm }) => {
    const retried = `test -e again || exit 1; ${gated('a', 'go2')}`;
    await slurm.submit(
      ['#TASK failure_action=ignore', retried, gated('b'), 'wait', mark('c')],
      ...pool(2, '--worker_idle', 15),
    );
    await soon(() => slurm.states()).toEqual(['failed:exit', 'running', 'pending']);
    slurm.write('again');
    await slurm.run('resume');
    await slurm.until(() => slurm.exists('a.started'));
    slurm.write('go');
    await soon(async () => (await poolOf(slurm)).running).toEqual(1);
    slurm.write('go2');
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['b', 'a', 'c']]);
  });

  test('climbs retry_mem', async ({ slurm }) => {
    const lines = [mark('a'), `${allocate(500, 4)} && ${mark('b')}`, 'wait', mark('c')];
    await slurm.submit(lines, ...pool(1, '--mem', '300M', '--retry_mem', '1G'));
    await soon(() => slurm.trace()).toContain('c');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', 'c']]);
  });
});

describe.concurrent('a success that is taken back', () => {
  const halfOnce = (...first) => [
    ...first,
    '#TASK out=r.txt',
    `test -e again && echo whole > r.txt || echo half > r.txt; ${KILLED_ONCE}`,
  ];

  test.for([1, 0])('is not skipped as up to date after an edit, with workers=%i', async (workers, { ws }) => {
    BACKENDS.OpenPBS(ws);
    await ws.submit(halfOnce('#HPC mem=1G skip_existing=1'), ...pool(workers, '--wait'));
    ws.write('cmds.in', halfOnce('#HPC mem=2G skip_existing=1'));
    await ws.run('resume', '--infile', 'cmds.in', ...ws.flags, '--wait');
    expect([await ws.states(), ws.read('r.txt')]).toEqual([['succeeded'], 'whole\n']);
  });

  test.for([[[]], [['--nosubmit']]])('is not skipped by a new run either: %j', async ([flags], { ws }) => {
    BACKENDS.OpenPBS(ws);
    await ws.submit(halfOnce('#HPC mem=1G skip_existing=1'), '--wait');
    ws.write('other.in', ['#HPC skip_existing=1', 'true']);
    await ws.run('other.in', '--local');
    await ws.run('cmds.in', ...ws.flags, ...flags);
    await ws.run('resume', '--wait');
    expect([await ws.states(), ws.read('r.txt')]).toEqual([['succeeded'], 'whole\n']);
  });

  test('is not looked for at the cost of a new run, when the old one has been purged', async ({ local }) => {
    const lines = ['#TASK out=x', 'touch x'];
    await local.submit(lines, '--skip_existing');
    local.remove('logs/latest/plan/1/batches.jsonl');
    const { exitCode, stderr } = await local.submit(lines, '--skip_existing');
    expect([exitCode, stderr]).toEqual([0, expect.stringContaining('skip_existing trusts')]);
  });

  test.for([0, 1])(
    'is not saved by a command that we killed ourselves, with workers=%i',
    async (workers, { ws }) => {
      BACKENDS.OpenPBS(ws);
      const lines = [KILLED_ONCE, '#TASK timeout=1', 'trap "" TERM; sleep 600'];
      await ws.submit(lines, ...pool(workers, '--mem', '1G', '--wait'));
      expect(await ws.states()).toEqual(['failed:out_of_memory', 'failed:timeout']);
    },
  );

  test('sends away the workers that believe it, so that what follows runs once', async ({ ws }) => {
    BACKENDS.OpenPBS(ws);
    const killed = KILLED_ONCE.replace('spool/0', 'spool/$PBS_ARRAY_INDEX');
    const lines = [
      gated('s'),
      `until [ -e s.started ]; do sleep 0.1; done; ${killed}; ${mark('a')}`,
      'wait',
      mark('d'),
    ];
    await ws.submit(lines, ...pool(2, '--mem', '1G', '--retry_mem', '2G', '--worker_idle', 3));
    const waiting = ws.run('wait');
    await soon(() => ws.trace()).toEqual(['a', 'a']);
    ws.write('go');
    expect([(await waiting).exitCode, ws.trace()]).toEqual([0, ['a', 'a', 's', 'd']]);
  });
});

describe.concurrent('a pool whose project', () => {
  test('is moved stops taking commands, and resume runs each of the rest once', async ({ slurm }) => {
    await slurm.submit([...gates(2), ...marks(6, 'd')], ...pool(2));
    await soon(() => started(slurm).length).toEqual(2);
    await slurm.exec('mv', [slurm.dir, (slurm.dir = `${slurm.home}/moved`)], { cwd: slurm.home });
    slurm.write('go');
    await soon(() => poolOf(slurm)).toEqual(expect.objectContaining({ running: 0 }));
    expect(slurm.trace().sort()).toEqual(names(2));
    await slurm.run('resume', '--wait');
    expect(slurm.trace().sort()).toEqual([...names(2), ...names(6, 'd')]);
  });

  test('was copied is not cancelled from the copy', async ({ slurm }) => {
    await slurm.submit(gates(1), ...pool(1));
    await slurm.until(() => slurm.exists('c1.started'));
    await slurm.exec('cp', ['-a', slurm.dir, '../copy']);
    const { exitCode, stderr } = await slurm.exec('slurmrunner', ['cancel'], { cwd: `${slurm.home}/copy` });
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining(`slurmrunner cancel ${slurm.dir}/logs/`)]);
    slurm.write('go');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
  });
});
