// Infiles that were written as shell scripts, or for other runners.
import { describe, expect } from 'vitest';
import { pasted, reportsIn, review } from '../support/advice.js';
import { mark, test } from '../support/workspace.js';

describe.concurrent('a line that only changes its own shell', () => {
  const LOST = [
    'cd scratch',
    'cd scratch || exit 1',
    'cd scratch || { echo no >&2; exit 1; }',
    'mkdir -p scratch && cd scratch',
    'mkdir -p scratch; cd scratch # go',
    'pushd scratch > /dev/null',
    'builtin cd scratch',
    'if [ -d scratch ]; then cd scratch; fi',
    '[ -f done.flag ] || exit 0',
    '[[ -f done.flag ]] && exit',
    '[ -f input ] || exit 1',
    'exit 0',
    'A=1; B=2',
    'S=(a b)',
    'M[a]=1',
    'export Q="a; b" R=$(date)',
    'readonly C=1',
    'declare -x D=1',
    ': "${E:=1}"',
    '((n++))',
    'umask 077',
    'ulimit -s unlimited',
    'shopt -s nullglob',
    'trap "rm x" EXIT',
    'exec > log 2>&1',
    'eval "$(conda shell.bash hook)"',
    'module load a && module load b',
    'for m in a b; do module load $m; done',
    'case $HOSTNAME in gpu*) ml cuda ;; esac',
    'f() { echo a; }',
    'function g { echo a; }',
    '{ cd scratch; }',
    'tool & pid=$!',
    'tool; rc=$?',
  ];
  const FINE = [
    'cd out && make',
    'cd out; make',
    'cd out && make || exit 1',
    'cd out && make && cd ..',
    'pushd out; make; popd',
    '(cd out)',
    'X=1 tool',
    'X="a; cd b" tool',
    'Y=1; tool $Y',
    '(PATH=a; tool)\necho $PATH',
    'tool || exit 1',
    'tool; exit 0',
    'tool; rc=$?; exit $rc',
    'exit 3',
    'tool; echo $?',
    "awk '{ print $1 }' x",
    'a > t.$$ && mv t.$$ a.out',
    'b > t.$$ && mv t.$$ b.out',
    'module list',
    'umask',
    'declare -p PATH',
    'eval "$COMMAND"',
    'echo cd x; echo A=1',
    'tool | while read -r x; do n=1; done',
    'for f in *; do tool "$f"; n=$((n + 1)); done',
    'f() { echo a; }; f',
    '[ -f input ] || exit 1\n[ -f other ] || exit 1\nwait',
    'cd last',
  ];

  test('is reported, whatever its shape', async ({ ws }) => {
    for (const some of [LOST.slice(0, 17), LOST.slice(17)]) {
      const { reports, exitCode } = await review(ws, [...some, 'rm -f *.tmp']);
      expect([reports.map(({ line }) => some[line - 1]), exitCode]).toEqual([some, 0]);
    }
  });

  test('is reported in setup too, if it is a cd', async ({ ws }) => {
    expect((await review(ws, ['#HPC setup=cd a || exit 1', 'rm *.tmp'])).stderr).toContain('#HPC cwd=');
  });

  test.for([
    [['tool', 'if [ $? -ne 0 ]; then echo no; fi'], '$? cannot see the line before'],
    [['tool "$1"'], 'an infile has no arguments'],
    [['a > tmp.$$', 'wait', 'b "tmp.$$"'], 'not the file that line 1 writes'],
    [['#HPC env=n=0', 'for i in 1 2; do n=$((n + i)); tool; done', 'echo $n'], 'is gone by then'],
    [['#HPC module=a', '#TASK each=s in a b', 'tool $s', 'merge $s'], 'each sets $s only for'],
    [['tool; rc=$?', 'true'], 'Remove rc=$? from it'],
    [['tar xf a.tar', 'cd out', 'true'], 'wait\n    #HPC cwd=out'],
    [['#TASK each=x in a b', `bash -c 'echo $x'`], 'Pass it as an argument'],
    [['set -- a b', 'true'], 'An infile has no arguments'],
    [['go() { cd sub; }', 'true'], '#HPC cwd=DIRECTORY'],
  ])('has its like in %j', async ([lines, words], { ws }) => {
    expect((await review(ws, lines)).stderr).toContain(words);
  });

  test('is told from a command that does work', async ({ ws }) => {
    expect((await review(ws, FINE)).stderr).toBe('');
  });

  test.for([
    [['export DIR=scratch', 'rm -rf ./$DIR/*'], 'line 2 reads $DIR'],
    [['A=1; DIR=$(echo scratch)', 'wait', 'rm -rf "./${DIR:-}"/*'], 'line 3 reads $DIR'],
    [['export DIR=scratch', 'DIR=other rm -rf ./$DIR/*'], 'line 2 reads $DIR'],
    [['export DIR=scratch', 'DIR=$DIR/; rm -rf ./$DIR*'], 'line 2 reads $DIR'],
    [['S=(scr*)', 'for s in "${S[@]}" ""; do rm -f ./$s/*; done'], 'line 2 reads $S'],
    [['N=$RANDOM', 'rm -f keep.tmp $((N + 1))'], 'line 2 reads $N'],
    [['source vars.sh', 'rm -rf ./$DIR/*'], 'line 2 reads $DIR'],
    [['enter() { cd scratch; }', 'enter; rm -f *.tmp'], 'line 2 calls enter'],
  ])('is an error when a later command needs it: %j', async ([lines, words], { local }) => {
    local.write('keep.tmp');
    local.write('vars.sh', 'DIR=scratch');
    const { stderr, exitCode } = await local.submit(lines, '--yes');
    expect(stderr).toContain(`cmds.in:1: error: ${words}`);
    expect([exitCode, local.exists('keep.tmp'), local.exists('logs')]).toEqual([2, true, false]);
  });

  test('is still an error when setup only sets options and other names', async ({ ws }) => {
    const lines = ['#HPC setup=set -eu', '#HPC setup=export A=$HOME', 'DIR=$(ls)', 'rm -rf ./$DIR/*'];
    expect((await review(ws, lines)).stderr).toContain('cmds.in:3: error');
  });

  test('is an error however many warnings come first', async ({ ws }) => {
    const { stderr } = await review(ws, [...Array(1200).fill('cd a'), 'DIR=$(ls)', 'rm -rf ./$DIR/*']);
    expect(stderr).toContain('cmds.in:1201: error');
  });

  test.for([
    ['the environment', ['HOME=x', 'echo $HOME']],
    ['env', ['#HPC env=D=1', 'D=x', 'echo $D']],
    ['the command', ['export D=x', 'D=y; echo $D', 'for D in a; do echo $D; done', "echo '$D'"]],
    ['setup', ['#HPC setup=source env.sh', 'export D=x', 'echo $D']],
    ['a module', ['#HPC module=a', 'export D=x', 'echo $D']],
    ['conda', ['#HPC conda_env=a', 'f() { :; }', 'f']],
    ['nothing, but the line uses it too', ['D=x; mkdir $D', 'echo $D']],
  ])('is only a warning when the name may come from %s', async ([, lines], { ws }) => {
    const { reports, exitCode } = await review(ws, lines);
    expect([reports.map(({ severity }) => severity), exitCode]).toEqual([['warning'], 0]);
  });

  test('is an error under --strict, like every warning about the infile', async ({ local }) => {
    const { stderr, exitCode } = await local.submit(['cd /', '# wait', mark('a')], '--strict');
    expect([reportsIn(stderr).map(({ severity }) => severity), exitCode]).toEqual([['error', 'error'], 2]);
    expect((await local.submit([mark('b')], '--strict')).exitCode).toBe(0);
    expect(local.trace()).toEqual(['b']);
  });

  test.for([
    ['pid=$!', 'Remove it'],
    ['IN=$1', '--env IN=VALUE'],
    ['T=$(mktemp -d)', 'Each job would get another value'],
    ['cd "$(dirname "$0")"', 'the directory that you submit from'],
    ['cd $SLURM_SUBMIT_DIR', 'the directory that you submit from'],
    ['cd "$(ls)"', 'joined with &&'],
  ])('is not told to go into setup when that would be wrong: %s', async ([line, words], { ws }) => {
    const { stderr } = await review(ws, [line, 'true']);
    expect([stderr.includes(words), stderr.includes('setup=')], stderr).toEqual([true, false]);
  });
});

describe.concurrent('with its mends pasted in, a script does what bash makes of it', () => {
  const note = (words) => `echo "${words}" >> "$HOME/trace"`;
  test.for([
    [
      'directories',
      [
        'mkdir -p "a b/c" && cd "a b" || exit 1',
        note('$PWD'),
        'pushd c',
        note('$PWD'),
        'popd',
        note('$PWD'),
        'cd ..',
        note('$PWD'),
      ],
    ],
    [
      'variables',
      [
        'A=1; B="two mem=3 # words"',
        note('$A $B'),
        'C=$A/$HOME',
        'A=5',
        'declare -i i=0',
        '((i++))',
        note('$i'),
        note('$A $C'),
        'S=(a "b c")',
        'S+=(d)',
        "Q='it'\\''s'",
        note('${S[1]} ${#S[@]} $C $Q'),
        'readonly R=1',
        'declare -A M=([k]=v)',
        note('$R ${M[k]} $A'),
      ],
    ],
    [
      'a directory from a variable',
      ['OUT=results', 'mkdir -p $OUT/x', 'cd "$OUT/x"', 'echo 7 > n', 'N=$(cat n)', note('$N $PWD')],
    ],
    [
      'values from files that change later',
      [
        'K=$HOME; FIRST=$(wc -c < lib.sh)',
        'seq 10 > a.txt',
        'export BEFORE=$(wc -l < a.txt)',
        'ALL=(*.txt)',
        'read -r TOP < a.txt',
        'sed -i 1,4d a.txt; touch b.txt; echo >> lib.sh',
        'AFTER=$(wc -l < a.txt)',
        `${note('$K $FIRST $BEFORE $AFTER $TOP ${ALL[*]} $(printenv BEFORE)')}; rm b.txt; printf V=from-lib > lib.sh`,
      ],
    ],
    ['a value that cannot be had', ['set -e', note('before'), 'N=$(cat missing)', note('not reached $N')]],
    [
      'functions and files',
      [
        'say() { echo "$1 $V" >> "$HOME/trace"; }',
        'source lib.sh',
        'say a',
        '[ -f none.sh ] && source none.sh',
        'say b',
      ],
    ],
    [
      'options',
      [
        'set -euo pipefail',
        'umask 027',
        'shopt -s nullglob',
        "IFS=$'\\n\\t'",
        `${note('$(umask) ${#IFS} $(echo x*)')}`,
        `false | cat; ${note('not reached')}`,
      ],
    ],
    [
      'modules',
      [
        'module load a && module load b',
        note('$LOADED'),
        'ml c',
        note('$LOADED'),
        'module purge',
        'module load d',
        note('$LOADED'),
      ],
    ],
  ])('%s', async ([, lines], { local }) => {
    const trace = `${local.home}/trace`;
    local.write('lib.sh', 'V=from-lib');
    local.write(
      'init/bash',
      'module() { if [ $1 = purge ]; then LOADED=; else export LOADED="$LOADED ${*:2}"; fi; }; ml() { module load "$@"; }',
    );
    local.env.MODULESHOME = local.dir;
    await local.exec('bash', ['-c', ['source init/bash', ...lines].join('\n')]);
    const expected = local.read(trace);
    local.remove(trace);

    const mended = pasted(lines, (await review(local, lines, '--serial')).reports);
    const { stderr } = await local.submit(mended, '--serial', '--strict');
    expect(local.exists(trace) && local.read(trace), `${mended.join('\n')}\n${stderr}`).toBe(expected);
  });
});

describe.concurrent('commands that share a file', () => {
  test.for([
    [['(sleep 1; seq 1000) > raw.txt', 'sort -r raw.txt > sorted.txt'], 'names raw.txt, which line 1 writes'],
    [['a > out.txt', 'b &> ./out.txt'], 'writes ./out.txt, as line 1 does'],
    [['a >"my file"', "b < 'my file'"], 'names my file'],
    [['a 2> $OUT/err', 'b --in="${OUT}/err"'], 'which line 1 writes'],
    [['cd d && a > f', 'b d/f'], 'names d/f'],
    [['echo header > f', 'a >> f'], 'names f'],
    [['a > run.sh', './run.sh'], 'names ./run.sh'],
    [['#HPC jobname=a', 'a > f', '#HPC jobname=b', 'b f'], 'which line 2 writes'],
  ])('draw a warning: %j', async ([lines, words], { ws }) => {
    const { reports } = await review(ws, lines);
    expect(reports.map(({ text }) => text)).toEqual([expect.stringContaining(words)]);
    expect(reports[0].text).toContain('wait');
  });

  test('draw none when they are ordered, or the file is not really one', async ({ ws }) => {
    const lines = [
      ...['a > f', 'wait', 'b f', 'a >> log', 'b >> log', 'a > /dev/null 2>&1', 'b > /dev/null 2>&1'],
      ...['cd x && a > out', 'cd y && a > out', 'a > x/o', 'a > y/o', 'a > sort', 'sort', 'echo sort'],
      ...['a > $SLURMRUNNER_ID.txt', 'b > $SLURMRUNNER_ID.txt', 's=1; a > $s.o', 's=2; a > $s.o'],
      ...[
        '#HPC env=S=1',
        'a > $S.bam',
        '#HPC env=S=2',
        'a > $S.bam',
        '#HPC cwd=p',
        'a > g',
        '#HPC cwd=q',
        'a > g',
      ],
      ...['#HPC jobname=one', 'a > h', '#HPC jobname=two deps=one', 'b h', '#HPC serial=1', 'a > i', 'b i'],
    ];
    expect((await review(ws, lines)).stderr).toBe('');
  });
});

describe.concurrent('a file that starts with #!', () => {
  test('is told that its lines run side by side', async ({ ws }) => {
    const { stderr } = await review(ws, ['#!/bin/bash', 'a && b', 'c 2>&1']);
    expect(stderr).toMatch(/cmds.in:1: warning: .*side by side.*--serial.*wait/s);
  });

  test.for([
    [['a', 'wait', 'b']],
    [['a &', 'b &']],
    [['#HPC mem=1G', 'a', 'b']],
    [['a', 'b'], '--serial'],
    [['a']],
  ])('is not when it has %j', async ([lines, ...flags], { ws }) => {
    expect((await review(ws, ['#!/bin/bash', ...lines], ...flags)).stderr).toBe('');
  });
});

describe.concurrent("other runners' directives", () => {
  test('are refused with our spelling when they change what runs', async ({ local }) => {
    const cases = [
      ['#DISBATCH BARRIER', 'Write wait'],
      ['#DISBATCH BARRIER CHECK', 'As there, a failure above it stops'],
      ['#DISBATCH PERENGINE STOP tidy', '#HPC teardown=tidy'],
      ['#DISBATCH PREFIX cd scratch ; ', '#HPC cwd=scratch'],
      ['#DISBATCH SUFFIX  &> log', 'end each command below it with: &> log'],
      ['#DISBATCH REPEAT 3 echo x', '{0..2}'],
      ['#DISBATCH PERENGINE START prepare', '#HPC setup=prepare'],
      ['#SBATCH --array=1-5', 'each=SLURM_ARRAY_TASK_ID in {1..5}'],
      ['#SBATCH --dependency=afterok:12', '#HPC afterok=12'],
      ['#SBATCH -D /data', '#HPC cwd=/data'],
      ['#PBS -v A=1,B=2', '#HPC env=B=2'],
      ['#$ -t 1-5', 'each index'],
      ['#BSUB -J "a[1-5]"', 'each index'],
      ['#SWARM --module bwa', '#HPC module=bwa'],
    ];
    const { stderr, exitCode } = await local.submit([...cases.map(([line]) => line), mark('a')]);
    const reports = reportsIn(stderr);
    expect([reports.map(({ severity }) => severity), exitCode]).toEqual([cases.map(() => 'error'), 2]);
    cases.forEach(([, words], index) => expect(reports[index].text).toContain(words));
  });

  test.for([
    ['#SWARM -g 4 -t 2', { mem: '4G', cpus_per_task: 2, commands_per_node: 1 }],
    ['#$ -l h_rt=1:0:0,h_vmem=2G -cwd', { walltime: '01:00:00', mem_per_cpu: '2G' }],
    ['#SWARM -b 3 -g 1', { commands_per_node: 3, procs: 1 }],
    ['#$ -pe threads 8', { cpus_per_task: 8 }],
    ['#BSUB -n 3 -W 1:30', { cpus_per_task: 3, walltime: '01:30:00' }],
    ['#PBS -l select=1:ncpus=2:mem=4gb,walltime=90', { cpus_per_task: 2, mem: '4G', walltime: '00:01:30' }],
    [
      '#SBATCH -c2 --mem 1G --exclusive --nice=5',
      { cpus_per_task: 2, exclusive: true, scheduler_args: ['--nice=5'] },
    ],
  ])('warn with our spelling when they ask for resources: %s', async ([line, settings], { ws }) => {
    const { reports, exitCode } = await review(ws, [line, 'true']);
    expect([reports.length, exitCode]).toEqual([1, 0]);
    const { stages } = await ws.plan(pasted([line, 'true'], reports), '--strict');
    expect(stages[0].settings).toMatchObject(settings);
  });
});
