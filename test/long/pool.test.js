// Pools over minutes, with nobody watching. Run by `npm run test:long`.
import fc from 'fast-check';
import { describe, expect } from 'vitest';
import { pause } from '../../src/common/time.ts';
import { BACKENDS } from '../support/backends.js';
import { pool } from '../support/pools.js';
import { mark, names, statesOf, test } from '../support/workspace.js';

describe.concurrent('a pool', () => {
  test('outlasts its walltime, and has no command cut off', async ({ slurm }) => {
    const lines = names(12).map((name) => `sleep 20; ${mark(name)}`);
    await slurm.submit(lines, '--walltime', 1, '--workers', 1, '--procs', 1);
    const { state, commands } = await slurm.unattendedEnd();
    expect([state, slurm.trace(), commands.flatMap(({ attempts }) => attempts).length]).toEqual([
      'succeeded',
      names(12),
      12,
    ]);
  });

  test.for(['OpenPBS', 'Grid Engine'])(
    'on %s gives a command that was cut off a fresh worker, and fails one that had a whole walltime',
    async (backend, { ws, skip }) => {
      BACKENDS[backend](ws, skip);
      // The first worker must have time left for the second command, however slowly it starts.
      const lines = ['true', `test -e again || { touch again; sleep 600; }; ${mark('a')}`, 'sleep 600'];
      await ws.submit(lines, ...pool(1, '--walltime', '15s'));
      const status = await ws.unattendedEnd();
      expect([statesOf(status), ws.trace()]).toEqual([['succeeded', 'succeeded', 'failed:walltime'], ['a']]);
    },
  );

  test.for([1, 2, 3])(
    'loses nothing and repeats no success under faults of seed %i',
    async (seed, { slurm }) => {
      const command = (name) =>
        `echo "start ${name} $EPOCHREALTIME" >> trace; sleep 0.5; echo "end ${name}" >> trace`;
      const [first, second] = [names(150, 'a'), names(150, 'b')];
      const flags = ['--workers', 6, '--procs', 1, '--file_system_delay', 2];
      await slurm.submit([...first.map(command), 'wait', ...second.map(command)], ...flags);

      const requeue = async (id) => {
        await slurm.admin('scontrol', 'requeue', id);
        await slurm.until(
          async () =>
            !(await slurm.queue('-t', 'running,completing')).some((row) => row.startsWith(`${id} `)),
        );
        await slurm.admin('scontrol', 'update', `job=${id}`, 'StartTime=now+3');
      };
      const kill = (id) => slurm.admin('scancel', '--signal=KILL', '--batch', id);
      const faults = [kill, requeue, (id) => slurm.admin('scancel', id)];
      const moments = fc.sample(fc.tuple(fc.nat(3000), fc.nat(100)), { seed, numRuns: 6, unbiased: true });
      let staged = 0;
      for (const [index, [delay, choice]] of moments.entries()) {
        await pause(1000 + delay);
        const running = await slurm.queue(
          '-t',
          'running',
          '-n',
          names(99)
            .map((_, job) => `${String(job).padStart(3, '0')}_job`)
            .join(),
        );
        const [id] = running[choice % running.length]?.split(' ') ?? [];
        if (id) {
          await faults[index % 3](id).then(
            () => staged++,
            () => undefined,
          );
        }
      }

      const { commands } = await slurm.unattendedEnd();
      const trace = slurm.trace();
      expect(staged).toBeGreaterThan(3);
      for (const [index, name] of [...first, ...second].entries()) {
        const { state, attempts } = commands[index];
        const starts = trace
          .filter((line) => line.startsWith(`start ${name} `))
          .map((line) => line.split(' ')[2] * 1000);
        expect([state, trace.includes(`end ${name}`), starts.length <= attempts.length], name).toEqual([
          'succeeded',
          true,
          true,
        ]);
        expect(Math.max(...starts), name).toBeLessThan(Date.parse(attempts.at(-1).end));
      }
      expect(trace.findIndex((line) => line.startsWith('start b'))).toBeGreaterThan(
        trace.findLastIndex((line) => line.startsWith('end a')),
      );
    },
  );
});
