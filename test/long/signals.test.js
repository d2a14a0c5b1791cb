// What Slurm does to a running job: it ends, suspends and preempts it.
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { COUNTER } from '../support/counter.js';
import { gated, jobIds, mark, needsHost, soon, test } from '../support/workspace.js';

const stateOf = (pid) => /\) (\S)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1];

async function startCounter(ws, line, ...flags) {
  ws.write('count', COUNTER, 0o755);
  const [id] = jobIds(await ws.submit([line, 'wait', mark('after')], ...flags));
  await ws.until(() => ws.exists('a.started'));
  return id;
}

describe.concurrent('a job that is ended', () => {
  test.for([0, 1])(
    'records no result of a program that Slurm reached first, exiting %i',
    async (code, { slurm }) => {
      const program = `perl -e '$SIG{TERM} = sub { exit ${code} }; system "echo $$ > pid; touch started"; sleep 600'`;
      await slurm.submit([program, 'wait', mark('after')]);
      await slurm.until(() => slurm.exists('started'));
      const [worker, pid] = [slurm.workerOf(1), Number(slurm.read('pid'))];
      for (const each of [worker, pid]) process.kill(each, 'SIGCONT');
      process.kill(pid, 'SIGTERM');
      // On a loaded node, the worker's own signal is this late.
      await setTimeout(3000);
      process.kill(worker, 'SIGTERM');
      const { commands } = await slurm.json('wait');
      expect([commands.map(({ state }) => state), commands[0].reason, slurm.trace()]).toEqual([
        ['failed', 'blocked'],
        'signal',
        [],
      ]);
    },
  );

  test('is cancelled though the disk is full', async ({ slurm, skip }) => {
    needsHost(skip);
    await slurm.submit([gated('a'), 'wait', mark('b')]);
    await slurm.until(() => slurm.exists('a.started'));
    // In its own view of the files, the run lies on a disk with no room for one more.
    const script = `cp -a logs copy; mount -t tmpfs -o size=9m,nr_inodes=500 none logs; cp -a copy/. logs
      mkdir logs/filler; touch logs/filler/{1..500} 2> /dev/null; exec setpriv --reuid hpcuser slurmrunner cancel`;
    const { stderr, exitCode } = await slurm.exec('unshare', ['--mount', 'bash', '-c', script], {
      uid: 0,
      gid: 0,
    });
    expect(stderr).toMatch(/cancelled, but that could not be recorded.*no space is left/s);
    expect([exitCode, await slurm.queue(), slurm.trace()]).toEqual([0, [], []]);
  });
});

describe.concurrent('a job that is suspended', () => {
  test('goes on afterwards, and that time counts toward no timeout', async ({ slurm }) => {
    const [id] = jobIds(await slurm.submit([gated('a'), 'wait', mark('b')], '--timeout', 12));
    await slurm.until(() => slurm.exists('a.started'));
    await slurm.admin('scontrol', 'suspend', id);
    await soon(() => stateOf(slurm.workerOf(1))).toEqual('T');
    await setTimeout(13_000);
    await slurm.admin('scontrol', 'resume', id);
    await slurm.until(() => stateOf(slurm.workerOf(1)) !== 'T');
    await setTimeout(1000);
    slurm.write('go');
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['a', 'b']]);
  });

  test('stops its commands too where only the worker is signalled, as on PBS and Grid Engine', async ({
    slurm,
  }) => {
    await slurm.submit([`echo $$ > pid; ${gated('a')}`]);
    await slurm.until(() => slurm.exists('a.started'));
    const [worker, pid] = [slurm.workerOf(1), Number(slurm.read('pid'))];
    process.kill(worker, 'SIGSTOP');
    await soon(() => stateOf(pid)).toEqual('T');
    slurm.write('go');
    process.kill(worker, 'SIGCONT');
    expect([(await slurm.run('wait')).exitCode, slurm.trace()]).toEqual([0, ['a']]);
  });
});

describe.concurrent('a job that is preempted, with time to save', () => {
  test.for([
    ['n1', 'srun ./count until-restarted a >> trace', []],
    ['n2', './count until-restarted a >> trace', ['--launcher', 'srun']],
    ['n3', './count until-restarted a >> trace', ['--checkpoint', 'USR1@60', '--walltime', 60]],
  ])(
    'is not taken for finished, and goes on later: on %s, %s %j',
    async ([node, line, flags], { preempting }) => {
      const id = await startCounter(preempting, line, '--nodelist', node, ...flags);
      const urgent = [
        '--partition=urgent',
        `--nodelist=${node}`,
        '--cpus-per-task=8',
        '--wait',
        '--wrap=true',
      ];
      await preempting.exec('sbatch', urgent, { reject: true });
      // Slurm would let a requeued job wait for two minutes.
      await preempting.exec('scontrol', ['update', `JobId=${id}`, 'StartTime=now']);
      expect((await preempting.unattendedEnd()).state).toBe('succeeded');
      expect(preempting.trace().slice(-2)).toEqual(['finished a', 'after']);
      // Under launcher=srun, the command's shell dies of the signal, and its step with it.
      if (!flags.includes('srun')) expect(preempting.trace()[0]).toBe('saved a');
    },
  );
});

describe.concurrent('checkpoint', () => {
  test.for(['TERM', 'INT'])('brings SIG%s to a program under srun', async (signal, { slurm }) => {
    const program = `perl -e '$SIG{${signal}} = sub { system "echo ${signal} >> trace"; exit }; -e "trace" or sleep 600'`;
    await slurm.submit([`srun ${program}`], '--walltime', 1, '--checkpoint', `${signal}@50`);
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', [signal]]);
  });

  test.for(['#SBATCH --signal=B:USR1@120', '#HPC scheduler_args=--signal=B:USR1@120'])(
    'is advised in place of %s',
    async (line, { slurm }) => {
      expect((await slurm.submit([line, 'true'], '--nosubmit')).stderr).toContain('checkpoint=USR1@120');
    },
  );
});
