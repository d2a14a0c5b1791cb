import { describe, expect } from 'vitest';
import { machine, mark, needsHost, test } from '../support/workspace.js';

const EVERYTHING = [
  '#HPC jobname=align reads',
  '#HPC mem=1.5G walltime=1d2h partition=long account=lab mail_type=END,FAIL user=ada',
  '#HPC module=bwa samtools/1.19',
  '#HPC conda_env=bio',
  "#HPC env=NOTE=it's $HOME",
  '#HPC setup=ulimit -n 512',
  'true',
];
const INFILE = ['#HPC commands_per_node=1', ...Array(11).fill('true'), 'wait', ...EVERYTHING];

describe('job scripts', () => {
  test.for([
    ['slurm', []],
    ['openpbs', ['--scheduler', 'pbs', '--pbs_flavor', 'openpbs']],
    ['torque', ['--scheduler', 'pbs', '--pbs_flavor', 'torque']],
    ['sge', ['--scheduler', 'sge']],
  ])('for $0 match their golden copies, and pass shellcheck', async ([name, flags], { ws, skip }) => {
    const { run, jobs } = await ws.plan(INFILE, '--node_path', '/opt/node', ...flags);
    const general = (text) =>
      text
        .replaceAll(run, '/RUN')
        .replaceAll(ws.dir, '/CWD')
        .replace(/engine\/\w+/g, 'engine/BUILD')
        .replace(/(-N j\S+\.)\w{6}/, '$1DIGEST');
    for (const { script, stage } of jobs) {
      await expect(general(ws.read(script))).toMatchFileSnapshot(`../golden/${name}-${stage}.sh`);
    }
    needsHost(skip);
    const start = ws.list(run).find((file) => file.endsWith('start.sh'));
    expect(
      await ws.exec('shellcheck', [...jobs.map(({ script }) => script), `${run}/${start}`]),
    ).toMatchObject({ exitCode: 0, stdout: '' });
  });

  test('are marked as arrays in the plan, except for a local run', async ({ ws }) => {
    const lines = [...Array(11).fill('true'), 'wait', 'true'];
    const jobsIn = async (...flags) =>
      (await ws.submit(lines, '--nosubmit', '--commands_per_node', 1, ...flags)).stdout.match(
        /00\d_job( \(array\))?/g,
      );
    expect(await jobsIn()).toEqual(['001_job (array)', '002_job']);
    expect(await jobsIn('--local')).toEqual(['001_job', '002_job']);
  });

  test('show their nodes in the plan, when there are several', async ({ ws }) => {
    const { stdout } = await ws.submit(['true', '#HPC nodes_count=3', 'true'], '--nosubmit');
    expect(stdout).toMatch(/- +4 CPUs\n.*- +3 nodes 4 CPUs\n/);
  });

  test('rotate over nodelist, unless slurm_decides', async ({ ws }) => {
    const flags = ['--commands_per_node', 1, '--nodelist', 'n[01-02]', '--partition', 'p'];
    const nodes = ({ jobs }) =>
      jobs.map(({ script }) =>
        ws
          .read(script)
          .match(/--(nodelist|partition)=\S+/g)
          ?.join(' '),
      );
    expect(nodes(await ws.plan(['a', 'b', 'c'], ...flags))).toEqual(
      ['n01', 'n02', 'n01'].map((node) => `--partition=p --nodelist=${node}`),
    );
    expect(nodes(await ws.plan(['a'], ...flags, '--slurm_decides'))).toEqual([undefined]);
  });

  test('come from a Handlebars template, unescaped', async ({ ws }) => {
    ws.write(
      't.hbs',
      '#!/bin/bash\r\n# {{JOBNAME}} {{CPU}} {{mem}} [{{AFTEROK}}] {{vars.note}} {{shell vars.note}}{{#each MODULE}} {{this}}{{/each}}\r\n{{COMMAND}}\r\n',
    );
    await ws.plan(
      ['a', 'wait', 'b'],
      '--template_file',
      't.hbs',
      '--mem',
      '1G',
      '--vars',
      'note=a&b',
      '--module',
      'x,y',
    );
    expect(ws.read('logs/002_job.sh')).toMatch(
      /^#!\/bin\/bash\n# 002_job 4 1G \[001_job\] a&b 'a&b' x y\nbash /,
    );
  });

  test('come from an old Template Toolkit template', async ({ ws }) => {
    const lines = [
      '#!/bin/bash',
      '#SBATCH --share',
      '#SBATCH -J [% JOBNAME %]',
      '[% IF self.has_mem %]',
      '#SBATCH --mem=[% self.mem %]',
      '[% END %]',
    ];
    ws.write('t.tt', [
      ...lines,
      '[% IF NODE %]no[% END %]',
      '[% FOR d = MODULE %]',
      'module load [% d %]',
      '[% END %]',
      'echo ${A:-[% CPU %]} ${[% USER %]} {{x}}',
      '[% COMMAND %]',
    ]);
    const { stderr } = await ws.submit(
      ['true'],
      '--nosubmit',
      '--template_file',
      't.tt',
      '--mem',
      '2G',
      '--module',
      'a b',
      '--user',
      'ada',
    );
    expect(stderr).toContain('t.tt:2: warning: Slurm 19.05 removed --share');
    expect(ws.read('logs/001_job.sh')).toMatch(
      '#\n#SBATCH -J 001_job\n#SBATCH --mem=2G\n\nmodule load a\nmodule load b\necho ${A:-4} ${ada} {{x}}\nbash ',
    );
  });

  test.for([
    ['#!/bin/bash\n{{CPUS}}\n{{COMMAND}}', /t:2: error.*Did you mean "CPU"/s],
    ['#!/bin/bash\n\n{{#if}\n{{COMMAND}}', /t:3: error: not a valid Handlebars/],
    ['#!/bin/bash\ntrue', /never runs the commands/],
    ['#!/bin/bash\n[% COMMAND %]\n[% INCLUDE x %]', /t:3: error: \[% INCLUDE x %\] is not supported/],
  ])('are not made from the template %j', async ([template, message], { ws }) => {
    ws.write('t', template);
    const { stderr, exitCode } = await ws.submit(['true'], '--nosubmit', '--template_file', 't');
    expect(stderr).toMatch(message);
    expect(exitCode).toBe(2);
  });

  test('start the worker from a template that is not for bash', async ({ ws }) => {
    ws.write('t.hbs', '#!/bin/sh\n{{> run}}\n');
    const { jobs } = await ws.plan([mark('a')], '--template_file', 't.hbs');
    expect([(await ws.exec(jobs[0].script)).exitCode, ws.trace()]).toEqual([0, ['a']]);
  });

  test('say so when they find no Node', async ({ ws }) => {
    const { jobs } = await ws.plan(['true'], '--node_path', '/nowhere/node');
    ws.tool('node', 'exit 127');
    const { stderr, exitCode } = await ws.exec('bash', [jobs[0].script]);
    expect(stderr).toContain('no Node.js 20 or later runs on');
    expect(exitCode).toBe(1);
  });

  test('run by hand check their own prerequisites, and need no installed slurmrunner', async ({ ws }) => {
    const { jobs } = await ws.plan(['echo 1 >> trace', 'wait', 'echo 2 >> trace'], '--file_system_delay', 0);
    const runJob = async (index) => (await ws.exec('bash', [jobs[index].script])).exitCode;
    expect([await runJob(1), await runJob(0), await runJob(0), await runJob(1)]).toEqual([1, 0, 0, 0]);
    expect(ws.trace()).toEqual(['1', '2']);
    expect(ws.read(jobs[0].script)).not.toContain(`${machine.root}/prefix/lib`);
  });

  test('wait file_system_delay for a record that is late', async ({ ws }) => {
    const { jobs } = await ws.plan(['echo 1 >> trace', 'wait', 'echo 2 >> trace']);
    const early = ws.exec('bash', [jobs[1].script]);
    await ws.until(() => ws.processes().some((pid) => ws.read(`/proc/${pid}/comm`).startsWith('node')));
    await ws.exec('bash', [jobs[0].script]);
    expect([(await early).exitCode, ws.trace()]).toEqual([0, ['1', '2']]);
  });

  test('of a large run leave no directory large', async ({ ws }) => {
    const { run, jobs } = await ws.plan(Array(1200).fill('true'), '--commands_per_node', 1, '--noarray');
    expect(jobs).toHaveLength(1200);
    expect(ws.list(run).filter((file) => !file.includes('/')).length).toBeLessThan(2100);
    expect(ws.exists(jobs.at(-1).script)).toBe(true);
  });
});

test('a job behind a serial stage waits only for its last job, which waits for the others', async ({
  ws,
}) => {
  await ws.plan(['#HPC serial=1 commands_per_node=1', 'a', 'b', 'c', 'wait', 'd'], '--scheduler', 'slurm');
  const parents = [3, 4].map((job) => /--dependency=(.*)/.exec(ws.read(`logs/00${job}_job.sh`))?.[1]);
  expect(parents).toEqual(['afterok:002_job', 'afterok:003_job']);
});
