// What Slurm means by its answers, where that is easily mistaken.
import { describe, expect } from 'vitest';
import { explainWait } from '../../src/output/wait-reasons.ts';
import { gated, jobIds, mark, test } from '../support/workspace.js';

describe.concurrent('Slurm', () => {
  test.for(['Unexpected missing socket error', 'a fault that nobody has heard of'])(
    'may have taken a job that it answered with "%s"',
    async (words, { slurm }) => {
      slurm.tool(
        'sbatch',
        `${slurm.slurmBin}/sbatch "$@" >/dev/null; echo "sbatch: error: ${words}" >&2; exit 1`,
      );
      const submitted = await slurm.submit([gated('a')], '--nocheck');
      expect([submitted.exitCode, jobIds(submitted).length, submitted.stderr.includes(words)]).toEqual([
        0,
        1,
        true,
      ]);
      slurm.write('go');
      expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['a']]);
    },
  );

  test('takes a job for a partition whose nodes are all drained', async ({ small: slurm }) => {
    const { stderr, exitCode } = await slurm.submit([mark('a')], '--partition', 'repair');
    expect([exitCode, (await slurm.queue()).length], stderr).toEqual([0, 1]);
    expect(stderr).toMatch(/warning: .*Requested node configuration is not available/s);
    expect((await slurm.submit([mark('a')], '--partition', 'repair', '--cpus_per_task', 99)).exitCode).toBe(
      2,
    );
  });

  test.for([
    ['22.05.8', 'Allow', false],
    ['23.02.1', 'Allow', true],
    ['22.05.8', 'Deny', true],
    ['24.11.0', 'Deny', false],
  ])(
    '%s with %sAccounts of a parent account leaves a partition usable: %s',
    async ([version, rule, usable], { slurm }) => {
      const edits = `s/^SLURM_VERSION .*/SLURM_VERSION = ${version}/; s/AllowAccounts=ALL/${rule}Accounts=root/`;
      slurm.tool('scontrol', `${slurm.slurmBin}/scontrol "$@" | sed '${edits}'`);
      expect((await slurm.json('limits')).partitions[0].usable).toBe(usable);
    },
  );

  test('counts no command as running whose worker died before its job was requeued', async ({ slurm }) => {
    const setup = '#HPC setup=test ! -e a.started || { touch again; until [ -e go ]; do sleep 0.1; done; }';
    const [id] = jobIds(await slurm.submit([setup, gated('a')]));
    await slurm.until(() => slurm.exists('a.started'));
    process.kill(slurm.workerOf(1), 'SIGKILL');
    await slurm.until(async () => (await slurm.queue()).length === 0);
    await slurm.admin('scontrol', 'requeue', id);
    await slurm.until(async () => (await slurm.queue())[0] === `${id} PENDING`);
    await slurm.admin('scontrol', 'update', `job=${id}`, 'StartTime=now+3');
    await slurm.until(() => slurm.exists('again'));
    expect(await slurm.states()).toEqual(['pending']);
  });

  test("signals a job's shells and commands at once, and the end of each is still recorded", async ({
    slurm,
  }) => {
    const names = [...'abcdefghijklmnop'];
    await slurm.submit(
      names.map((name) => gated(name)),
      '--commands_per_node',
      2,
      '--procs',
      2,
    );
    await slurm.until(() => names.every((name) => slurm.exists(`${name}.started`)));
    const { commands } = await slurm.json('cancel');
    expect(commands.filter(({ attempts }) => attempts[0].end === null)).toEqual([]);
  });

  test('holds to max_concurrent when a waiting job is cancelled by hand', async ({ slurm }) => {
    const flags = ['--commands_per_node', 1, '--max_concurrent', 1];
    const [first, second, third] = jobIds(await slurm.submit([gated('a'), mark('b'), mark('c')], ...flags));
    await slurm.until(() => slurm.exists('a.started'));
    await slurm.exec('scancel', [second]);
    const { stdout } = await slurm.exec('squeue', ['-h', '-j', third, '-o', '%E']);
    expect(stdout).toContain(`afterany:${first}`);
  });
});

test.for([
  ['AssocGrpCPUMinutesLimit', /budget/, true],
  ['QOSGrpBillingMinutes', /budget/, true],
  ['AssocGrpWallLimit', /budget/, true],
  ['AssocGrpCPURunMinutesLimit', /until other jobs end/, undefined],
  ['QOSUsageThreshold', /fair share/, undefined],
])('the reason %s is explained', ([reason, words, stuck]) => {
  expect(explainWait(reason)).toEqual({ words: expect.stringMatching(words), stuck });
});

test('a follow-up job asks for a GPU where the QOS takes no job without one', async ({ slurm }) => {
  slurm.tool(
    'sacctmgr',
    `${slurm.slurmBin}/sacctmgr "$@" | sed "$([[ $* = *MinTRES* ]] && echo 's,|$,|gres/gpu=1,')"`,
  );
  await slurm.submit(['true'], '--mem', '200M', '--retry_mem', '2x', '--nocheck');
  expect(slurm.read('logs/latest/002_follow-up.sh')).toMatch(/^#SBATCH --(gpus|gres)\S*1$/m);
});
