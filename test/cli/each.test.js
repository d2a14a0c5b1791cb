// One command for every row, word or line, and commands of several lines.
import fc from 'fast-check';
import { describe, expect } from 'vitest';
import { mark, names, test } from '../support/workspace.js';

describe.concurrent('each', () => {
  test.for([
    'a "b c" \'$d\' e\\ f ""',
    '{1..3} {08..11} {5..1..2} x{a,b{1,2},"c d"}y {z}',
    '*.fq d/*/ d/?/[a-c].txt "*.fq" .h*',
    '$LIST "$LIST" ${FILE%.fq}_x ${FILE##*/} ~/x $\'a\\tb\'',
  ])('takes words as bash does: %s', async (words, { ws }) => {
    for (const file of ['b.fq', 'a 1.fq', '.hidden.fq', 'd/x/a.txt', 'd/y/z.txt']) ws.write(file);
    Object.assign(ws.env, { LIST: 'p  q', FILE: 'dir/s.fq' });
    const { stdout } = await ws.exec('bash', ['-c', `for x in ${words}; do printf '%s\\0' "$x"; done`]);
    const values = await ws.valuesOf([`#TASK each=x in ${words}`, 'echo "$x"']);
    expect(values.map(({ x }) => x)).toEqual(stdout.split('\0').slice(0, -1));
  });

  test('multiplies, with the first varying slowest, and later lines may use earlier values', async ({
    ws,
  }) => {
    ws.write('data/list', 'a *\r\n\r\nb\r\n');
    for (const file of ['a *_1.fq', 'a *_2.fq', 'a x_1.fq', 'b_1.fq']) ws.write(`data/${file}`);
    const lines = ['#HPC cwd=data', '#TASK each=s from list', '#TASK each=f in ${s}_*.fq', 'true'];
    const values = await ws.valuesOf(lines, '--each', 'n in 1 2');
    expect(values.map(({ n, f }) => `${n} ${f}`)).toEqual(
      ['1', '2'].flatMap((n) => ['a *_1.fq', 'a *_2.fq', 'b_1.fq'].map((f) => `${n} ${f}`)),
    );
  });

  test('gives any value back byte for byte, unexported, and runs none of it', async ({ local }) => {
    const piece = fc.oneof(
      fc.constantFrom('$(touch ran)', '`touch ran`', ...' \t\n"\'\\;,*$#!=-'),
      fc.string({ unit: 'grapheme', maxLength: 2 }),
    );
    const texts = fc
      .sample(fc.array(piece, { minLength: 1, maxLength: 8 }), { seed: 17, numRuns: 150 })
      .map((pieces) => pieces.join(''));
    local.write('t.csv', ['n,x', ...texts.map((text, n) => `${n},"${text.replaceAll('"', '""')}"`)]);
    local.env.x = 'exported';
    const { exitCode, stderr } = await local.submit([
      '#TASK each=t.csv',
      'printf %s "$x" > "$n.out"; ! printenv x',
    ]);
    expect([exitCode, local.exists('ran')], stderr).toEqual([0, false]);
    expect(texts.map((_, n) => local.read(`${n}.out`))).toEqual(texts);
  });

  test('fills in the other #TASK values, but only under each', async ({ local }) => {
    local.write('t.csv', ['f,t', '"in/a,b.fq.gz",100', 'in/slow.fq.gz,0.2']);
    local.mkdir('in');
    const lines = [
      '#TASK each=t.csv',
      '#TASK name=${f##*/} timeout=$t cwd=${f%/*} out=../${f%%.*}.out',
      'sleep 1; touch "../${f%%.*}.out"',
      '#TASK name=$f',
      'true',
    ];
    await local.submit(lines);
    const { commands } = await local.status();
    expect(commands.map(({ name, state, reason }) => [name, reason ?? state])).toEqual([
      ['a,b.fq.gz', 'succeeded'],
      ['slow.fq.gz', 'timeout'],
      ['$f', 'succeeded'],
    ]);
  });

  test.for([
    ['f in *.none', 'no file matches *.none'],
    ['f in $NOTHING', '$NOTHING is not set'],
    ['f in $(touch ran)', 'each=NAME from FILE'],
    ['f in a; touch ran', 'not plain words'],
    ['f in', 'has no values'],
    ['$f in a', 'cannot be the name'],
    ['PATH in a', 'would change the shell'],
    ['f in {1..99999999999}', 'at most 2000000'],
    ['f in {1..9999}\n#TASK each=g in {1..9999}', 'this makes 99980001'],
    [`f in ${'{1..1000000} '.repeat(200)}`, 'this makes 200000000'],
    [`f in ${'{a,b}'.repeat(60)}`, 'at most 2000000'],
    [`f in ${'x'.repeat(5000)}{1..1000000}`, 'limit of 500 MiB'],
    ['f in [z-a]*', 'runs backwards'],
    ['none.csv', 'cannot read the file none.csv'],
    ['sheet.xlsx', 'CSV UTF-8'],
  ])('refuses each=%s', async ([each, words], { ws }) => {
    const { stderr, exitCode } = await ws.submit([`#TASK each=${each}`, 'true'], '--local');
    expect(stderr).toMatch(/^cmds.in:[12]: error/);
    expect([exitCode, stderr.includes(words), ws.exists('ran')], stderr).toEqual([2, true, false]);
  });

  test.for([
    ['cat $r1', 'split or expand "a 1.fq"'],
    ['echo "$sampel"', 'Did you mean $sample?'],
    ['echo "$sample_R1"', 'Did you mean ${sample}_R1?'],
    ['cat "$r2"', 'empty on line 3 of t.csv'],
    ["echo '$sample'", 'reads no column'],
    ['bash -c "echo $sample"', 'pasted into the code of bash -c'],
    ['eval "touch $sample.txt"', 'pasted into the code of eval'],
    [`bash -c 'echo "$sample"' > "$sample.txt"`, `bash -c '... "$1"' _ "$sample"`],
    ['#TASK out=all.txt\ntool "$sample"', 'writes all.txt, as it does for other values'],
    ['echo "$sample" > all.txt', 'as it does for other values'],
  ])('warns of %s', async ([command, words], { ws }) => {
    ws.write('t.csv', ['sample,r1,r2', 'a,a 1.fq,x', 'b,b.fq,']);
    const { stderr, exitCode } = await ws.submit(['#TASK each=t.csv', command], '--nosubmit');
    expect([exitCode, stderr.includes(words)], stderr).toEqual([0, true]);
  });
});

describe.concurrent('a glob', () => {
  test.for(['*.fq', '*/in'])('refuses a name that is not UTF-8: %s', async (glob, { ws }) => {
    await ws.exec('bash', ['-c', "mkdir a.fq $'caf\\xe9.fq'; touch a.fq/in $'caf\\xe9.fq/in'"]);
    const { stderr, exitCode } = await ws.submit([`#TASK each=f in ${glob}`, 'ls "$f"'], '--local');
    expect([exitCode, stderr]).toEqual([2, expect.stringContaining("mv $'caf\\xe9.fq' NEW_NAME")]);
  });

  test('of many stars ends on a long name', async ({ ws }) => {
    for (const name of ['a'.repeat(250), `${'a'.repeat(20)}b`]) ws.write(name);
    expect(await ws.valuesOf([`#TASK each=f in ${'*a'.repeat(12)}*b`, 'true'])).toEqual([
      { f: `${'a'.repeat(20)}b` },
    ]);
  });

  test('for each of many rows matches as bash does', async ({ ws }) => {
    const words = 'd/*"$s"[_.]?.f*';
    const samples = names(60, 's');
    for (const s of samples) {
      for (const name of [`${s}_1.fq`, `x${s}.2.fa`, `${s}_10.fq`]) ws.write(`d/${name}`);
    }
    const { stdout } = await ws.exec('bash', ['-c', `for s in s{1..60}; do printf '%s\\n' ${words}; done`]);
    const values = await ws.valuesOf(['#TASK each=s in s{1..60}', `#TASK each=f in ${words}`, 'true']);
    expect(values.map(({ f }) => f)).toEqual(stdout.split('\n'));
  });
});

describe.concurrent('expanding', () => {
  const DOUBLING = names(60, '').map((n) => `v${n}=$v${n - 1}$v${n - 1}`);

  test('refuses values that double each other', async ({ ws }) => {
    const lines = ['v0=x', ...DOUBLING].map((each) => `#TASK each=${each.replace('=', ' in ')}`);
    const { stderr, exitCode } = await ws.submit([...lines, 'true'], '--nosubmit');
    expect([exitCode, stderr]).toEqual([2, expect.stringMatching(/^cmds.in:26: error: .*limit of 16 MiB/)]);
  });

  test('refuses assignments that double each other', async ({ ws }) => {
    const { stderr } = await ws.submit(['v0=x', ...DOUBLING, 'cd "$v60"', 'true'], '--nosubmit');
    expect(stderr).toContain('v17 grows too long');
  });

  test('stops at a signal, and leaves no run', async ({ ws }) => {
    // It opens the pipe when it has begun to expand.
    await ws.exec('mkfifo', ['list']);
    const lines = ['#TASK each=a from list', '#TASK each=b in {1..1000}', '#TASK each=c in $a$b', 'true'];
    const running = ws.submit(lines, '--nosubmit');
    await ws.exec('bash', ['-c', 'seq 1900 > list']);
    running.kill('SIGTERM');
    expect([(await running).exitCode, ws.exists('logs')]).toEqual([143, false]);
  });
});

test.concurrent.for([
  [
    "echo don't\nrm x\necho won't",
    'cmds.in:1: warning: the apostrophe after "don" opens a quote, so the next 2 lines',
  ],
  ['echo $LAUNCHER_JID', '$SLURMRUNNER_ID'],
  ['echo $LAUNCHER_TSK_ID', '$SLURMRUNNER_SLOT'],
  ['echo ${DISBATCH_TASKID}', '$DISBATCH_TASKID is empty here'],
  ['echo "$HQ_TASK_ID"', '$SLURMRUNNER_ID'],
  ['echo $((SLURM_ARRAY_TASK_ID + 1))', "is not this command's number"],
  ['#TASK each=SLURM_ARRAY_TASK_ID in 1 2\necho $SLURM_ARRAY_TASK_ID', undefined],
  ["sbatch --wrap 'echo $SLURM_ARRAY_TASK_ID'\nperl -e'print\n1'", undefined],
  [`#TASK each=v in a\nbash -c 'echo "$1"' _ "$v"; eval "$v"; eval "echo \${v@Q}"`, undefined],
])('%j draws the warning %j', async ([infile, words], { ws }) => {
  const { stderr, exitCode } = await ws.submit([infile], '--nosubmit', '--strict');
  expect([exitCode, stderr.replace('error', 'warning')]).toEqual([
    words ? 2 : 0,
    expect.stringContaining(words ?? ''),
  ]);
});

describe.concurrent('swept samples', () => {
  const PIPELINE = [
    ...['#HPC jobname=one', '#TASK each=s.csv', `test "$ok" = y && ${mark('"one $s"')}`],
    ...['#HPC jobname=two deps=one', '#TASK each=s.csv', '#TASK each=c in 1 2', mark('"two $s $c"')],
    ...[
      '#HPC jobname=three deps=two',
      '#TASK each=s.csv',
      mark('"three $s"'),
      '#TASK each=other in x',
      mark('all'),
    ],
  ];

  test('wait for their own, and resume runs only a row that was added or mended', async ({ local }) => {
    local.write('s.csv', ['s,ok', 'a,y', 'b,n']);
    const { stderr } = await local.submit(PIPELINE);
    expect([stderr.includes('for s=b ok=n'), local.trace().sort()]).toEqual([
      true,
      ['one a', 'three a', 'two a 1', 'two a 2'],
    ]);

    local.remove('trace');
    local.write('s.csv', ['s,ok', 'new,y', 'a,y', 'b,y']);
    expect((await local.run('resume', '--nosubmit')).stderr).toContain('s.csv has changed');
    expect((await local.run('resume', '--infile', 'cmds.in')).exitCode).toBe(0);
    expect([local.trace().length, local.trace().filter((line) => / a/.test(line))]).toEqual([9, []]);
  });

  test('wait for an unswept command beside theirs, and for all when none agrees', async ({ local }) => {
    const first = [
      '#HPC jobname=one',
      '#TASK each=s in a b',
      'test $s = a',
      '#HPC jobname=plain',
      '#TASK each=s in a',
      'true',
      'false',
    ];
    await local.submit([
      ...first,
      '#HPC jobname=two deps=one',
      '#TASK each=s in a z',
      'true',
      '#HPC jobname=three deps=plain',
      '#TASK each=s in a',
      'true',
    ]);
    expect((await local.states()).slice(4)).toEqual(['succeeded', 'blocked', 'blocked']);
  });

  test('warn of a merge that was made with a sample that has since been taken out', async ({ local }) => {
    local.write('s.csv', ['s,ok', 'a,y', 'b,y']);
    await local.submit(PIPELINE);
    local.write('s.csv', ['s,ok', 'a,y']);
    expect((await local.run('resume', '--infile', 'cmds.in')).stderr).toContain(
      'cmds.in:12: warning: 1 command succeeded after a command that is no longer in the run',
    );
  });

  test('warn of a line that reads a variable of the command before', async ({ ws }) => {
    const { stderr } = await ws.submit(['#TASK each=s in a b', 'one "$s"', 'two "$s"'], '--nosubmit');
    expect(stderr).toContain('cmds.in:3: warning: each sets $s only for the command on line 2');
  });

  test('are shown by their values', async ({ local }) => {
    local.write('s.csv', ['s,ok', 'a,y', 'b,y']);
    expect((await local.submit(PIPELINE, '--nosubmit')).stdout).toContain(
      'cmds.in:7: 4 commands, with s, ok, c\n  s=a ok=y c=1\n',
    );
    await local.submit(PIPELINE);
    expect((await local.run('logs', '--where', 's=b', '--where', 'c=2')).stdout.match(/^==>.*/gm)).toEqual([
      expect.stringContaining('s=b ok=y c=2'),
    ]);
    const { commands } = await local.json('status', '--where', 's=a', '--where', 's=b', '--where', 'c=2');
    expect(commands.map(({ values }) => values.s)).toEqual(['a', 'b']);
    expect((await local.run('status', '--where', 's=zz')).stderr).toContain('no command has s=zz');
    expect((await local.run('status', '--where', 'constructor=1')).stderr).toContain('no command has');
    await local.run('report', '--output', 'r.tsv');
    expect(
      local
        .read('r.tsv')
        .split('\n')
        .slice(0, 2)
        .map((row) => row.split('\t').slice(-4)),
    ).toEqual([
      ['s', 'ok', 'c', 'other'],
      ['a', 'y', '', ''],
    ]);
  });
});

test('a new column runs again only the commands that name it', async ({ local }) => {
  local.write('s.csv', ['s', 'a', 'b']);
  await local.submit(['#HPC each=s.csv', mark('"$s"'), mark('"$s-$trace"')]);
  local.write('s.csv', ['s,trace', 'a,x', 'b,y']);
  await local.run('resume', '--infile', 'cmds.in');
  expect(local.trace().sort()).toEqual(['a', 'a-', 'a-x', 'b', 'b-', 'b-y']);
});

describe.concurrent('a glob that resume reads again', () => {
  const EACH = '#TASK each=f in *.fq';

  test.for(['', '# edited'])(
    'keeps the files that its commands have consumed: %j',
    async (edit, { local }) => {
      for (const name of ['a.fq', 'b.fq']) local.write(name);
      const lines = [EACH, 'gzip "$f"', 'wait', EACH, `test -e ok && ${mark('"$f"')}`];
      await local.submit(lines);
      local.write('ok');
      local.write('cmds.in', [...lines, ...(edit ? [edit] : [])]);
      const { exitCode, stderr } = await local.run('resume', '--infile', 'cmds.in', '--strict');
      expect([exitCode, local.trace().sort()], stderr).toEqual([0, ['a.fq', 'b.fq']]);
    },
  );

  test('keeps them when the pattern is narrowed to leave out what the commands made', async ({ local }) => {
    local.write('data/a.fq');
    const lines = (each) => [each, 'gzip "$f"', 'wait', each, `test -e ok && ${mark('"$f"')}`];
    await local.submit(lines('#TASK each=f in data/*'));
    local.write('ok');
    local.write('cmds.in', lines('#TASK each=f in data/*.fq'));
    const { stderr } = await local.run('resume', '--infile', 'cmds.in');
    expect([local.trace(), stderr]).toEqual([['data/a.fq'], expect.stringContaining('keeps data/a.fq')]);
  });

  test('warns of a file that has gone with its work undone, and of one that is new', async ({ local }) => {
    for (const name of ['a.fq', 'bad.fq']) local.write(name);
    await local.submit([EACH, `test "$f" != bad.fq && ${mark('"$f"')}`]);
    local.remove('bad.fq');
    local.write('c.fq');
    const { stderr, exitCode } = await local.run('resume', '--infile', 'cmds.in');
    expect(stderr).toMatch(/no longer matches bad.fq.*now matches c.fq too/s);
    expect([exitCode, local.trace()]).toEqual([0, ['a.fq', 'c.fq']]);
  });
});

describe.concurrent('a command of several lines', () => {
  const SCRIPTS = [
    'cat <<END |\na\nEND\ntr a b',
    'for x in a b\ndo echo $x\ndone',
    "for x in a done; do\n  # it's a comment\n  echo $x &\n  wait\n\n#HPC mem=1T\ndone",
    'if true\nthen\n  case x in\n    (y) echo no ;;\n    if|x) echo yes ;;\n  esac\nfi',
    '{ echo a\n  (echo b\n   echo ")}")\n} | cat',
    "echo 'one\n\nwait\n# two' \"three \\\"\n$(echo four\necho ')')\"",
    "cat <<EOF; cat <<-'X'\n$((1 << 2)) it's &\nwait\nEOF\n\t$HOME \\\n\tX",
    'n=0; while ((n++ < 2))\ndo echo "${n}" \\\n  more; done',
    'true &&\nf()\n{\n  a=(if\n  b); echo ${#a[@]} $#\n}; f',
  ];

  test('is one command, read as bash reads it', async ({ local }) => {
    const { stdout, stderr } = await local.submit([...SCRIPTS, 'true'], '--json');
    const { commands } = JSON.parse(stdout);
    expect([commands.map(({ command }) => command), stderr.includes('warning')], stderr).toEqual([
      [...SCRIPTS, 'true'],
      false,
    ]);
    expect(commands.at(-1).line).toBe(SCRIPTS.join('\n').split('\n').length + 1);
    for (const [index, script] of SCRIPTS.entries()) {
      const { stdout: expected } = await local.exec('bash', ['-c', script]);
      expect(local.read(commands[index].attempts[0].log).split(/\n-{40}\n/)[1]).toBe(`${expected}\n`);
    }
    expect(stderr).toMatch(/cmds.in:5: this loop is one command.*each=/);
  });

  test('is shown line by line when it fails', async ({ local }) => {
    const { stderr } = await local.submit(['{', '  true &&', '  true', '  false', '}']);
    expect(stderr).toContain('  $ {\n  >   true && true\n  >   false\n  > }\n');
  });

  test('that never closes is an error where it opened', async ({ ws }) => {
    const { stderr, exitCode } = await ws.submit(['true', 'if a; then', '  b', 'c'], '--nosubmit');
    expect([exitCode, stderr.match(/^cmds.in:\d+/gm)]).toEqual([2, ['cmds.in:2']]);
  });

  test('that only defines a function is told where to put it', async ({ ws }) => {
    const { stderr } = await ws.submit(['f() {', '  echo a', '}', 'f'], '--nosubmit');
    expect(stderr).toMatch(/error: line 4 calls f.*#HPC setup=source setup.sh/s);
  });
});
