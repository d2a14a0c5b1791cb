// The tarball and the conda package, each used by the ordinary user with no Node on the PATH.
import { readdirSync, symlinkSync } from 'node:fs';
import { execa } from 'execa';
import { expect } from 'vitest';
import { condaTools } from '../support/conda-tools.js';
import { mark, PROJECT, test } from '../support/workspace.js';

const tools = () => condaTools('tools', 'apptainer=1.4.5', 'rattler-build', 'sysroot_linux-64=2.28');

/** Leaves the system's programs on the PATH, less Node and slurmrunner. */
function withoutNode(ws) {
  const bin = ws.mkdir(`${ws.home}/system`);
  for (const name of readdirSync('/usr/bin')) {
    if (!/^(node|nodejs|npm|npx|slurmrunner)$/.test(name)) symlinkSync(`/usr/bin/${name}`, `${bin}/${name}`);
  }
  ws.env.PATH = [`${ws.home}/bin`, ws.slurmBin, bin].filter(Boolean).join(':');
}

/** The job script has become the worker. */
const NOTE_NODE = 'readlink /proc/$SLURM_TASK_PID/exe >> trace';

test('the tarball runs when moved or linked to, on glibc 2.28, and resume gets over its removal', async ({
  slurm,
}) => {
  const { stdout: tarball } = await execa('node', ['scripts/package.js'], { cwd: PROJECT });
  slurm.copy(tarball, 'it.tar.gz');
  withoutNode(slurm);
  const install = (to) =>
    slurm.exec(
      'sh',
      ['-ec', `tar xf it.tar.gz; mv slurmrunner-* "${to}"; ln -sf "$PWD/${to}/bin/slurmrunner" ~/bin/`],
      { reject: true },
    );
  await install('old place');
  slurm.env['BASH_FUNC_exported%%'] = '() { true; }';
  await slurm.submit([NOTE_NODE, '! command -v node && exported'], '--wait');
  expect([await slurm.states(), slurm.trace()]).toEqual([
    ['succeeded', 'succeeded'],
    [slurm.path('old place/libexec/node')],
  ]);

  await slurm.submit([mark('a')], '--scheduler_args=--hold');
  slurm.remove('old place');
  await install('new');
  await slurm.exec('scontrol', ['release', (await slurm.queue())[0].split(' ')[0]]);
  expect((await slurm.run('wait')).stderr).toContain('no Node.js 20 or later runs');
  expect([(await slurm.run('resume', '--scheduler_args=', '--wait')).exitCode, slurm.trace().at(-1)]).toEqual(
    [0, 'a'],
  );

  const session =
    'source /usr/share/modules/init/bash; rm ~/bin/slurmrunner; module use new/share/modulefiles; module load slurmrunner; echo true | mcerunner - && man -w slurmrunner';
  expect((await slurm.exec('bash', ['-c', session])).stdout).toBe(
    slurm.path('new/share/man/man1/slurmrunner.1'),
  );
  expect(slurm.read('new/libexec/node.LICENSE')).toContain('Node.js');

  const prefix = await tools();
  const old = `${prefix}/x86_64-conda-linux-gnu/sysroot/lib64`;
  const onOldGlibc = (...args) =>
    slurm.exec(`${old}/ld-linux-x86-64.so.2`, [
      '--library-path',
      `${old}:${prefix}/lib`,
      'new/libexec/node',
      ...args,
    ]);
  expect((await onOldGlibc('-p', 'process.report.getReport().header.glibcVersionRuntime')).stdout).toBe(
    '2.28',
  );
  expect((await onOldGlibc('new/lib/slurmrunner/bin/slurmrunner.cjs', 'status')).stdout).toContain(
    '1 succeeded',
  );
});

test('the conda package installs into a fresh environment, which runs a job', async ({ slurm }) => {
  await execa('node', ['scripts/package.js', 'conda'], {
    cwd: PROJECT,
    env: { PATH: `${process.env.PATH}:${await tools()}/bin` },
  });
  const prefix = `${slurm.home}/env`;
  const channels = ['--channel', `${PROJECT}/build/conda/channel`, '--channel', 'conda-forge'];
  await execa('micromamba', ['create', '--quiet', '--yes', '--prefix', prefix, ...channels, 'slurmrunner']);
  withoutNode(slurm);
  slurm.write('cmds.in', [NOTE_NODE]);
  const { exitCode, stderr } = await slurm.exec(`${prefix}/bin/slurmrunner`, ['cmds.in', '--wait']);
  expect([exitCode, slurm.trace()], stderr).toEqual([0, [`${prefix}/bin/node`]]);
});
