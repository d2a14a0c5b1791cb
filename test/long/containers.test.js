// Real Apptainer, as the ordinary user, on images made of Debian's static bash and busybox.
import { beforeAll, describe, expect } from 'vitest';
import { BACKENDS } from '../support/backends.js';
import { condaTools } from '../support/conda-tools.js';
import { COUNTER } from '../support/counter.js';
import { gated, mark, marks, soon, test } from '../support/workspace.js';

let tools;
beforeAll(
  async () =>
    (tools = await condaTools('tools', 'apptainer=1.4.5', 'rattler-build', 'sysroot_linux-64=2.28')),
);

/** Makes the sandbox `image`, and gives the lines that use it. Apptainer comes on the PATH only by setup. */
async function useImage(ws, { bash = true } = {}) {
  const script = `mkdir -p image/{bin,dev,etc,proc,sys,tmp,var/tmp,.singularity.d/env}; cd image; cp /bin/busybox bin/
    for tool in $(/bin/busybox --list); do [ $tool = busybox ] || ln -s busybox bin/$tool; done
    echo inside > marker; touch etc/{passwd,group}; ${bash ? 'cp /bin/bash-static bin/bash' : ''}
    echo 'export GREETING=image' > .singularity.d/env/90-environment.sh`;
  await ws.exec('bash', ['-ec', script], { reject: true });
  ws.write(
    'apps/apptainer',
    `#!/bin/sh\necho "$@" >> ${ws.home}/calls\nPATH=${tools}/bin:$PATH exec apptainer "$@"\n`,
    0o755,
  );
  return ['#HPC container=image', `#HPC setup=PATH=${ws.path('apps')}:$PATH`];
}

describe.concurrent('container', () => {
  test('runs the copy that snapshot has taken, from an outdir outside the project', async ({ local }) => {
    local.write('job.sh', 'cat /marker > trace');
    const lines = [...(await useImage(local)), '#HPC container_args=--containall', '#HPC snapshot=job.sh'];
    await local.submit([...lines, 'sh "$SLURMRUNNER_SNAPSHOT/job.sh"'], '--outdir', '../logs');
    expect(local.trace()).toEqual(['inside']);
  });

  test.for([true, false])(
    'is used by the script of show too, with bash in the image: %s',
    async (bash, { local }) => {
      const lines = [
        ...(await useImage(local, { bash })),
        '#HPC container_args=--containall',
        '#HPC scratch=1',
        '#HPC setup=say() { echo "it\'s $*"; }',
        `#HPC env=GREETING=a "$(b)" 'c`,
        'WORD="x  y"',
        "#TASK each=x in 'one;$two'",
        `{ cat /marker; echo "$GREETING $WORD $x"; touch "$TMPDIR/f" && echo scratch; ${bash ? 'say said' : ':'}; } > trace`,
      ];
      local.write('cmds.in', lines);
      await local.run('update', 'cmds.in', '--local');
      const ofWorker = local.trace();
      expect(ofWorker.slice(0, 3)).toEqual(['inside', `a "$(b)" 'c x  y one;$two`, 'scratch']);
      expect((await local.json('why', 'trace')).made_by[0].container).toBe('image');
      local.remove('trace');
      const { stderr } = await local.exec('bash', ['-c', 'slurmrunner show | bash']);
      expect(local.trace(), stderr).toEqual(ofWorker);
    },
  );

  test.for(Object.keys(BACKENDS))(
    'runs the whole line inside the image, with its values, on %s',
    async (backend, { ws, skip }) => {
      BACKENDS[backend](ws, skip);
      const outside = ws.mkdir(`${ws.home}/far away`);
      ws.write(`${outside}/in.txt`, 'input\n');
      const lines = [
        ...(await useImage(ws)),
        '#HPC container_args=--containall',
        '#HPC env=GREETING=a "$(b)" c',
        '#HPC setup=say() { echo "$*"; }',
        "#TASK each=x in 'one;$two'",
        `#TASK in="${outside}/in.txt"`,
        `cat /marker "${outside}/in.txt" | cat > trace; say "$GREETING" "$x" $SLURMRUNNER_ID >> trace`,
        'exit 7',
      ];
      const { commands } = JSON.parse((await ws.submit(lines, '--wait', '--json')).stdout);
      expect(ws.trace(), ws.read(commands[0].attempts[0].log)).toEqual([
        'inside',
        'input',
        'a "$(b)" c one;$two 1',
      ]);
      expect(commands.map(({ attempts }) => attempts[0].exit_code)).toEqual([0, 7]);
    },
  );

  test('works with only sh, from a SIF, in a pool, with set -e and scratch', async ({ slurm }) => {
    const lines = await useImage(slurm, { bash: false });
    await slurm.exec('apps/apptainer', ['build', 'image.sif', 'image'], { reject: true });
    const more = ['#HPC setup=set -e', 'touch $TMPDIR/x; cat /marker > trace', `false; ${mark('never')}`];
    await slurm.submit(
      [lines[1], ...more],
      '--container',
      'image.sif',
      '--container_args=--unsquash',
      '--workers',
      1,
      '--scratch',
      1,
      '--wait',
    );
    expect([await slurm.states(), slurm.trace()]).toEqual([['succeeded', 'failed:exit'], ['inside']]);
  });

  test("gets the slot's GPU, and --nv", async ({ small }) => {
    const command = 'echo $CUDA_VISIBLE_DEVICES >> trace; until [ $(wc -l < trace) = 2 ]; do sleep 0.1; done';
    await small.submit(
      [...(await useImage(small)), command, command],
      '--gres',
      'gpu:2',
      '--procs',
      2,
      '--container_args=--cleanenv',
      '--wait',
    );
    expect([small.trace().sort(), small.read(`${small.home}/calls`)]).toEqual([
      ['0', '1'],
      expect.stringContaining('exec --nv '),
    ]);
  });

  test('has its TMPDIR, its scratch space under /dev/shm, and a PATH from env', async ({ slurm }) => {
    slurm.env.TMPDIR = slurm.mkdir(`${slurm.home}/temporary`);
    const line = 'dirname "$(mktemp)" >> trace';
    const lines = [...(await useImage(slurm)), '#HPC container_args=--contain', line, 'wait'];
    const { stderr } = await slurm.submit([...lines, '#HPC scratch=/dev/shm env=PATH=/bin', line], '--wait');
    expect(slurm.trace(), stderr).toEqual([slurm.env.TMPDIR, '/slurmrunner-tmp']);
  });

  test('gets --nv in a job with GPUs and no CUDA_VISIBLE_DEVICES', async ({ small }) => {
    const lines = [...(await useImage(small)), '#HPC setup=unset {CUDA,ROCR}_VISIBLE_DEVICES', 'true'];
    await small.submit(lines, '--gres', 'gpu:1', '--wait');
    expect(small.read(`${small.home}/calls`)).toContain('exec --nv ');
  });

  test('is measured, timed out and cancelled', async ({ slurm }) => {
    const hungry = 'x=$(head -c 60000000 /dev/zero | tr "\\0" x); while ((SECONDS < 4)); do :; done';
    await slurm.submit([...(await useImage(slurm)), hungry, '#TASK timeout=3', 'sleep 600', gated('a')]);
    await soon(() => slurm.states()).toEqual(['succeeded', 'failed:timeout', 'running']);
    const { commands } = await slurm.json('cancel');
    const [{ cpu_seconds, max_rss_bytes }] = commands[0].attempts;
    expect([cpu_seconds > 0.5, max_rss_bytes > 55e6, commands[2].state]).toEqual([true, true, 'cancelled']);
    await soon(() => slurm.processes()).toEqual([]);
  });

  test('passes the signal of checkpoint to the program inside', async ({ slurm }) => {
    slurm.write('count', COUNTER, 0o755);
    const lines = await useImage(slurm);
    const binds = '--container_args=--bind /usr,/lib,/lib64';
    await slurm.submit(
      [...lines, './count 100 a | cat >> trace'],
      binds,
      '--walltime',
      1,
      '--checkpoint',
      'USR1@52',
    );
    expect([(await slurm.unattendedEnd()).state, slurm.trace()[0], slurm.trace().at(-1)]).toEqual([
      'succeeded',
      'saved a',
      'finished a',
    ]);
  });

  test('pulls an image from a registry once for the run', async ({ slurm }) => {
    const [, setup] = await useImage(slurm);
    Object.assign(slurm.env, { APPTAINER_PULLDIR: '/elsewhere', SINGULARITY_PULLFOLDER: '/elsewhere' });
    // No registry can be reached from a test, so the pull alone is a stand-in.
    slurm.write(
      'apps/apptainer',
      `#!/bin/sh\n[ $1 != pull ] || { echo $3 >> pulls; sleep 2; exec cp -r image "$APPTAINER_PULLDIR$SINGULARITY_PULLFOLDER$2"; }\nPATH=${tools}/bin:$PATH exec apptainer "$@"\n`,
      0o755,
    );
    await slurm.submit(
      [setup, ...marks(6)],
      '--container',
      'docker://example:1',
      '--commands_per_node',
      2,
      '--wait',
    );
    expect([slurm.trace().length, slurm.read('pulls')]).toEqual([6, 'docker://example:1\n']);
  });
});

test.for([
  ['by container', (lines) => [...lines, 'cat in'], 'in_container'],
  [
    'by the command itself',
    ([, setup]) => [setup, 'apptainer exec -B "$PWD" image cat in'],
    'runs_elsewhere',
  ],
])('update names a container that is started %s as unseen', async ([, linesOf, cause], { ws }) => {
  ws.write('in', 'text');
  ws.write('cmds.in', linesOf(await useImage(ws)));
  const { state, commands } = await ws.json('update', 'cmds.in', '--local');
  expect([state, ws.read(commands[0].attempts[0].log)]).toEqual([
    'succeeded',
    expect.not.stringContaining('ld.so'),
  ]);
  expect((await ws.json('update', 'cmds.in')).unknown).toMatchObject([{ cause }]);
});
