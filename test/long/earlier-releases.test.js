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

describe.concurrent.for([
  ['0631148', 1, ['--commands_per_node', 1]],
  ['595858a', 1, ['--commands_per_node', 1, '--retry_mem', '2x', '--mem', '500M']],
  ['595858a', 2, ['--workers', 2, '--procs', 1]],
])('a run of %s, in format %i, with %j', ([commit, format, flags]) => {
  test('is resumed while its workers are still at work, and each command runs once', async ({ slurm }) => {
    slurm.write('cmds.in', [mark('a'), `test -e fixed && ${mark('b')}`, gated('c'), 'wait', mark('d')]);
    await slurm.exec('node', [await release(commit), '--infile', 'cmds.in', ...slurm.flags, ...flags], {
      reject: true,
    });
    await soon(() => slurm.states()).toEqual(['succeeded', 'failed:exit', 'running', 'blocked']);
    slurm.write('fixed');
    await slurm.run('resume');
    await soon(() => slurm.trace()).toEqual(['a', 'b']);
    slurm.write('go');
    expect([(await slurm.unattendedEnd()).state, slurm.trace()]).toEqual(['succeeded', ['a', 'b', 'c', 'd']]);
    expect(JSON.parse(slurm.read('logs/latest/run.json')).format).toBe(format);
  });
});
