import { expect, test } from 'vitest';
import { counterFile, MemoryKills } from '../../src/worker/process/memory-kills.ts';
import { ownKilobytes } from '../../src/worker/process/memory-use.ts';

const SLURM = { scheduler: 'slurm', launcher: 'local' };

test.for([
  [
    '0::/system.slice/slurmstepd.scope/job_7/step_batch/user/task_0',
    SLURM,
    '/system.slice/slurmstepd.scope/job_7/memory.events',
  ],
  [
    '4:memory:/slurm/uid_1/job_7/step_batch\n0::/',
    SLURM,
    '/memory/slurm/uid_1/job_7/step_batch/memory.oom_control',
  ],
  [
    '0::/pbs_jobs.service/jobid/7.server',
    { scheduler: 'pbs' },
    '/pbs_jobs.service/jobid/7.server/memory.events',
  ],
  ['0::/system.slice/slurmd.service', SLURM, undefined],
  ['', SLURM, undefined],
])("only a job's own cgroup counts its kills: %j", ([cgroups, settings, file]) => {
  expect(counterFile(cgroups, settings, '7')).toBe(file && `/sys/fs/cgroup${file}`);
});

test.for([
  [0, false, false],
  [1, false, true],
  [1, true, false],
  [2, true, true],
])(
  'after %i kills, with a victim known: %s, a command beside it is in doubt: %s',
  async ([kills, hasVictim, isInDoubt]) => {
    let count = 3;
    const counter = new MemoryKills(() => count);
    count += kills;
    const noMoreTime = AbortSignal.abort();
    if (hasVictim) expect(await counter.mayHaveHit(3, true, noMoreTime)).toBe(true);
    expect(await counter.mayHaveHit(3, false, noMoreTime)).toBe(isInDoubt);
  },
);

const STATUS = 'VmRSS: 359000 kB\nRssAnon: 900 kB\nRssFile: 358000 kB\nRssShmem: 100 kB\n';

test.for([
  ['5.3', 'Pss: 358600 kB\nPss_Anon: 500 kB\nPss_Shmem: 100 kB\nAnonymous: 900 kB\n', 600],
  ['4.18', 'Pss: 358600 kB\nAnonymous: 900 kB\n', 1000],
  ['4.5', '', 1000],
])('a mapped file is not the memory of a process on Linux %s', ([, rollup, kilobytes]) => {
  expect(ownKilobytes(rollup, () => STATUS)).toBe(kilobytes);
});
