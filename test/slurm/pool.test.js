// workers=N on the real Slurm. Unless a test waits on purpose, nobody watches the run.
import { describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import {
  allocate,
  gated,
  jobIds,
  mark,
  marks,
  names,
  PROJECT,
  soon,
  statesOf,
  test,
  times,
} from '../support/workspace.js';

const pool = (workers, ...flags) => ['--workers', workers, '--procs', 1, '--file_system_delay', 2, ...flags];
const jobsOf = ({ commands }) => new Set(commands.flatMap(({ attempts }) => attempts.map(({ job }) => job)));
const started = (ws) => ws.list('.').filter((name) => name.endsWith('.started'));
const gates = (count) => names(count).map((name) => gated(name));
const poolOf = async (ws) => (await ws.status()).pools[0];

describe.concurrent.for(['Slurm', 'Grid Engine', 'OpenPBS', 'Torque'])('a pool on %s', (backend) => {
  test('runs each command once, in order of the stages, and resumes what failed', async ({ ws, skip }) => {
    BACKENDS[backend](ws, skip);
    const lines = [
      ...marks(30),
      'test -e fixed',
      'wait',
      mark('pooled'),
      'wait',
      '#HPC workers=0',
      mark('batch'),
    ];
    await ws.submit(lines, ...pool(3));
    const failed = await ws.unattendedEnd();
    expect([failed.counts, ws.trace().sort()]).toEqual([
      { succeeded: 30, failed: 1, blocked: 2 },
      names(30).sort(),
    ]);
    ws.write('fixed');
    await ws.run('resume');
    expect([(await ws.unattendedEnd()).state, ws.trace().slice(30)]).toEqual([
      'succeeded',
      ['pooled', 'batch'],
    ]);
  });
});

describe.concurrent('a pool', () => {
  test('takes a chain of six stages through one set of jobs', async ({ slurm }) => {
    const lines = names(6, 's').flatMap((stage) => [
      `#HPC env=STAGE=${stage}`,
      ...times(4, `sleep 0.3; ${mark('$STAGE')}`),
      'wait',
    ]);
    const [id, ...others] = jobIds(await slurm.submit(lines, ...pool(2)));
    const status = await slurm.unattendedEnd();
    expect(slurm.trace()).toEqual(names(6, 's').flatMap((stage) => times(4, stage)));
    expect([others, [...jobsOf(status)].filter((job) => !job.startsWith(`${id}_`))]).toEqual([[], []]);
    await soon(() => slurm.queue()).toEqual([]);
    expect((await slurm.run('status')).stdout).toMatch(
      /Workers of job: 0 running, 0 pending, 2 gone; \d+% of slot time used/,
    );
  });

  test('lets each tagged sample flow on, and blocks only the one that failed', async ({ slurm }) => {
    const step = (tag, text) => [`#TASK tags=${tag}`, text];
    const lines = [
      ...['#HPC jobname=one', ...step('a', gated('a1')), ...step('b', mark('b1')), ...step('c', 'false')],
      ...['#HPC jobname=two deps=one', ...['a', 'b', 'c'].flatMap((tag) => step(tag, mark(`${tag}2`)))],
    ];
    await slurm.submit(lines, ...pool(2));
    await soon(() => slurm.trace()).toEqual(['b1', 'b2']);
    slurm.write('go');
    expect(statesOf(await slurm.unattendedEnd())).toEqual([
      'succeeded',
      'succeeded',
      'failed:exit',
      'succeeded',
      'succeeded',
      'blocked',
    ]);
  });

  test('follows batches, and is followed by a pool with other resources', async ({ slurm }) => {
    const lines = [
      mark('a'),
      'wait',
      '#HPC workers=2',
      mark('b'),
      'wait',
      '#HPC mem=500M',
      'echo $SLURM_MEM_PER_NODE >> trace',
    ];
    await slurm.submit(lines, '--procs', 1);
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', '500']]);
  });

  test('keeps the order of serial commands', async ({ slurm }) => {
    await slurm.submit([...marks(12), 'false', mark('never')], ...pool(2, '--serial', '--wait'));
    expect(slurm.trace()).toEqual(names(12));
  });

  test('lets an idle worker go, and is filled again when the barrier opens', async ({ slurm }) => {
    const lines = [gated('first'), 'wait', ...names(3).map((name) => gated(name, 'go2'))];
    await slurm.submit(lines, ...pool(3, '--worker_idle', 1));
    await soon(async () => (await poolOf(slurm)).gone).toEqual(2);
    slurm.write('go');
    await soon(() => started(slurm).length).toEqual(4);
    slurm.write('go2');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
  });

  test('cancels the workers that are still pending when the queue is done', async ({ slurm }) => {
    const [id] = jobIds(
      await slurm.submit(
        [...marks(6), 'wait', '#HPC workers=0 scheduler_args=--nice=0', mark('last')],
        ...pool(3, '--scheduler_args=--hold'),
      ),
    );
    const followUp = (await slurm.queue()).map((row) => row.split(' ')[0]).find((job) => !job.startsWith(id));
    await slurm.exec('scontrol', ['release', `${id}_0,${followUp}`]);
    await soon(() => slurm.queue()).toEqual([expect.not.stringContaining(`${id}_`)]);
  });

  test('gives back what it claimed when the commands turn slow', async ({ slurm }) => {
    await slurm.submit([...times(200, 'true'), ...gates(2), ...times(200, mark('quick'))], ...pool(3));
    await soon(() => [started(slurm).length, slurm.trace().length]).toEqual([2, 200]);
    slurm.write('go');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
  });

  test('is only smaller under a submit quota', async ({ slurm }) => {
    slurm.tool(
      'sbatch',
      'if [[ $* =~ --array=0-([2-9]) ]]; then echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1; fi; exec /usr/bin/sbatch "$@"',
    );
    const { exitCode } = await slurm.submit(marks(20), ...pool(8));
    expect([exitCode, (await slurm.unattendedEnd()).state, slurm.trace().length]).toEqual([
      0,
      'succeeded',
      20,
    ]);
  });
});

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
    await slurm.until(() => slurm.exists(journal) && slurm.read(journal).endsWith('\n'));
    const { pid } = JSON.parse(slurm.read(journal)).process;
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
    const killedOnce =
      'test -e again || { touch again; echo "Cgroup mem limit exceeded" >> ~/pbs/0.spool/0; }';
    const lines = [
      '#HPC jobname=a',
      `echo >> tries; ${killedOnce}`,
      'test $(wc -l < tries) = 2',
      '#HPC jobname=b deps=a',
      mark('b'),
    ];
    await ws.submit(lines, ...pool(1, '--mem', '1G', '--retry_mem', '2G'));
    await soon(() => ws.trace()).toEqual(['b']);
    expect([(await ws.unattendedEnd()).state, ws.trace()]).toEqual(['succeeded', ['b']]);
  });

  test('climbs retry_mem', async ({ slurm }) => {
    const lines = [mark('a'), `${allocate(500, 4)} && ${mark('b')}`, 'wait', mark('c')];
    await slurm.submit(lines, ...pool(1, '--mem', '300M', '--retry_mem', '1G'));
    await soon(() => slurm.trace()).toContain('c');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', 'c']]);
  });

  test.for(['OpenPBS', 'Grid Engine'])(
    'on %s gives a command that was cut off a fresh worker, and fails one that had a whole walltime',
    async (backend, { ws, skip }) => {
      BACKENDS[backend](ws, skip);
      const lines = ['sleep 1', `test -e again || { touch again; sleep 600; }; ${mark('a')}`, 'sleep 600'];
      await ws.submit(lines, ...pool(1, '--walltime', '8s'));
      const status = await ws.unattendedEnd();
      expect([statesOf(status), ws.trace()]).toEqual([['succeeded', 'succeeded', 'failed:walltime'], ['a']]);
    },
  );
});

describe.concurrent('the stages of a pool', () => {
  test('have their teardown before the next setup', async ({ slurm }) => {
    const stage = (name) => [`#HPC setup=echo ${name} > ref`, '#HPC teardown=cat ref >> trace', 'true'];
    await slurm.submit([...stage('a'), 'wait', ...stage('b')], ...pool(1));
    await soon(() => slurm.trace().length).toEqual(2);
    expect(slurm.trace()).toEqual(['a', 'b']);
  });

  test.for(['test $s = 1', `[ $s = 1 ] || { until [ -e go ]; do sleep 0.1; done; false; }`])(
    'keep no worker waiting for a sample that has failed in another pool: %s',
    async (first, { slurm }) => {
      const each = '#TASK each=s in 2 1';
      const lines = ['#HPC jobname=a', each, first, '#HPC jobname=b deps=a mem=600M', each, 'touch go; : $s'];
      await slurm.submit(lines, ...pool(2, '--worker_idle', 3600));
      expect((await slurm.unattendedEnd()).counts).toEqual({ succeeded: 2, failed: 1, blocked: 1 });
      await soon(() => slurm.queue()).toEqual([]);
    },
  );

  test('keep to max_concurrent together with other pools and batches', async ({ slurm }) => {
    const busy = 'echo + >> trace; sleep 2; echo - >> trace';
    const lines = [busy, '#HPC mem=600M', busy, '#HPC workers=0', busy];
    await slurm.submit(lines, ...pool(1, '--max_concurrent', 1));
    expect([(await slurm.unattendedEnd()).state, slurm.trace().join('')]).toEqual(['succeeded', '+-+-+-']);
  });

  test('run a command once that was claimed when another pool aborted the run', async ({ slurm }) => {
    const lines = [
      '#TASK failure_action=abort_group',
      'until [ -e setup.started ]; do sleep 0.1; done; test -e fixed',
      '#HPC mem=600M',
      `#HPC setup=${gated('setup')}`,
      mark('a'),
    ];
    await slurm.submit(lines, ...pool(1));
    await soon(() => slurm.states()).toEqual(['failed:exit', 'cancelled']);
    slurm.write('fixed');
    await slurm.run('resume');
    slurm.write('go');
    await slurm.unattendedEnd();
    await soon(() => slurm.queue()).toEqual([]);
    expect([await slurm.states(), slurm.trace()]).toEqual([times(2, 'succeeded'), ['setup', 'a']]);
  });

  test('are reported in every format', async ({ slurm }) => {
    await slurm.submit([mark('a'), 'wait', '#HPC mem=600M', 'false'], ...pool(1, '--wait'));
    const outputs = ['html', 'tsv', 'xml', 'json'].flatMap((kind) => ['--output', `r.${kind}`]);
    expect((await slurm.run('report', ...outputs)).exitCode).toBe(0);
    expect(slurm.read('r.html').match(/_job waited/g)).toHaveLength(2);
  });

  test('say how to run them, when the script of a dry run is started by hand', async ({ slurm }) => {
    const { jobs } = await slurm.plan([mark('a')], ...pool(1));
    expect((await slurm.exec('bash', [jobs[0].script])).stderr).toContain('To run it: slurmrunner resume');
    expect((await slurm.status()).state).toBe('planned');
  });

  test('can be shown as an edit would leave them', async ({ slurm }) => {
    await slurm.submit([mark('a'), 'false'], ...pool(1, '--wait'));
    slurm.write('cmds.in', [mark('a'), 'true']);
    const { jobs } = await slurm.json('resume', '--infile', 'cmds.in', '--nosubmit');
    expect([jobs.map(({ commands }) => commands), await slurm.states()]).toEqual([
      [1],
      ['succeeded', 'failed:exit'],
    ]);
  });
});

describe.concurrent('a success that is taken back', () => {
  const KILLED_ONCE =
    'test -e again || { touch again; echo "Cgroup mem limit exceeded" >> ~/pbs/0.spool/0; }';
  const halfOnce = (...first) => [
    ...first,
    '#TASK out=r.txt',
    `test -e again && echo whole > r.txt || echo half > r.txt; ${KILLED_ONCE}`,
  ];

  test.for([
    [1, ['resume', '--infile', 'cmds.in']],
    [0, ['resume', '--infile', 'cmds.in']],
    [0, ['cmds.in']],
  ])('is not skipped as up to date, with workers=%i, by %j', async ([workers, args], { ws }) => {
    BACKENDS.OpenPBS(ws);
    await ws.submit(halfOnce('#HPC mem=1G skip_existing=1'), ...pool(workers, '--wait'));
    ws.write('cmds.in', halfOnce('#HPC mem=2G skip_existing=1'));
    await ws.run(...args, ...ws.flags, '--wait');
    expect([await ws.states(), ws.read('r.txt')]).toEqual([['succeeded'], 'whole\n']);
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

describe.concurrent('resume --workers', () => {
  test('0 runs the rest of a live pool as batches', async ({ slurm }) => {
    await slurm.submit([gated('a'), 'wait', ...marks(3)], ...pool(1));
    await slurm.until(() => slurm.exists('a.started'));
    await slurm.run('resume', '--workers', 0);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', ...names(3)]]);
  });

  test('makes a live pool larger and smaller', async ({ slurm }) => {
    await slurm.submit([...gates(3), ...names(4, 'd').map((name) => gated(name, 'go2'))], ...pool(1));
    await soon(() => started(slurm).length).toEqual(1);
    await slurm.run('resume', '--workers', 3);
    await soon(() => started(slurm).length).toEqual(3);
    await slurm.run('resume', '--workers', 1);
    await soon(
      () => slurm.list('logs/latest/plan/1/pools').filter((name) => name.includes('dismissed')).length,
    ).toEqual(2);
    slurm.write('go');
    await soon(() => poolOf(slurm)).toEqual(expect.objectContaining({ running: 1, pending: 0, gone: 2 }));
    slurm.write('go2');
    expect([(await slurm.unattendedEnd()).state, slurm.trace().length]).toEqual(['succeeded', 7]);
  });

  test('runs the rest of a run of batches as a pool, which an old job leaves alone', async ({ slurm }) => {
    const first = await slurm.submit([mark('a'), 'test -e fixed', 'wait', mark('b')], '--wait');
    const format = () => JSON.parse(slurm.read('logs/latest/run.json')).format;
    expect(format()).toBe(1);
    slurm.write('fixed');
    expect([(await slurm.run('resume', '--workers', 2, '--wait')).exitCode, format()]).toEqual([0, 2]);
    await slurm.exec('bash', [/Submitting job (.*002_job.sh)/.exec(first.stdout)[1]]);
    expect(slurm.trace()).toEqual(['a', 'b']);
  });
});

describe.concurrent('keep_logs=packed', () => {
  test.for([[pool(2)], [[]], [['--local']]])(
    'keeps few files, and logs reads them as before: %j',
    async ([flags], { slurm }) => {
      const lines = [...names(39).map((name) => `echo early; echo ${name}`), 'echo bad; false'];
      await slurm.submit(lines, '--keep_logs', 'packed', '--wait', ...flags);
      expect(slurm.list('logs/latest/logs').filter((name) => name.includes('CMD_'))).toEqual([
        '0000/CMD_40.1.log',
      ]);
      expect((await slurm.run('logs', '--id', 17)).stdout).toMatch(
        /^==>.*\nStarting job 17 .*\n.*\n-+\nearly\nc17\n\n-+\nFinishing job 17 .*\n.*$/,
      );
      expect((await slurm.run('logs', '--id', 18, '--tail', 1)).stdout).toMatch(/<==\nc18\n/);
      const [{ log, log_range }] = (await slurm.status()).commands[4].attempts;
      expect(slurm.read(log).slice(...log_range)).toMatch(/^Starting job 5 .*\nc5\n.*Duration: [^\n]*\n$/s);
      expect((await slurm.run('report')).exitCode).toBe(0);
    },
  );
});

describe.concurrent('a plan', () => {
  test('shows the workers, and says what does nothing with them', async ({ ws }) => {
    const { stdout, stderr } = await ws.submit(
      ['#HPC workers=3 commands_per_node=2', ...marks(50), 'newnode', 'true'],
      '--nosubmit',
    );
    expect(stdout).toMatch(/001_job \(3 workers\) +51/);
    expect(stderr).toMatch(/commands_per_node does nothing.*newnode does nothing/s);
  });

  test('suggests workers for many batches, and a report does for short ones', async ({ slurm }) => {
    expect((await slurm.submit(marks(900), '--nosubmit')).stdout).toContain('--workers');
    await slurm.submit(marks(11), '--commands_per_node', 1, '--wait');
    expect((await slurm.run('report')).stdout).toContain('its batches were short, so try workers=2');
  });
});

test('a run of format 2 from the fixtures opens, with its packed logs, and resumes', async ({ slurm }) => {
  await slurm.admin('cp', '-r', `${PROJECT}/fixtures/format-2`, slurm.path('old'));
  await slurm.admin('chown', '-R', `--reference=${slurm.dir}`, slurm.path('old'));
  expect(statesOf(await slurm.json('status', 'old'))).toEqual([
    'succeeded',
    'failed:exit',
    'succeeded',
    'blocked',
  ]);
  expect((await slurm.run('logs', 'old', '--id', 3)).stdout).toContain('\nthree\n');
  slurm.env.MENDED = '1';
  const { state, commands } = await slurm.json('resume', 'old', '--wait');
  expect([state, commands.map(({ attempts }) => attempts.length)]).toEqual(['succeeded', [1, 2, 1, 1]]);
});
