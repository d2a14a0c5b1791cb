// Where a command runs, and what it finds defined there.
import { describe, expect } from 'vitest';
import { mark, needsHost, test } from '../support/workspace.js';

const LIBRARY = [
  'REF="ref genome.fa"; SAMPLES=(a "b c"); declare -A LANE=([a]=7)',
  'shopt -s nullglob extglob',
  'align() { case $1 in @(a|b)) echo "$1 on $REF" ;; esac; }',
];
const USES_LIBRARY = [
  '#HPC setup=source lib.sh',
  'align a >> trace',
  'echo "${SAMPLES[1]} ${LANE[a]}" none* >> trace',
  'env | grep -c "^REF=\\|^SLURMRUNNER_SETUP" >> trace || true',
];

describe.concurrent('setup', () => {
  const reachesCommands = async (ws, ...flags) => {
    ws.write('lib.sh', LIBRARY);
    const { stderr, exitCode } = await ws.submit(USES_LIBRARY, '--serial', '--wait', ...flags);
    expect(exitCode, stderr).toBe(0);
    expect(stderr).not.toContain('warning');
    expect(ws.trace()).toEqual(['a on ref genome.fa', 'b c 7', '0']);
  };

  test('gives its functions, variables and options to local commands', ({ local }) => reachesCommands(local));
  test('gives them to the commands of a job', ({ slurm }) => reachesCommands(slurm));
  test('gives them to job steps', ({ slurm }) => reachesCommands(slurm, '--launcher', 'srun'));
  test('gives them to commands under GNU parallel', ({ slurm }) =>
    reachesCommands(slurm, '--use_gnuparallel'));

  test('set -euo pipefail holds in every command', async ({ local }) => {
    const lines = [`false; ${mark('e')}`, `echo $UNSET; ${mark('u')}`, 'false | cat', mark('fine')];
    await local.submit(['#HPC setup=set -euo pipefail', ...lines]);
    expect(await local.states()).toEqual(['failed:exit', 'failed:exit', 'failed:exit', 'succeeded']);
    expect(local.trace()).toEqual(['fine']);
  });

  test('a library larger than one variable can hold arrives whole', async ({ local }) => {
    local.write(
      'lib.sh',
      Array.from({ length: 4000 }, (_, n) => `f${n}() { echo "é ${n} $(echo x)"; }`),
    );
    await local.submit(['#HPC setup=source lib.sh', '{ f0; f3999; } >> trace']);
    expect(local.trace()).toEqual(['é 0 x', 'é 3999 x']);
  });

  test('does not change where commands run', async ({ local }) => {
    local.mkdir('sub');
    await local.submit(['#HPC setup=cd sub && X=1', 'echo "$X $PWD" >> trace']);
    expect(local.trace()).toEqual([`1 ${local.dir}`]);
  });
});

describe.concurrent('module, where it is not exported', () => {
  const install = (ws) => {
    ws.write('modules/init/bash', 'module() { PATH=$HOME/$2:$PATH; }; ml() { module load "$@"; }; : $UNSET');
    ws.write(`${ws.home}/tool/tool`, `#!/bin/sh\n${mark('$1')}\n`, 0o755);
    ws.env.MODULESHOME = ws.path('modules');
  };

  test('is there for a command', async ({ local }) => {
    install(local);
    await local.submit(['module load tool && tool a', 'set -u; ml tool; tool b$-'], '--serial');
    expect(local.trace()).toEqual(['a', expect.stringMatching(/^b.*u/)]);
  });

  test('is there for setup, and for the functions that setup defines', async ({ slurm }) => {
    install(slurm);
    slurm.write('env.sh', 'module load tool');
    const lines = ['#HPC setup=source env.sh', 'tool a', '#HPC setup=f() { module load tool; tool b; }', 'f'];
    await slurm.submit(lines, '--wait');
    expect(slurm.trace().sort()).toEqual(['a', 'b']);
  });
});

describe.concurrent('cwd', () => {
  test('is where commands run, and what declared files are relative to', async ({ slurm }) => {
    slurm.write("a 'dir'/in.txt", 'x');
    slurm.mkdir('b');
    const { exitCode, stderr } = await slurm.submit(
      [`#HPC cwd="a 'dir'"`, '#TASK in=in.txt out=out.txt', 'cp in.txt out.txt', '#TASK cwd=b', 'touch made'],
      '--wait',
    );
    expect(exitCode, stderr).toBe(0);
    expect([slurm.exists("a 'dir'/out.txt"), slurm.exists('b/made')]).toEqual([true, true]);
  });

  test('fails the command, unrun, when it is missing or is a file', async ({ local }) => {
    local.write('keep.tmp');
    const lines = ['#TASK cwd=nowhere', 'rm -f *.tmp', '#TASK cwd=keep.tmp', 'rm -f *.tmp'];
    const { stderr } = await local.submit(lines, '--file_system_delay', 0);
    expect(await local.states()).toEqual(['failed:missing_input', 'failed:missing_input']);
    expect(stderr).toContain('missing directory: nowhere');
    expect(local.exists('keep.tmp')).toBe(true);
  });

  test('may be made by an earlier command, and a change to it runs the command again', async ({ local }) => {
    const lines = (dir) => ['mkdir -p a b', 'wait', `#HPC cwd=${dir}`, 'touch made'];
    await local.submit(lines('a'));
    local.write('cmds.in', lines('b'));
    await local.run('resume', '--infile', 'cmds.in');
    expect([local.exists('a/made'), local.exists('b/made')]).toEqual([true, true]);
  });
});

describe.concurrent('srun in a command', () => {
  test('is not upset by an exported SLURM_MEM_PER_CPU', async ({ slurm }) => {
    slurm.env.SLURM_MEM_PER_CPU = '100';
    await slurm.submit([`srun ${mark('ran')}`], '--mem', '200M', '--wait');
    expect(slurm.trace()).toEqual(['ran']);
  });

  test.for([
    [{ SLURM_EXPORT_ENV: 'NONE' }, []],
    [{}, ['--scheduler_args=--export=NONE']],
  ])("keeps the command's PATH with %j %j", async ([env, flags], { slurm }) => {
    slurm.write('tools/mytool', `#!/bin/sh\n${mark('ran')}\n`, 0o755);
    const lines = [
      `#HPC env=SLURM_CONF=${slurm.env.SLURM_CONF}`,
      `#HPC setup=PATH=$PWD/tools:${slurm.slurmBin}:$PATH`,
      'srun sh -c mytool',
    ];
    Object.assign(slurm.env, env);
    await slurm.submit(lines, '--wait', ...flags);
    expect(slurm.trace()).toEqual(['ran']);
  });
});

test('a job that meets a full disk names the likely cause', async ({ slurm, skip }) => {
  needsHost(skip);
  const disk = slurm.mkdir('disk');
  const mounted = await slurm
    .admin('mount', '-t', 'tmpfs', '-o', 'size=4m,mode=777', 'tmpfs', disk)
    .catch(() => false);
  if (!mounted) skip('needs the right to mount');
  try {
    await slurm.submit([mark('a')], '--outdir', disk, '--scheduler_args=--begin=now+1hour');
    await slurm.exec('sh', ['-c', 'cat /dev/zero > disk/filler']);
    const [id] = (await slurm.queue())[0].split(' ');
    await slurm.admin('scontrol', 'update', `job=${id}`, 'StartTime=now');
    await slurm.until(async () => (await slurm.queue()).length === 0);
    slurm.remove('disk/filler');
    const { stderr } = await slurm.run('wait', disk);
    expect(stderr).toContain('the disk, or your quota on it, is probably full');
  } finally {
    await slurm.admin('umount', '--lazy', disk);
  }
});

test('a job that a job submits has the SLURM_ variables of the user, and not of that job', async ({
  slurm,
}) => {
  slurm.env.SLURM_MPI_TYPE = 'none';
  const note = 'echo $SLURM_MPI_TYPE $SLURM_CPUS_PER_TASK >> trace';
  await slurm.submit([note, 'wait', '#HPC cpus_per_task=2', note], '--workers', 1);
  await slurm.unattendedEnd();
  expect(slurm.trace()).toEqual(['none 1', expect.stringMatching(/^none \d$/)]);
});
