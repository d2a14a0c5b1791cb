// Ranks and jobs of several nodes, on hosts that share only NFS, and with cgroups.
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { test } from '../support/guest.js';
import { allocate, machine, names, PROJECT, times } from '../support/workspace.js';

const own = (name) => `echo $SLURMD_NODENAME >> ran.${name}`;
/** Goes on when so many files of that name have come. Listing a folder is how a host sees another's files at once. */
const meet = (name, count) =>
  `touch ${name}.$SLURMRUNNER_ID; until [ $(ls | grep -c ^${name}) -ge ${count} ]; do sleep 1; done`;

test('commands side by side are not held to one core', async ({ folderOn }) => {
  const folder = await folderOn(4);
  const cores = (name) =>
    `sh -c '${meet(name, 2)}; grep Cpus_allowed_list /proc/self/status' > of-${name}.$i`;
  const pair = (launcher) => [
    '#TASK each=i in 1 2',
    '#TASK ntasks=1',
    `${launcher} ${cores(`at-${launcher}`)}`,
  ];
  await folder.submit([...pair('srun'), 'wait', ...pair('mpirun')], '-p cores -c 2 --mem 1G --workers 1');
  expect(await folder.states('wait')).toEqual(times(4, 'succeeded'));
  const coresOf = (launcher) => folder.onServer(`cut -f 2 of-at-${launcher}.* | sort | xargs`);
  expect([await coresOf('srun'), await coresOf('mpirun')]).toEqual(['0 1', '0-1 0-1']);
});

test("a step is held to its command's memory, and is measured", async ({ folderOn }) => {
  const folder = await folderOn(4);
  const lines = [
    ...['#TASK ntasks=1 mem=100M', `srun ${allocate(300, 0)} | cat`],
    ...['#TASK ntasks=2 mem=400M', `srun ${allocate(75, 30)}`],
  ];
  await folder.submit(lines, '-c 3 --mem 900M --workers 1');
  const { commands } = JSON.parse((await folder.sh('slurmrunner wait --json')).stdout);
  expect(commands.map(({ state, reason }) => reason ?? state)).toEqual(['out_of_memory', 'succeeded']);
  expect(commands[1].attempts[0].max_rss_bytes / 2 ** 20).toBeGreaterThan(150);
});

test('an MPI program has its ranks on two hosts', async ({ folderOn }) => {
  const folder = await folderOn(4);
  await execa('mpicc', ['-o', join(machine.guest, 'io', 'ranks'), join(PROJECT, 'test/support/ranks.c')]);
  await folder.output('cp /io/ranks .');
  const line =
    'mpirun ./ranks > count && for launch in mpirun srun; do $launch hostname | sort | xargs; done >> count';
  await folder.submit(['#TASK ntasks=3', line], '--nodes_count 2');
  expect(await folder.states('wait'), await folder.onServer('cat logs/*/logs/*/CMD*')).toEqual(['succeeded']);
  expect(await folder.onServer('cat count')).toBe('3\nn1 n1 n2\nn1 n1 n2');
});

test.for([3, 4])(
  'a pool goes on without the worker of one node, on NFS version %i',
  async (version, { folderOn }) => {
    const folder = await folderOn(version);
    const gate = 'touch on.$SLURMD_NODENAME; until ls | grep -q go; do sleep 1; done';
    const lines = [...names(6).map((name) => `${gate}; ${own(name)}`), 'wait', 'cat ran.* | wc -l > count'];
    await folder.submit(lines, '-c 1 --mem 500M --workers 1 --nodes_count 2');
    await folder.untilOnServer('[[ -e on.n1 && -e on.n2 ]]');
    await folder.output(
      `kill -9 $(head -1 logs/latest/plan/1/workers/1-0-1.1.jsonl | grep -oP '"pid":\\K\\d+')`,
      'n2',
    );
    await folder.onServer('touch go');
    expect(await folder.states('wait')).toEqual(times(7, 'succeeded'));
    expect([await folder.onServer('cat count'), await folder.onServer('cat ran.* | wc -l')]).toEqual([
      '6',
      '6',
    ]);
  },
);

test('--here uses both hosts, and is followed and cancelled from a third', async ({ folderOn }) => {
  const folder = await folderOn(3);
  const lines = [
    ...names(2).map((name) => `${meet('met', 2)}; ${own(name)}`),
    'wait',
    'touch last; sleep 1000',
  ];
  await folder.output(`cat > cmds.in <<'END'\n${lines.join('\n')}\nEND`);
  await folder.output("sbatch -N 2 --mem 600M --wrap 'slurmrunner cmds.in --here; echo $? > status'");
  await folder.untilOnServer('[[ -e last ]]');
  await folder.untilOnServer('grep -q \'"command":3\' logs/*/plan/1/workers/*.jsonl');
  expect(await folder.states()).toEqual(['succeeded', 'succeeded', 'running']);
  await folder.output('slurmrunner cancel');
  await folder.untilOnServer('[[ -s status ]]');
  expect(await folder.states()).toEqual(['succeeded', 'succeeded', 'cancelled']);
  expect(await folder.onServer('cat status; sort ran.*')).toBe('1\nn1\nn2');
});
