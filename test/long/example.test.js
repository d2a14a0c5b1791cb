import { describe, expect } from 'vitest';
import { test, times } from '../support/workspace.js';

const positionsIn = (vcf) => vcf.match(/^chr\d\t\d+/gm).map((line) => line.replace('\t', ':'));
const onEveryChromosome = (...bases) => [1, 2, 3].flatMap((chr) => bases.map((base) => `chr${chr}:${base}`));

describe.for([
  ['batches', []],
  ['a pool', ['--workers', 2]],
])('the example pipeline in %s', { concurrent: true }, ([, flags]) => {
  test('finds the variants, and a failed sample blocks only what needs it', async ({ slurm }) => {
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
    expect((await slurm.unattendedEnd()).counts).toEqual({ succeeded: 15, failed: 1, blocked: 7 });
    expect((await slurm.json('status', '--where', 'sample=bee')).counts).toEqual({
      succeeded: 1,
      failed: 1,
      blocked: 5,
    });
    expect((await slurm.status()).pools?.map(({ stages }) => stages)).toEqual(
      flags.length > 0 ? [[1, 2, 3, 4, 5, 6, 7]] : undefined,
    );
    expect(positionsIn(slurm.read('cat.vcf'))).toEqual(onEveryChromosome(1500, 2500));

    await slurm.exec('mv', ['aside.fq', 'reads/bee_L2_2.fq']);
    const { state, commands } = await slurm.json('resume', '--wait');
    expect([state, commands.flatMap(({ attempts }) => attempts).length]).toEqual(['succeeded', 24]);
    expect(positionsIn(slurm.read('bee.vcf'))).toEqual(onEveryChromosome(1000, 2500));
    expect(positionsIn(slurm.read('cat.somatic.vcf'))).toEqual(onEveryChromosome(1500));
    expect(positionsIn(slurm.read('joint.vcf'))).toEqual(onEveryChromosome(500, 1000, 1500, 2500));
  });
});

test('the example sweep follows its import and its config', async ({ slurm }) => {
  slurm.copy('examples/sweep', '.');
  const flags = ['--where', 'lr=0.01 bs=32', '--env', 'PAUSE=0', ...slurm.flags];
  const after = async (change) => {
    await slurm.exec('bash', ['-ec', change]);
    const { state, reasons, unknown } = await slurm.json('update', 'sweep.in', '--wait', ...flags);
    return [state, reasons.map(({ file }) => file), unknown];
  };
  await after(':');
  expect([await after('sed -i s/0.02/0.01/ net/layers.py'), await after('touch notes')]).toEqual([
    ['succeeded', times(4, 'net/layers.py'), []],
    ['succeeded', [], []],
  ]);
  expect(await after('sed -i s/3/4/ config.json')).toEqual(['succeeded', times(4, 'config.json'), []]);
});

test('an observed command does not pass the observer on to sbatch or srun', async ({ slurm }) => {
  slurm.write('cmds.in', ['sbatch --wait -o nested --wrap env', 'srun -n 1 env > step']);
  await slurm.run('update', 'cmds.in', '--wait', '--procs', 1, ...slurm.flags);
  for (const name of ['nested', 'step']) {
    expect(slurm.read(name).match(/^(SLURM_JOB_ID|LD_PRELOAD|ASAN_OPTIONS)|ld\.so/gm)).toEqual([
      'SLURM_JOB_ID',
    ]);
  }
  const { unknown } = await slurm.json('update', 'cmds.in', '--nosubmit');
  expect(unknown.map(({ message }) => message)).toEqual([
    'what sbatch starts cannot be observed',
    'what srun starts cannot be observed',
  ]);
});
