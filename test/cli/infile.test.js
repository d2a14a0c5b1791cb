import { describe, expect } from 'vitest';
import { test } from '../support/workspace.js';

const shape = ({ jobs }) => jobs.map(({ name, commands }) => `${name}:${commands}`);
const after = ({ stages }) => stages.map((stage) => stage.after);

describe('an infile', () => {
  test('is cut into batches by size, wait and newnode', async ({ ws }) => {
    const plan = await ws.plan([
      'wait',
      ...Array(10).fill('true'),
      '  WAIT; # all',
      'wait',
      'true',
      'nextnode',
      'wait $pid',
      'wait',
    ]);
    expect(shape(plan)).toEqual(['001_job:8', '002_job:2', '003_job:1', '004_job:1']);
    expect(after(plan)).toEqual([[], [1]]);
    expect(plan.jobs.map(({ id }) => id)).toEqual([null, null, null, null]);
    expect(ws.read('logs/004_job.sh')).toContain('\n#SBATCH --dependency=afterok:001_job:002_job\n');
    expect(ws.read('logs/004_job.in')).toBe('wait $pid\n');
  });

  test('joins continued lines, skipping the comments among them, and drops a trailing &', async ({ ws }) => {
    await ws.plan(['echo a \\', '  # why', '  b &&', 'echo c |', ' cat', 'sleep 1 &', 'echo "d \\', '# e"']);
    expect(ws.read('logs/001_job.in')).toBe('echo a \\\n  b &&\necho c |\n cat\nsleep 1\necho "d \\\n# e"\n');
  });

  test('applies #HPC lines to what follows, in any spelling', async ({ ws }) => {
    const lines = [
      'a',
      '  #hpc CPU-per-task = "2" # few',
      '#HPC mem_per_cpu=1G',
      '#HPC module=x, y',
      '#HPC module=z',
      '#HPC jobname=two',
      'b',
    ];
    const { stages } = await ws.plan(
      [...lines, '##HPC mem=9G', '#HPC mem', '#HPC module=w', '#HPC setup=echo a # b', 'c'],
      '--mem',
      '3G',
    );
    expect(
      stages.map(({ name, settings: s }) => [
        name,
        s.cpus_per_task,
        s.procs,
        s.mem,
        s.mem_per_cpu,
        s.module,
        s.setup,
      ]),
    ).toEqual([
      ['job', 4, 4, '3G', undefined, [], []],
      ['two', 2, 2, undefined, '1G', ['x', 'y', 'z'], []],
      ['two', 2, 2, '3G', undefined, ['w'], ['echo a # b']],
    ]);
  });

  test('takes a value out of the curled quotes of a word processor', async ({ ws }) => {
    const { stages } = await ws.plan(['#HPC partition=“main”', '#HPC account=‘lab’', 'true']);
    expect(stages[0].settings).toMatchObject({ partition: 'main', account: 'lab' });
  });

  test('takes deps forwards, backwards and as patterns, until the next jobname', async ({ ws }) => {
    const stage = (name, deps) => [...(deps ? [`#HPC deps=${deps}`] : []), `#HPC jobname=${name}`, 'true'];
    const plan = await ws.plan([
      ...stage('last', 'a2,b'),
      ...stage('a1'),
      ...stage('a2'),
      ...stage('b', 'a*'),
      ...stage('c', '/^a\\d{1,2}$/'),
      ...stage('a1'),
      ...stage('d'),
    ]);
    expect(after(plan)).toEqual([[3, 4], [], [], [2, 3, 6], [2, 3, 6], [], []]);
    expect(plan.jobs.map(({ stage: id }) => id)).toEqual([3, 2, 6, 4, 1, 5, 7]);
  });

  test('starts each jobname afresh under --nosticky', async ({ ws }) => {
    const { stages } = await ws.plan(
      ['#HPC partition=p', '#HPC jobname=a', '#HPC mem=1G', 'true', '#HPC jobname=b', 'true'],
      '--nosticky',
    );
    expect(stages.map(({ settings }) => [settings.partition, settings.mem])).toEqual([
      ['p', '1G'],
      ['p', undefined],
    ]);
  });

  test('can come from standard input', async ({ ws }) => {
    const { stdout } = await ws.exec('slurmrunner', ['--infile', '-', '--dry-run'], { input: 'true\ntrue' });
    expect(stdout).toMatch(/Stage +Jobs +Commands.*\n +1 +001_job +2 /);
  });

  test('has all its errors reported at once, with nothing written', async ({ ws }) => {
    const cases = [
      ['#HPC walltme=5', 'Did you mean "walltime"?'],
      ['#HPC procs=many', 'expected a whole number'],
      ['#HPC mem 4G', 'Write #HPC mem=4G'],
      ['#HPC deps=jbo', 'unknown jobname "jbo"'],
      ['#HPC outdir=x', 'cannot be set in an infile'],
      ['#TASK outs=x', 'Did you mean "out"?'],
      ['nohup work', 'nohup is not needed'],
      ['echo "open', 'not complete shell'],
      ['cat <<EOF', 'here-document'],
      ['for x in a b; do', 'not complete shell'],
      ['fi', 'not complete shell'],
      ['#HPC max_concurrent=2', 'above the first command'],
      ['echo a &&', 'the end of the file comes next'],
    ];
    const { exitCode, stderr, stdout } = await ws.submit(
      cases.map(([line]) => line),
      '--local',
    );
    const reports = stderr.split(/^(?=cmds\.in:)/m);
    expect([exitCode, stdout, ws.exists('logs')]).toEqual([2, '', false]);
    expect(reports).toHaveLength(cases.length);
    cases.forEach(([line, words], index) => {
      for (const part of [`cmds.in:${index + 1}: error`, `| ${line}`, words]) {
        expect(reports[index]).toContain(part);
      }
    });
  });

  test.for([
    ['# nothing\nwait\n', 'there are no commands'],
    ['a \\\n\nb\n', 'cmds.in:1: error: this line continues, but a blank line'],
    ['a |\nwait\nb\n', 'cmds.in:1: error: this line continues, but "wait"'],
    [
      '#HPC jobname=a\n#HPC deps=b\nx\nwait\n#HPC jobname=b\ny\n',
      /a waits for b \(deps, cmds.in:2\)\n +b waits for a \(it follows a wait/,
    ],
    ['#HPC deps=/(/\nx\n', 'bad pattern'],
    [
      Buffer.from('true\necho caf\xe9\n', 'latin1'),
      'cmds.in:2: error: this line has bytes that are not UTF-8',
    ],
    ['true\na\0b\n', 'cmds.in:2: error: this line has a NUL'],
    [() => `echo ${'x'.repeat(17 * 1024 ** 2)}`, 'limit of 16 MiB'],
    [() => 'a\n'.repeat(2_000_001), 'at most 2000000 commands'],
  ])('is refused with $1', async ([content, message], { ws }) => {
    const { exitCode, stderr } = await ws.submit(
      typeof content === 'function' ? content() : content,
      '--nosubmit',
    );
    expect(stderr).toMatch(message);
    expect(exitCode).toBe(2);
  });

  test('may hold incomplete shell under --nosyntax_check', async ({ ws }) => {
    expect((await ws.plan(['echo "open'], '--nosyntax_check')).commands).toBe(1);
  });

  test('draws a warning for what people plausibly mean otherwise', async ({ ws }) => {
    const cases = [
      ['# wait', 'without the #'],
      ['#SBATCH --time=1:00:00', '#HPC walltime=1:00:00'],
      ['#PBS -q long', '#HPC queue=long'],
      ['#HPC Directives go here', 'names no setting'],
      ['#HPC deps=zz*', 'matches no other jobname'],
      ['cd /data', '#HPC cwd=/data'],
      ['export A=1', '#HPC env=A=1'],
      ['X=$HOME', '#HPC setup=export X=$HOME'],
      ['module load R', '#HPC module=R'],
      ['conda activate bio', '#HPC conda_env=bio'],
      ['source env.sh', '#HPC setup=source env.sh'],
      ['set -o pipefail', '#HPC pipefail=1'],
      ['set -eu', '#HPC setup=set -eu'],
      ['# HPC mem=4G', '"#HPC "'],
      ['#HCP jobname=b', '"#HPC "'],
      ['#HPCmem=4G', '"#HPC "'],
      ['#TAKS out=x', '"#TASK "'],
      ['# TASK out=x', '"#TASK "'],
      ['#HPC mem=8', 'write 8G'],
    ];
    const harmless = [
      'cd /data && run',
      'X=1 run',
      '# HPC Directives',
      '##HPC mem=1',
      'module list',
      '# NB size=3',
      'set -e; run',
    ];
    const { exitCode, stderr } = await ws.submit([...cases.map(([line]) => line), ...harmless], '--nosubmit');
    const reports = stderr.split(/^(?=cmds\.in:)/m);
    expect([exitCode, reports.length]).toEqual([0, cases.length]);
    cases.forEach(([, words], index) => expect(reports[index]).toContain(words));
  });

  test.for([
    ['echo x\u00a0>\u00a0out', 'a no-break space'],
    ['for\u00a0i in 1 2; do echo $i; done', 'a no-break space'],
    ['grep \u201cno hit\u201d log', 'a curled quote'],
    ['tool --name=\u2018a b\u2019', 'a curled quote'],
    ['sort \u2013r in', 'a long dash'],
  ])('draws a warning for what a word processor made of %j', async ([line, name], { ws }) => {
    const { stderr } = await ws.submit([line], '--nosubmit');
    expect(stderr).toContain(`cmds.in:1: warning: this command has ${name}`);
  });

  test('draws no warning for such characters where they are text', async ({ ws }) => {
    const lines = [
      'echo "a\u00a0b \u201cc\u201d" \'x \u2013r\' # \u2018said\u2019',
      'gzip Crohn\u2019s_2020\u20132024.csv a\\\u00a0b',
      'cat <<END\n \u201cquoted\u201d\nEND',
    ];
    const { stderr, exitCode } = await ws.submit(lines, '--nosubmit', '--strict');
    expect([exitCode, stderr]).toEqual([0, expect.not.stringContaining('warning')]);
  });

  test('draws a warning when free text swallows a setting on its line', async ({ ws }) => {
    const lines = [
      '#HPC env=V=1 procs=2 # two',
      '#HPC setup=ulimit -s 9 walltime=1h',
      '#HPC scheduler_args=--nice account=lab',
      '#HPC env="W=1 procs=2"',
      '#HPC mem=1G env=OPTIONS=-Da=1 -Db=2 --mem=3',
      'true',
    ];
    const { exitCode, stderr } = await ws.submit(lines, '--nosubmit');
    expect([exitCode, stderr.match(/(?<=Give )\w+(?= an #HPC line of its own)/g)]).toEqual([
      0,
      ['procs', 'walltime', 'account'],
    ]);
  });

  test('is one file, so that a second cannot hide the first', async ({ ws }) => {
    const { exitCode, stderr } = await ws.submit(['true'], '--infile', 'cmds.in', '--nosubmit');
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining('a run has one infile')]);
  });

  test('has its stages drawn as a graph, with names as text', async ({ ws }) => {
    const lines = ['#HPC jobname=a"]b', 'true', 'wait', '#HPC jobname=c', 'true'];
    expect((await ws.submit(lines, '--nosubmit', '--graph', 'mermaid')).stdout).toBe(
      'flowchart TD\n  s1["a#34;]b (1)"]\n  s2["c (1)"]\n  s1 --> s2',
    );
    expect((await ws.submit(lines, '--nosubmit', '--graph', 'dot')).stdout).toMatch(
      /s1 \[label="a\\"\]b \(1\)"\];\n.*\n {2}s1 -> s2;/,
    );
  });
});
