// A run carries its own worker and follow-up job, so after an upgrade the old code goes on writing the old format.
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect } from 'vitest';
import { gated, machine, mark, PROJECT, soon, test } from '../support/workspace.js';

/** Builds a release from the repository's history, and gives its command. */
async function release(commit) {
  const dir = join(machine.root, `${commit}-${Math.random()}`);
  const script = `mkdir "$0"; git archive ${commit} | tar -x -C "$0"; ln -s "$PWD/node_modules" "$0"; cd "$0"; node scripts/build.js --quick`;
  await execa('bash', ['-ec', script, dir], { cwd: PROJECT });
  return join(dir, 'bin', 'slurmrunner.cjs');
}

describe.for([
  ['0631148', 1, ['--commands_per_node', 1]],
  ['595858a', 1, ['--commands_per_node', 1, '--retry_mem', '2x', '--mem', '500M']],
  ['595858a', 2, ['--workers', 2, '--procs', 1]],
  ['e34659e', 3, ['--commands_per_node', 1]],
  ['e34659e', 3, ['--workers', 2, '--procs', 1]],
  ['5db4ce4', 4, ['--workers', 2, '--procs', 1]],
])('a run of %s, in format %i, with %j', ([commit, format, flags]) => {
  test('is resumed while its workers are still at work, and each command runs once', async ({ slurm }) => {
    slurm.write('cmds.in', [mark('a'), `test -e fixed && ${mark('b')}`, gated('c'), 'wait', mark('d')]);
    await slurm.exec('node', [await release(commit), '--infile', 'cmds.in', ...slurm.flags, ...flags], {
      reject: true,
    });
    await soon(() => slurm.states()).toEqual(['succeeded', 'failed:exit', 'running', 'blocked']);
    expect((await slurm.run('cancel', '--id', 3)).stderr).toContain('an earlier release, which cannot stop');
    slurm.write('fixed');
    await slurm.run('resume');
    await soon(() => slurm.trace()).toEqual(['a', 'b']);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', 'c', 'd']]);
    expect(JSON.parse(slurm.read('logs/latest/run.json')).format).toBe(format);
  });
});

describe.concurrent('a run of format 3', () => {
  const LINES = [
    '#HPC jobname=split',
    '#TASK out=parts/*.txt',
    `mkdir -p parts; cp data/a parts/1.txt; cp b parts/2.txt; ${mark('split')}`,
    '#HPC jobname=copy deps=split',
    '#TASK each=part in parts/*.txt',
    `cp "$part" "$part.out"; ${mark('$part')}`,
    '#HPC jobname=pack deps=copy',
    `cat parts/*.out > all; tar cf data.tar data; ${mark('pack')}`,
  ];

  async function finishWithOldRelease(ws) {
    for (const name of ['data/a', 'b']) ws.write(name, `${name}\n`);
    ws.write('cmds.in', LINES);
    await ws.exec('node', [await release('e34659e'), 'update', 'cmds.in', '--local'], { reject: true });
    ws.write('trace');
  }

  test('reruns nothing if nothing has changed, and says what it cannot vouch for', async ({ ws }) => {
    await finishWithOldRelease(ws);
    const { stderr } = await ws.run('update', 'cmds.in');
    expect([stderr, ws.trace()]).toEqual([expect.stringContaining('as far as can be seen'), []]);
    await ws.run('update', 'cmds.in', '--accept');
    expect([(await ws.run('update', 'cmds.in')).stderr, ws.trace()]).toEqual([
      expect.stringContaining('Everything is up to date'),
      [],
    ]);
  });

  test('reruns what a change affects, and so becomes format 4', async ({ ws }) => {
    await finishWithOldRelease(ws);
    ws.write('b', 'other\n');
    await ws.run('update', 'cmds.in');
    expect([ws.trace(), ws.read('all')]).toEqual([['split', 'parts/2.txt', 'pack'], 'data/a\nother\n']);
    expect(JSON.parse(ws.read('logs/latest/run.json')).format).toBe(4);
  });

  test('reads its late list under its own follow-up job, while a new update leaves it alone', async ({
    slurm,
  }) => {
    for (const name of ['data/a', 'b']) slurm.write(name, `${name}\n`);
    slurm.write('cmds.in', LINES.with(2, `${LINES[2]}; ${gated('gate')}`));
    await slurm.exec('node', [await release('e34659e'), 'update', 'cmds.in', ...slurm.flags], {
      reject: true,
    });
    await soon(() => slurm.trace()).toContain('split');
    expect((await slurm.run('update', 'cmds.in')).exitCode).toBe(0);
    slurm.write('go');
    expect((await slurm.unattendedEnd()).state).toBe('succeeded');
    expect(slurm.trace().sort()).toEqual(['gate', 'pack', 'parts/1.txt', 'parts/2.txt', 'split']);
  });
});

test.concurrent(
  'results from before the observer are kept, named, and observed when they run again',
  async ({ ws }) => {
    ws.write('run.sh', 'cat hidden');
    ws.write('hidden');
    ws.write('cmds.in', ['bash run.sh']);
    await ws.exec('node', [await release('5db4ce4'), 'update', 'cmds.in', '--local'], { reject: true });
    expect(await ws.json('update', 'cmds.in')).toMatchObject({
      reasons: [],
      unknown: [{ cause: 'unobserved' }],
    });
    await ws.run('update', 'cmds.in', '--force');
    ws.write('hidden', 'other');
    expect(await ws.json('update', 'cmds.in')).toMatchObject({ reasons: [{ file: 'hidden' }], unknown: [] });
  },
);
