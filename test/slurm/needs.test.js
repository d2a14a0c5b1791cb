// Commands that say what they need. These tests give no flags of size, unless they are about one.
import { describe, expect } from 'vitest';
import { allocate, mark, statesOf, test, times } from '../support/workspace.js';

const run = (ws, lines, ...flags) => {
  ws.write('cmds.in', lines);
  return ws.json('cmds.in', '--wait', ...flags);
};
const dry = async (ws, lines, ...flags) => {
  const { jobs } = await ws.plan(lines, ...flags);
  const asked = (script) => [
    ...ws.read(script).matchAll(/^#SBATCH --(?:cpus-per-task|mem|gpus|time|array)=(.*)/gm),
  ];
  return jobs.map(({ script }) =>
    asked(script)
      .map(([, value]) => value)
      .join(' '),
  );
};
/** Notes its worker, its share and its own clock, as it begins and as it ends. */
const clocked = (seconds) => {
  const note = (sign) =>
    `echo "\${SLURM_JOB_ID:-0} $EPOCHREALTIME ${sign}$SLURMRUNNER_CPUS ${sign}$SLURMRUNNER_MEM_MB" >> trace`;
  return `${note('')}; sleep ${seconds}; ${note('-')}`;
};

/** The most CPUs and megabytes that any worker had in use. */
function peaksIn(ws) {
  const [now, most] = [new Map(), [0, 0]];
  const notes = ws.trace().map((line) => line.split(' ').map(Number));
  for (const [job, , ...change] of notes.sort((a, b) => a[1] - b[1])) {
    now.set(
      job,
      change.map((amount, at) => amount + (now.get(job)?.[at] ?? 0)),
    );
    now.get(job).forEach((amount, at) => (most[at] = Math.max(most[at], amount)));
  }
  return most;
}

test("a factor of time multiplies a command's own, in a pool that has none", async ({ ws }) => {
  expect(
    (await ws.plan(['#TASK walltime=1', 'true'], '--workers', 2, '--retry_walltime', '2x')).commands,
  ).toBe(1);
});

describe('the size of a job', () => {
  const SWEEP = ['#TASK each=m in 1G 1G 8G', '#TASK cpus=4 mem=$m walltime=1h', 'true "$m"'];

  test.for([
    [
      'is that of its one command, and like ones are an array',
      SWEEP,
      [],
      ['0-1 4 1124M 01:01:00', '4 8292M 01:01:00'],
    ],
    ['holds procs of them', SWEEP, ['--procs', 2], ['8 9316M 02:01:00']],
    ['holds commands_per_node of them', SWEEP, ['--commands_per_node', 3], ['12 10340M 01:01:00']],
    ['is packed when it is set', SWEEP, ['-c', 8, '--mem', '16G'], ['8 16G 02:01:00']],
    [
      'leaves time for all its commands',
      SWEEP,
      ['-c', 4, '--mem', '8G', '-t', '2h'],
      ['4 8G 02:00:00', '4 8G 02:00:00'],
    ],
    [
      'in a pool holds the largest command of any stage',
      [...SWEEP, 'wait', '#TASK cpus=6', 'true'],
      ['--workers', 1],
      ['6 8392M'],
    ],
    [
      'has no GPU for a stage that needs none',
      ['#TASK gpus=1', 'true', 'wait', 'true'],
      ['--workers', 1, '--gpus', 2],
      ['1 2', '1'],
    ],
  ])('%s', async ([, lines, flags, jobs], { ws }) => {
    expect(await dry(ws, lines, ...flags)).toEqual(jobs);
  });

  test('is as before with no such key, and the dry run says what a command gets', async ({ ws }) => {
    const { stdout } = await ws.submit(['#HPC cpus_per_task=4 mem=6G', ...times(4, 'true')], '--nosubmit');
    expect(stdout).toContain('Each command of job gets 1 CPU, 1536M.');
  });

  test.for([
    [['--workers', 1, '--mem', '4G'], 'needs 90G of memory, but mem gives its worker 4G'],
    [[], 'the largest node in main has 16000M'],
    [['--local'], 'needs 90G of memory, but this machine has'],
  ])('that cannot be had is refused with its line and values: %j', async ([flags, words], { slurm }) => {
    const { exitCode, stderr } = await slurm.submit(
      ['#TASK each=m in 1G 90G', '#TASK mem=$m', 'true "$m"'],
      ...flags,
    );
    expect([exitCode, slurm.exists('logs')]).toEqual([2, false]);
    expect(stderr).toMatch(new RegExp(`cmds.in:3: error: .*${words}.*m=90G`, 's'));
  });
});

describe.concurrent('commands of mixed sizes', () => {
  const MIXED = [
    '#HPC jobname=a',
    '#TASK each=n in {1..10}',
    '#TASK cpus=1 mem=300M',
    clocked(0.4),
    '#HPC jobname=b deps=a',
    '#TASK each=n in {1..10}',
    '#TASK cpus=3 mem=100M',
    clocked(0.2),
  ];

  test.for([
    ['a pool', ['--workers', 2]],
    ['batches', []],
    ['a local run', ['--local']],
  ])('never overfill %s', async ([, flags], { slurm }) => {
    const { state, pools } = await run(slurm, MIXED, '-c', 4, '--mem', '1000M', ...flags);
    const [cpus, megabytes] = peaksIn(slurm);
    expect([state, slurm.trace().length, megabytes, pools?.length ?? 1]).toEqual(['succeeded', 40, 900, 1]);
    expect(cpus).toBeOneOf([3, 4]);
  });

  test('do not starve a large one', async ({ slurm }) => {
    const lines = [
      '#HPC jobname=small command_cpus=1',
      '#TASK each=n in {1..40}',
      `sleep 0.$((n % 3 + 2)); ${mark('small')}`,
      '#HPC jobname=first',
      'true',
      '#HPC jobname=large deps=first',
      '#TASK cpus=3',
      mark('large'),
    ];
    await run(
      slurm,
      [...lines.slice(3, 5), ...lines.slice(0, 3), ...lines.slice(5)],
      '-c',
      3,
      '--workers',
      1,
    );
    expect(slurm.trace().indexOf('large')).toSatisfy((place) => place >= 0 && place < 15);
  });

  test('are told their own CPUs and GPUs', async ({ small: slurm }) => {
    const tell = mark('$OMP_NUM_THREADS/$SLURM_CPUS_PER_TASK/$SLURMRUNNER_CPUS/$CUDA_VISIBLE_DEVICES');
    const wait = 'until [ $(wc -l < trace) = 3 ]; do sleep 0.1; done';
    const lines = ['cpus=2 gpus=1', 'cpus=1 gpus=1', 'cpus=1'].flatMap((needs) => [
      `#TASK ${needs}`,
      `${tell}; ${wait}`,
    ]);
    await run(slurm, lines, '-c', 4, '--gpus', 2);
    expect(slurm.trace().sort()).toEqual(['1/1/1/', '1/1/1/1', '2/2/2/0']);
  });

  test('are stopped at their own walltime, and given more by retry_walltime', async ({ slurm }) => {
    const lines = ['#TASK walltime=2s', 'sleep 3', '#TASK walltime=1s', 'sleep 60'];
    const status = await run(slurm, lines, '--retry_walltime', '5s', '-c', 2, '--workers', 1);
    expect([statesOf(status), status.commands[0].attempts.map(({ given }) => given.seconds)]).toEqual([
      ['succeeded', 'failed:walltime'],
      [2, 5],
    ]);
  });
});

describe.concurrent('a command that outgrows its share', () => {
  /** It grows slowly enough for a busy machine. */
  const growTo = (megabytes) =>
    `perl -e 'for (1..${megabytes / 10}) { push @x, "x" x 1e7; select undef, undef, undef, 0.18 } sleep 1'`;
  const lines = (mem, megabytes) => [
    `#HPC command_mem=${mem}`,
    `${growTo(megabytes)} && ${mark('large')}`,
    `${mark('beside')}; ${allocate(150, 9)}`,
    'wait',
    mark('after'),
  ];
  const megabytesOf = ({ commands }) => commands[0].attempts.map(({ given }) => given.megabytes);

  test('is stopped alone, and named', async ({ slurm }) => {
    expect(statesOf(await run(slurm, lines('250M', 900), '-c', 2, '--mem', '600M'))).toEqual([
      'failed:out_of_memory',
      'succeeded',
      'blocked',
    ]);
    expect((await slurm.run('status')).stdout).toMatch(
      /out of memory \(stopped at \d+M, over its share of 250M.*--command_mem SIZE/s,
    );
  });

  test('runs again in the same worker if it fits', async ({ slurm }) => {
    const status = await run(
      slurm,
      lines('250M', 400),
      '-c',
      2,
      '--mem',
      '600M',
      '--workers',
      1,
      '--retry_mem',
      '2x',
    );
    expect([megabytesOf(status), status.pools[0].gone + status.pools[0].running, slurm.trace()]).toEqual([
      [250, 500],
      1,
      ['beside', 'large', 'after'],
    ]);
  });

  test.for([0, 1])('gets a larger job with nobody waiting, with workers=%i', async (workers, { slurm }) => {
    slurm.write('cmds.in', lines('auto', 600));
    await slurm.run('cmds.in', '-c', 2, '--mem', '400M', '--workers', workers, '--worker_idle', 1);
    const status = await slurm.unattendedEnd();
    expect([status.state, megabytesOf(status), slurm.trace().sort()]).toEqual([
      'succeeded',
      [400, 1024],
      ['after', 'beside', 'large'],
    ]);
  });

  test('is not blamed for memory that its forks share', async ({ local }) => {
    const forks = `perl -e '$x = "x"; $x x= 150e6; fork; fork; sleep 2; wait'`;
    const { state, commands } = await run(local, ['#TASK mem=250M', forks], '--local', '--mem', '400M');
    expect([state, commands[0].attempts[0].max_rss_bytes < 200e6]).toEqual(['succeeded', true]);
  });

  test('with no share is named among those that died with it', async ({ slurm }) => {
    await run(slurm, [growTo(900), allocate(20, 30)], '-c', 2, '--mem', '400M');
    expect((await slurm.run('status')).stdout).toMatch(
      /last seen in its job: command 1 at \d{3}M, command 2 at 2\dM/,
    );
  });
});

describe.concurrent('mem=auto', () => {
  const SWEEP = [
    '#TASK each=size in 60 61 62 63 64 65 66 67 200',
    '#TASK mem=auto',
    `perl -e '$x = "x"; $x x= shift() * 2**20; sleep 1' "$size"`,
  ];
  const givenIn = ({ commands }) => commands.map(({ attempts }) => attempts[0].given.megabytes);

  test('starts generously, learns, and next time starts each command from its own peak', async ({ ws }) => {
    const flags = ['--local', '-c', 4, '--mem', '1600M'];
    const first = givenIn(await run(ws, SWEEP, ...flags));
    expect([first[0], first[7] < 120]).toEqual([800, true]);
    const second = givenIn(await run(ws, SWEEP.with(0, `${SWEEP[0]} 68`), ...flags));
    expect(second.map((given) => (given < 120 ? 'small' : given < 300 ? 'large' : given))).toEqual([
      ...times(8, 'small'),
      'large',
      'small',
    ]);
    expect((await ws.run('status')).stdout).toMatch(
      /Commands of job were given 1 CPU, \d+M to 2\d\dM, and used up to 2\d\dM/,
    );
  });
});
