import { expect } from 'vitest';
import { test, Workspace } from '../support/workspace.js';

const FLAGS = ['--cpus_per_task', 4, '--workers', 2, '--wait'];

test('the example pipeline follows every change, with no file declared', async ({ slurm }) => {
  slurm.copy('examples/variants', '.');
  await slurm.exec('node', ['make-data.mjs']);
  const vcfsOf = (ws) =>
    ws.list('.').flatMap((name) => (/^[\w.]+\.vcf$/.test(name) ? [[name, ws.read(name)]] : []));
  const after = async (change) => {
    await slurm.exec('bash', ['-ec', change]);
    const { state, reasons } = await slurm.json('update', 'pipeline.in', ...FLAGS);
    const fresh = new Workspace();
    await slurm.exec('cp', [
      '-r',
      'pipeline.in',
      'call.sh',
      'units.csv',
      'pairs.csv',
      'ref.fa',
      'reads',
      fresh.dir,
    ]);
    await fresh.run('pipeline.in', '--local');
    expect([state, vcfsOf(slurm)]).toEqual(['succeeded', vcfsOf(fresh)]);
    return reasons.length;
  };
  const addSample = (name, like) =>
    `grep ^${like} units.csv | sed s/^${like}/${name}/ > more; cat more >> units.csv`;

  // The nine calls are three placeholders at first.
  expect(await after(':')).toBe(17);
  expect(await after('for n in 1 2; do cp reads/ant_L1_$n.fq reads/cat_L1_$n.fq; done')).toBe(8);
  expect(slurm.read('cat.vcf')).toMatch(/^chr1\t500\t/m);
  expect(await after('for n in 1 2; do cp reads/cat_L1_$n.fq reads/bee_L1_$n.fq; done')).toBe(8);
  // The normal now has the tumour's variant too.
  expect(slurm.read('cat.somatic.vcf')).not.toMatch(/^chr/m);
  expect(await after('rm bam/bee.bam* lanes/bee.*')).toBe(0);
  expect(await after('sed -i "s/ -mv/ -mv -P 0.01/" call.sh')).toBe(3 + 12);
  expect(await after(`rm bam/*; ${addSample('dog', 'cat')}; ${addSample('eel', 'cat')}`)).toBe(12 + 3 + 1);
  expect(await after('sed -i s/^MINQ=20/MINQ=9999/ pipeline.in')).toBe(1);
  expect(slurm.read('joint.vcf')).not.toMatch(/^chr/m);
  expect(await after(':')).toBe(0);
});
