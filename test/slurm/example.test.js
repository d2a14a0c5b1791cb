import { describe, expect } from 'vitest';
import { test } from '../support/workspace.js';

const positionsIn = (vcf) => vcf.match(/^chr\d\t\d+/gm).map((line) => line.replace('\t', ':'));

describe.concurrent.for([
  ['batches', []],
  ['a pool', ['--workers', 2]],
])('the example pipeline in %s', ([, flags]) => {
  test('finds the variants, and a failed sample blocks only itself', async ({ slurm }) => {
    slurm.copy('examples/variants', '.');
    await slurm.exec('node', ['make-data.mjs']);
    await slurm.exec('mv', ['reads/bee_L2_2.fq', 'aside.fq']);
    await slurm.run(
      'pipeline.in',
      '--strict',
      ...(flags.length > 0 ? [] : ['--cpus_per_task', 4]),
      '--file_system_delay',
      1,
      ...flags,
    );
    expect((await slurm.unattendedEnd()).counts).toEqual({ succeeded: 15, failed: 1, blocked: 5 });
    expect((await slurm.json('status', '--where', 'sample=bee')).counts).toEqual({
      succeeded: 1,
      failed: 1,
      blocked: 5,
    });
    expect((await slurm.status()).pools?.map(({ stages }) => stages)).toEqual(
      flags.length > 0 ? [[1, 2, 3, 4, 5]] : undefined,
    );
    expect(positionsIn(slurm.read('cat.vcf'))).toEqual(['chr1:1500', 'chr2:1500', 'chr3:1500']);

    await slurm.exec('mv', ['aside.fq', 'reads/bee_L2_2.fq']);
    const { state, commands } = await slurm.json('resume', '--wait');
    expect([state, commands.flatMap(({ attempts }) => attempts).length]).toEqual(['succeeded', 22]);
    expect(positionsIn(slurm.read('bee.vcf'))).toEqual(['chr1:1000', 'chr2:1000', 'chr3:1000']);
  });
});
