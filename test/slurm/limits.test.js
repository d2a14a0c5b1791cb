import { describe, expect } from 'vitest';
import { mark, test } from '../support/workspace.js';

describe.concurrent('the check before submitting', () => {
  test.for([
    ['cpus_per_task=32', 'cpus_per_task=32, but the largest node in main has 8'],
    ['partition=mian', 'Did you mean "main"?'],
    ['partition=short walltime=20', /partition short allows 00:05:00.*It fits partition=main/s],
    ['qos=tight walltime=60', 'QOS tight allows 00:10:00'],
    ['mem=1T', 'the largest node in main has 16000M'],
    ['gpus=1', 'has 0 GPUs'],
    ['nodelist=n9', 'there is no node n9'],
    ['nodes_count=5 launcher=srun', 'main can give 4'],
    ['account=other', 'Your accounts are lab'],
    ['qos=gold', 'You may use normal, tight'],
    ['constraint=fast', 'Invalid feature specification'],
    ['partition=auto cpus_per_task=9', 'no partition fits'],
  ])('refuses a last stage with $0, and queues nothing', async ([directive, message], { slurm }) => {
    const { exitCode, stderr } = await slurm.submit(['true', 'wait', `#HPC ${directive}`, 'true']);
    expect(stderr).toMatch(message);
    expect([exitCode, stderr.split(': error')[0], await slurm.queue('-t', 'all')]).toEqual([
      2,
      'cmds.in:3',
      [],
    ]);
  });

  test('runs alone with --nosubmit --check, in as many calls for any number of like stages', async ({
    slurm,
  }) => {
    for (const tool of ['sbatch', 'scontrol', 'sinfo', 'sacctmgr', 'squeue']) {
      slurm.tool(tool, `echo ${tool} >> trace; exec ${slurm.slurmBin}/${tool} "$@"`);
    }
    const stages = Array.from({ length: 30 }, (_, index) => `#HPC jobname=s${index}\ntrue`);
    expect([(await slurm.submit(stages, '--nosubmit', '--check')).exitCode, slurm.trace().length]).toEqual([
      0, 8,
    ]);
    expect((await slurm.submit(['true'], '--nosubmit', '--check', '--mem', '1T')).stderr).toMatch(
      /^--mem: error/,
    );
  });

  test('blocks nothing where nothing can be learnt', async ({ small }) => {
    expect((await small.submit(['true'], '--account', 'any', '--wait')).exitCode).toBe(0);
    expect((await small.json('limits')).accounts).toBeNull();
  });
});

describe.concurrent('knowing the cluster', () => {
  test('limits shows partitions, accounts and limits beside their use', async ({ slurm }) => {
    const { partitions, accounts, limits } = await slurm.json('limits');
    expect(partitions).toMatchObject([
      { name: 'main', default: true, nodes: 4, max_cpus: 8, max_mem_mb: 16000, max_seconds: 86400 },
      { name: 'short', nodes: 2, max_seconds: 300 },
    ]);
    expect(accounts).toMatchObject([{ name: 'lab', default: true, qos: ['normal', 'tight'] }]);
    expect(limits).toContainEqual({
      scope: 'QOS tight',
      name: 'submitted jobs',
      limit: '5',
      used: expect.any(Number),
    });
    expect((await slurm.run('limits')).stdout).toMatch(/short +2 +\d +8 +16000M +0 +00:05:00/);
  });

  test('partition=auto, or no default, takes the largest partition that fits', async ({ slurm }) => {
    await slurm.submit(['true'], '--partition', 'auto');
    expect(slurm.read('logs/001_job.sh')).toContain('--partition=main');
    slurm.tool(
      'scontrol',
      `${slurm.slurmBin}/scontrol "$@" | sed "/=main/{s/Default=YES/Default=NO/; s/AllowAccounts=ALL/AllowAccounts=vip/}"`,
    );
    await slurm.submit(['echo $SLURM_JOB_PARTITION >> trace'], '--wait');
    expect(slurm.trace()).toEqual(['short']);
  });

  test('a batch leaves a node that fails the healthcheck, with nobody watching', async ({ slurm }) => {
    await slurm.submit(
      ['echo $SLURMD_NODENAME >> trace', 'wait', '#HPC healthcheck=true', mark('after')],
      '--healthcheck',
      'test -e sick || echo $SLURMD_NODENAME > sick; test $SLURMD_NODENAME != $(cat sick)',
    );
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
    expect(slurm.read('logs/004_job.sh')).toContain(`--exclude=${slurm.read('sick')}`);
    expect(slurm.trace()).toEqual([expect.not.stringContaining(slurm.read('sick').trim()), 'after']);
  });

  test('a healthcheck that always fails ends after retry_steps moves', async ({ slurm }) => {
    await slurm.submit(
      [mark('never')],
      '--healthcheck',
      'echo $SLURMD_NODENAME >> trace; false',
      '--retry_steps',
      2,
      '--wait',
    );
    expect([await slurm.states(), slurm.trace().length, new Set(slurm.trace()).size]).toEqual([
      ['failed:node_failure'],
      3,
      3,
    ]);
  });
});
