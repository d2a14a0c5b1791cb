// Variables of the infile: `NAME=value` lines, and the same after the file's name.
import { describe, expect } from 'vitest';
import { attempt, bash, note, preview, succeed, test, update, writeFiles } from '../support/updates.js';
import { gated } from '../support/workspace.js';

const run = (ws, lines, ...flags) => ws.submit(lines, '--local', ...flags);
const warningsOf = async (ws, lines, ...flags) => (await ws.submit(lines, '--nosubmit', ...flags)).stderr;

describe.concurrent('a line that only assigns', () => {
  test('gives what bash would, and is not exported', async ({ ws }) => {
    const script = [
      'REF=$HOME/genomes/hg38.fa  # the reference',
      `ODD='a  "b" $(touch run) *;'"'"; N=2 M=$((N * 3))`,
      'BASE=${REF%.fa} TILDE=~/x LIST=(one "two 2"',
      '  {3..4})',
      'LIST+=($N); N+=0; EMPTY=',
      'printf "%s\\n" "$REF" "$ODD" "$BASE" "$TILDE" "${LIST[@]}" $((M + N)) "[$EMPTY]" > first',
      'N=again; NAME=ODD K=4 SUM=K+1',
      'echo "$N $M ${!NAME}" > second; env | grep -c ^N= >> second || :',
      'echo $((SUM)) > third',
      'eval "echo \\$$NAME" > fourth',
      'test -v K && touch fifth',
    ];
    ws.write('script.sh', script);
    await bash(
      ws,
      'bash script.sh; cat first second third fourth fifth > expected; rm first second third fourth fifth',
    );
    const { exitCode, stderr } = await run(ws, script, '--strict');
    expect(exitCode, stderr).toBe(0);
    expect(['first', 'second', 'third', 'fourth', 'fifth'].map((name) => ws.read(name)).join('')).toBe(
      ws.read('expected'),
    );
    expect(ws.exists('run')).toBe(false);
    expect((await ws.status()).commands[1]).toMatchObject({ command: script[7], variables: { N: 'again' } });
  });

  test('can be used in each, #TASK and #HPC values, and a value of each hides it', async ({ ws }) => {
    writeFiles(ws, { 'sheet.csv': 'name\nx\n', 'ref.bwt': '', a$b: '' });
    const lines = [
      'REF=ref SHEET=sheet.csv WORDS="p q" OUT=out/deep TIME=9 GREETING=hello',
      'OWN=$OUT/$name.$w; name=hidden',
      '#HPC setup=greet() { echo "$GREETING"; }',
      '#TASK in=$REF.bwt,a$b timeout=$TIME',
      'greet > "$name"',
      '#TASK each=$SHEET',
      '#TASK each=w in $WORDS',
      '#TASK cwd=$OUT/$w out=$name.txt',
      'echo "$OWN" > "$name.txt"',
      '#HPC cwd=$OUT/stage',
      'ROOT=${PWD%/*}/work',
      'echo "$SLURMRUNNER_RUN" > "$ROOT/run"; touch here',
    ];
    const { exitCode, stderr } = await run(ws, lines, '--strict');
    expect(exitCode, stderr).toBe(0);
    expect(['hidden', 'out/deep/q/x.txt', 'run', 'out/deep/stage/here'].map((name) => ws.read(name))).toEqual(
      ['hello\n', 'out/deep/x.q\n', `${(await ws.status()).run}\n`, ''],
    );
  });

  test('reaches the commands of a late list, on Slurm', async ({ slurm }) => {
    const lines = [
      'DIR=parts WORD=$HOME',
      '#TASK out=$DIR/*',
      'mkdir "$DIR"; touch "$DIR"/{a,b}',
      'wait',
      '#TASK each=part in $DIR/*',
      'echo "$WORD $TAG" > "${part#*/}.out"',
    ];
    const { exitCode, stderr } = await slurm.submit(lines, "TAG=it's $x", '--wait');
    expect(exitCode, stderr).toBe(0);
    expect(slurm.read('b.out')).toBe(`${slurm.home} it's $x\n`);
  });

  test('takes no part in joining stages', async ({ ws }) => {
    const lines = [
      '#HPC jobname=one',
      'X=1',
      'echo $X',
      'X=2',
      'false $X',
      '#HPC jobname=two deps=one',
      'X=1',
      'echo $X',
    ];
    await run(ws, lines);
    expect(await ws.states()).toEqual(['succeeded', 'failed:exit', 'blocked']);
  });

  test("stores no value of the user's shell", async ({ ws }) => {
    ws.env.API = 'hunter2';
    ws.write('cmds.in', ['AUTH="Bearer $API"', 'test "${#AUTH}" = 14']);
    await succeed(ws, 'update', 'cmds.in', '--local', '--output', 'logs/r.html');
    expect((await ws.exec('grep', ['-rl', 'hunter2', 'logs'])).stdout).toBe('');
  });

  test.for([
    [['X=1', 'true'], 'no line below names $X', '#HPC env=X=1'],
    [['OMP_NUM_THREADS=2', 'echo $OMP_NUM_THREADS'], 'cannot reach later', '#HPC env=OMP_NUM_THREADS=2'],
    [['PYTHONPATH=lib', 'echo $PYTHONPATH'], 'error', '#HPC env=PYTHONPATH=lib'],
    [['X=1', 'X=2; mkdir $X', 'echo $X'], 'cmds.in:3: error', 'does not get the X of line 2'],
    [['X=1', 'X=$X/a && mkdir $X', 'X=$X/b && mkdir $X'], 'cmds.in:3: error'],
    [['X=1', 'X=2; mkdir $X', 'Y=$X', 'echo $Y'], 'cmds.in:3: error', 'does not get the X'],
    [['X=1', 'X=2; mkdir $X', '#HPC cwd=$X', 'ls'], 'cmds.in:3: error', 'does not get the X'],
    [
      ['X=1', '#HPC setup=f() { echo $X; }', 'X=2', 'f; : $X'],
      'cmds.in:4: warning',
      'still have its old value',
    ],
    [['L=(a b)', 'X=${L[RANDOM%2]}', 'echo $X'], 'cmds.in:2: error'],
    [['X=$RANDOM', 'echo $X'], 'error', 'Each job would get another value'],
    [['X=1', 'X=$(cat f)', 'echo $X'], 'cmds.in:2: error', 'choose another name'],
    [['i=0', '((i++))', 'echo $i'], 'cmds.in:2: error', 'i=$((i + 1))'],
    [['DIR=$SCRACH', 'rm -r ./$DIR/*'], 'error', '$SCRACH is not set'],
    [['N=$((1 + 1))', '#TASK cpus=$N', 'true'], 'cmds.in:3: error', 'only bash can work out N='],
    [['X=1', "bash -c 'echo $X'"], 'bash -c does not see $X', 'Pass it as an argument'],
    [['X=1', '#HPC env=Y=$X', 'true'], '$X is not filled in', '#HPC setup=export Y=$X'],
    [['DIR=out', 'cd "$DIR"', 'ls'], 'cannot reach later', '#HPC cwd=${DIR}'],
    [['x=1', 'Y=${x%a}', '#TASK each=x in 2', 'echo $Y'], 'each sets x', 'Rename one'],
  ])('is explained where it cannot work: %j', async ([lines, ...expected], { ws }) => {
    const said = await warningsOf(ws, lines);
    for (const words of expected) expect(said).toContain(words);
  });

  test('may be hidden by a command that sets the name for itself', async ({ ws }) => {
    const lines = ['X=1', '(X=2; echo $X > a)', 'echo $X > b', 'X=3; echo $X > c', 'X=4; echo $X > d'];
    await run(ws, lines, '--strict');
    expect(['a', 'b', 'c', 'd'].map((name) => ws.read(name)).join('')).toBe('2\n1\n3\n4\n');
  });

  test.for([
    ['env', ['#HPC env=X=outer'], [], {}],
    ['setup', ['#HPC setup=X=outer'], [], {}],
    ['a setup that adds to it', ['#HPC setup=for x in out er; do X="$X$x"; done'], [], {}],
    ['a file that setup reads', ['#HPC setup=. ./outer.sh'], [], {}],
    ['a flag', [], ['--env', 'X=outer'], {}],
    ['the shell', [], [], { X: 'outer' }],
  ])('still loses to %s, with a warning', async ([, lines, flags, env], { ws }) => {
    Object.assign(ws.env, env);
    ws.write('outer.sh', 'X=outer');
    const { stderr } = await run(ws, ['X=inner', ...lines, 'echo $X > out'], ...flags);
    expect([ws.read('out'), stderr]).toEqual(['outer\n', expect.stringContaining('this line has no effect')]);
  });
});

describe.concurrent('update', () => {
  const PIPELINE = [
    'MINQ=20 OUT=a',
    '#HPC jobname=index',
    `${note('index')}; echo ref > index`,
    '#HPC jobname=call deps=index',
    `${note('call')}; bash call.sh "$OUT"`,
    '#HPC jobname=filter deps=call',
    `${note('filter')}; [ -e "$OUT/good" ] || cat "$OUT/all" - <<< "$MINQ" > "$OUT/good"`,
  ];
  const prepare = (ws) =>
    writeFiles(ws, { 'cmds.in': PIPELINE, 'call.sh': 'mkdir -p "$1"; cat index > "$1/all"' });

  test('reruns only the commands that name a variable, and remembers a given value', async ({ project }) => {
    prepare(project);
    await update(project);
    const changed = await update(project, 'MINQ=30');
    expect([changed.ran, project.read('a/good')]).toEqual([['filter'], 'ref\n30\n']);
    expect(changed.stderr).toContain('filter: MINQ has changed');
    const again = await update(project);
    expect([again.ran, again.stderr]).toEqual([
      [],
      expect.stringContaining('remembers MINQ=30 (line 1 has MINQ=20)'),
    ]);
    const back = await update(project, '--forget', 'MINQ');
    expect([back.ran, project.read('a/good')]).toEqual([['filter'], 'ref\n20\n']);
    project.write('cmds.in', PIPELINE.with(0, 'OUT=a; MINQ="20"'));
    expect(await update(project)).toMatchObject({
      ran: [],
      stderr: expect.not.stringContaining('remembers'),
    });
  });

  test("leaves the first data set's results alone, and knows them when it comes back", async ({
    project,
  }) => {
    prepare(project);
    await update(project);
    expect((await update(project, 'OUT=b')).ran).toEqual(['call', 'filter']);
    expect([project.list('a'), project.list('b')]).toEqual([
      ['all', 'good'],
      ['all', 'good'],
    ]);
    expect((await update(project, 'OUT=a')).ran).toEqual([]);
    expect((await update(project, 'OUT=b', 'MINQ=5')).ran).toEqual(['filter']);
    expect([project.read('a/good'), project.read('b/good')]).toEqual(['ref\n20\n', 'ref\n5\n']);
  });

  test("leaves the outputs of another data set's late list alone", async ({ project }) => {
    project.write('cmds.in', [
      'OUT=mouse',
      '#HPC jobname=split',
      '#TASK out=$OUT/*.part',
      'mkdir -p "$OUT"; touch "$OUT/1.part"',
      '#HPC jobname=work deps=split',
      '#TASK each=part in $OUT/*.part',
      'cp "$part" "$part.done"',
    ]);
    await update(project);
    await update(project, 'OUT=rat');
    await update(project);
    expect([project.list('mouse'), project.list('rat')]).toEqual([
      ['1.part', '1.part.done'],
      ['1.part', '1.part.done'],
    ]);
  });

  test('names the output for an earlier value that a gather takes in', async ({ project }) => {
    project.write('cmds.in', ['K=1', 'echo $K > k$K.txt', 'wait', 'cat k*.txt > all']);
    await update(project);
    expect((await update(project, 'K=2')).stderr).toMatch(/Line 4 takes in what was made .*k1\.txt/);
  });

  test('tells a number that counts files from an earlier value, and names a guess', async ({ project }) => {
    writeFiles(project, {
      'cmds.in': ['K=3 IN=raw/mouse.txt', 'bash split.sh $K', 'bash sort.sh $IN'],
      'split.sh': 'for i in $(seq $1); do echo $i > part$i; done',
      'sort.sh': 'sort $1 > $(basename $1 .txt).sorted',
      'raw/mouse.txt': 'm',
      'raw/rat.txt': 'r',
    });
    await update(project);
    const { stderr } = await update(project, 'K=2', 'IN=raw/rat.txt');
    expect(['part2', 'part3', 'mouse.sorted'].map((name) => project.exists(name))).toEqual([
      true,
      false,
      true,
    ]);
    expect(stderr).toContain('an earlier value of a variable: mouse.sorted.');
    expect((await project.run('why', 'part3')).stdout).toContain('set aside as logs/.aside/part3.old');
    expect((await project.json('why', 'mouse.sorted')).made_by).toMatchObject([{ state: 'unknown' }]);
  });

  test('makes an appended table again for a value that comes back', async ({ project }) => {
    project.write('cmds.in', ['D=mouse', 'echo $D >> table']);
    for (const value of ['mouse', 'rat', 'mouse']) {
      await update(project, `D=${value}`);
      expect(project.read('table')).toBe(`${value}\n`);
    }
  });

  test("goes back to a default that the shell's value had beaten", async ({ project }) => {
    writeFiles(project, { 'cmds.in': ['D=${D:-one}', 'cat $D > out'], one: '1', two: '2' });
    project.env.D = 'two';
    await update(project);
    delete project.env.D;
    await update(project);
    expect(project.read('out')).toBe('1');
  });

  test("follows a variable that is made from the shell's", async ({ project }) => {
    writeFiles(project, { 'cmds.in': ['IN=$DATA/x', 'cat "$IN" > out'], 'one/x': '1', 'two/x': '2' });
    project.env.DATA = 'one';
    await update(project);
    project.env.DATA = 'two';
    await update(project);
    expect(project.read('out')).toBe('2');
  });

  test('takes variables from the library, and forgets them', async ({ ws }) => {
    ws.write('cmds.in', ['N=1', 'echo $N >> trace.$N']);
    const library = `${ws.env.PATH.split(':')[1]}/../lib/node_modules/slurmrunner/dist/index.js`;
    const updateWith = (options) =>
      ws.exec('node', [
        '--input-type=module',
        '-e',
        `(await import('${library}')).updateRun(${JSON.stringify({ infile: 'cmds.in', ...options })})`,
      ]);
    await updateWith({ local: true, variables: { N: 2 } });
    expect([ws.exists('trace.1'), ws.read('trace.2')]).toEqual([false, '2\n']);
    await updateWith({ forget: ['N'] });
    expect(ws.read('trace.1')).toBe('1\n');
  });

  test('takes a new value into a live run', async ({ slurm }) => {
    slurm.write('cmds.in', ['X=old', gated('first'), 'wait', 'echo $X > out']);
    await slurm.run('update', 'cmds.in', ...slurm.flags);
    await slurm.until(() => slurm.exists('first.started'));
    await succeed(slurm, 'update', 'cmds.in', 'X=new');
    slurm.write('go');
    await succeed(slurm, 'wait');
    expect([slurm.trace(), slurm.read('out')]).toEqual([['first'], 'new\n']);
  });

  test('reads variables from a config file again, beneath the command line', async ({ project }) => {
    writeFiles(project, { 'cmds.in': ['A=1 B=1', 'echo $A$B > out'], 'c.yml': 'variables: {A: 007, B: 2}' });
    project.write(`${project.home}/.config/slurmrunner/config.yml`, 'variables: {FOR_OTHERS: x}');
    await update(project, '--configfile', 'c.yml', 'B=3');
    project.write('c.yml', 'variables: {A: 008, B: 2}');
    await update(project);
    expect(project.read('out')).toBe('0083\n');
    await update(project, '--forget', 'B');
    expect(project.read('out')).toBe('0082\n');
    expect((await update(project)).stderr).toContain('c.yml gives A=008 (line 1 has A=1), B=2');
  });

  test.for([
    [['MNQ=1'], 'Did you mean "MINQ"?'],
    [['minq=1'], 'Did you mean "MINQ"?'],
    [['walltime=1h'], 'write --walltime 1h'],
    [['PATH=/x'], 'Write --env PATH=/x'],
    [['--forget', 'MINQ'], 'remembers no variable MINQ'],
    [['more.in'], 'unexpected word'],
  ])('refuses %j, and runs nothing', async ([words, expected], { project }) => {
    prepare(project);
    await update(project);
    const { exitCode, stderr, ran } = await attempt(
      project,
      'update',
      'cmds.in',
      '--force',
      'index',
      ...words,
    );
    expect([exitCode, ran, stderr]).toEqual([2, [], expect.stringContaining(expected)]);
  });

  test('says when --env loses to #HPC env', async ({ project }) => {
    project.write('cmds.in', ['#HPC env=MINQ=20', 'echo $MINQ']);
    for (const flags of [['MINQ=30'], ['MINQ=40']]) {
      expect((await update(project, '--env', ...flags)).stderr).toContain(
        'the infile sets MINQ too, and its value wins',
      );
    }
    expect((await attempt(project, 'update', 'cmds.in', 'MINQ=30')).stderr).toContain(
      'env or setup sets MINQ',
    );
  });
});

describe.concurrent('each=TABLE all', () => {
  test('gives one command, which follows the rows', async ({ project }) => {
    project.write('s.csv', ['name,kind', 'a 1,x', 'b,y', 'c,x']);
    project.write('cmds.in', [
      '#HPC jobname=row',
      '#TASK each=s.csv',
      'echo "$name" > "$name.txt"',
      '#HPC jobname=gather deps=row',
      '#TASK each=s.csv all',
      '[ -e all ] || cat "${name[@]/%/.txt}" > all',
      '#TASK each=s.csv where kind=x all',
      'echo "${#name[@]}" > count',
    ]);
    await update(project, '--strict');
    expect([project.read('all'), project.read('count')]).toEqual(['a 1\nb\nc\n', '2\n']);
    project.write('s.csv', ['name,kind', 'a 1,x', 'c,x']);
    expect((await preview(project)).reasons[0]).toMatchObject({ line: 6, cause: 'values' });
    await update(project);
    expect([project.read('all'), (await update(project)).stderr]).toEqual([
      'a 1\nc\n',
      expect.stringContaining('Everything is up to date'),
    ]);
  });
});
