import { describe, expect } from 'vitest';
import { mark, test, times } from '../support/workspace.js';

const PIPELINE = [
  '#HPC jobname=align',
  '#TASK each=s in a b',
  `cat "$s.fq" > "$s.bam"; ${mark('$s')}`,
  '#HPC jobname=merge deps=align',
  `cat *.bam > all; ${mark('merge')}`,
];

/** Runs the infile to its end, and forgets what ran. */
async function finished(ws, lines = PIPELINE, ...flags) {
  for (const name of ['a.fq', 'b.fq']) ws.write(name, `${name}\n`);
  ws.write('cmds.in', lines);
  expect((await update(ws, ...flags)).exitCode).toBe(0);
  ws.write('trace');
}

const update = (ws, ...flags) => ws.run('update', 'cmds.in', '--local', ...flags);
const causes = async (ws, ...flags) =>
  (await ws.json('update', 'cmds.in', '--nosubmit', ...flags)).reasons.map(({ cause, file }) =>
    file ? `${cause} ${file}` : cause,
  );

test('a column that only gives needs reruns nothing, unless it tells commands apart', async ({ local }) => {
  const reasonsAfter = async (sheet) => {
    local.write('s.csv', ['name,mem', ...sheet]);
    local.write('cmds.in', ['#TASK each=s.csv', '#TASK mem=$mem', 'echo "$name"']);
    return (await local.json('update', 'cmds.in', '--local')).reasons.length;
  };
  const counts = [];
  for (const sheet of [['a,100M'], ['a,200M'], ['a,200M', 'a,300M'], ['a,200M', 'a,400M']]) {
    counts.push(await reasonsAfter(sheet));
  }
  expect(counts).toEqual([1, 0, 1, 1]);
});

test('a run that update began is told to go on with update', async ({ local }) => {
  local.write('cmds.in', ['false']);
  await local.run('update', 'cmds.in', '--local', '--outdir', 'out');
  expect((await local.run('status', 'out')).stdout).toContain(
    'did not succeed: slurmrunner update cmds.in --outdir out',
  );
});

describe('update', () => {
  test('says in a dry run what would run and why, and changes nothing', async ({ ws }) => {
    await finished(ws);
    ws.write('b.fq', 'other');
    const before = ws.list('logs');
    expect((await update(ws, '--nosubmit')).stdout).toMatch(
      /^align s=b: b.fq has changed\nand 1 command that depends on these/,
    );
    expect([await causes(ws), ws.list('logs'), ws.trace()]).toEqual([
      ['input b.fq', 'prerequisite'],
      before,
      [],
    ]);
  });

  test('goes on with the run of its own infile, and not with a dry run', async ({ ws }) => {
    await finished(ws);
    await ws.run('cmds.in', '--nosubmit');
    ws.write('other.in', ['true']);
    await ws.run('other.in', '--local');
    expect([(await ws.run('update', './cmds.in')).stderr, ws.trace()]).toEqual([
      expect.stringContaining('Everything is up to date'),
      [],
    ]);
  });

  test('twice at once starts one run', async ({ ws }) => {
    ws.write('cmds.in', [mark('a')]);
    await Promise.all([update(ws), update(ws)]);
    expect([(await ws.json('runs')).runs.length, ws.trace()]).toEqual([1, ['a']]);
  });

  test('reruns nothing in a copy of the project, and follows the files of the copy', async ({ ws }) => {
    await finished(ws);
    await ws.exec('cp', ['-r', ws.dir, `${ws.home}/copy`]);
    ws.dir = `${ws.home}/copy`;
    expect(await causes(ws)).toEqual([]);
    ws.write('a.fq', 'A.fq\n');
    await update(ws);
    expect([ws.trace(), ws.read('all')]).toEqual([['a', 'merge'], 'A.fq\nb.fq\n']);
  });

  test('samples a large file, and says so once', async ({ ws }) => {
    await ws.exec('truncate', ['-s', '1G', 'big']);
    await finished(ws, ['head -c 1 big']);
    await ws.exec('touch', ['big']);
    expect((await update(ws)).stderr).toMatch(/samples of the content are the same: big\n/);
    expect((await update(ws)).stderr).not.toContain('samples');
    await ws.exec('dd', ['of=big', 'conv=notrunc'], { input: 'x' });
    expect(await causes(ws)).toEqual(['input big']);
  });

  test.for([
    [
      ['--force', 'align'],
      ['a', 'b', 'merge'],
    ],
    [
      ['--force', 'align', '--where', 's=b'],
      ['b', 'merge'],
    ],
    [['--force', '--id', 3], ['merge']],
  ])('%j reruns by choice', async ([flags, ran], { ws }) => {
    await finished(ws);
    await update(ws, ...flags);
    expect(ws.trace().sort()).toEqual(ran);
  });

  test('says that an infile has been emptied, and keeps the run', async ({ ws }) => {
    await finished(ws);
    ws.write('cmds.in');
    expect(await update(ws)).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('no command') });
    ws.write('cmds.in', PIPELINE);
    expect(await causes(ws)).toEqual([]);
  });

  test('names a wrong choice', async ({ ws }) => {
    await finished(ws);
    expect(await update(ws, '--force', 'alin')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('Did you mean "align"'),
    });
    expect((await update(ws, '--id', 9)).stderr).toContain('numbered 1 to 3');
  });

  test('--accept takes changed files, texts and settings as they are, and sees the next change', async ({
    ws,
  }) => {
    await finished(ws);
    ws.write('a.fq', 'other');
    ws.remove('all');
    ws.write('cmds.in', ['#HPC env=A=1', ...PIPELINE.with(2, `${PIPELINE[2]} # a comment`)]);
    await update(ws, '--accept');
    expect([await causes(ws), ws.trace()]).toEqual([[], []]);
    ws.write('a.fq', 'a third');
    expect(await causes(ws)).toEqual(['input a.fq', 'prerequisite']);
  });

  test('unobserved, sees a script that was edited while it ran, and one on the PATH', async ({ ws }) => {
    ws.write('s.sh', ['sed -i 1s/^/#/ "$0"']);
    ws.tool('mine', 'true');
    await finished(ws, ['bash s.sh', 'mine'], '--noobserve');
    ws.tool('mine', 'true; true');
    expect(await causes(ws)).toEqual(['input s.sh', expect.stringMatching(/^input .*bin\/mine$/)]);
  });

  describe('sees an input that was replaced while a command ran', () => {
    const UNTIL_GO = 'touch "$s.started"; until ls "$(echo ~)/marks" | grep -q go; do sleep 0.1; done';
    async function replaceUnder(ws, lines, started, ...flags) {
      ws.write('cfg', 'old');
      ws.mkdir('../marks');
      ws.write('cmds.in', lines);
      const first = update(ws, ...flags);
      await ws.until(() => started.every((name) => ws.exists(`${name}.started`)));
      ws.write('cfg', 'newer');
      ws.write('../marks/go');
      expect((await first).exitCode).toBe(0);
    }

    test.for([
      ['by the observer', UNTIL_GO, ['a'], 1, '--observe'],
      [
        'from the like commands that left it alone',
        `[ "$s" = a ] || { ${UNTIL_GO}; }`,
        ['b'],
        1,
        '--noobserve',
      ],
      ['from the commands that all saw that change', UNTIL_GO, ['a', 'b', 'c'], 3, '--noobserve'],
    ])('%s', async ([, pause, started, procs, flag], { ws }) => {
      const lines = ['#TASK each=s in a b c', `cp cfg "$s.out"; ${pause}`];
      await replaceUnder(ws, lines, started, '--procs', procs, flag);
      await update(ws);
      expect([...['a', 'b', 'c'].map((s) => ws.read(`${s}.out`)), await causes(ws)]).toEqual([
        ...times(3, 'newer'),
        [],
      ]);
    });

    test('or, unobserved, says once what it has assumed', async ({ ws }) => {
      await replaceUnder(ws, [`s=a; cp cfg out; ${UNTIL_GO}`], ['a'], '--noobserve');
      expect((await update(ws)).stderr).toMatch(/Taken as outputs, .*: cfg\b/);
      expect((await update(ws)).stderr).not.toContain('Taken');
    });
  });

  test('names an intermediate file that is gone', async ({ ws }) => {
    await finished(ws);
    ws.remove('a.bam');
    expect((await update(ws)).stderr).toMatch(/when a command needs them: a.bam\nEverything is up to date/);
  });

  test('has no doubt about the output of a command that was edited', async ({ ws }) => {
    await finished(ws, ['sort -o out a.fq']);
    ws.write('cmds.in', ['sort -o out b.fq']);
    await update(ws);
    expect((await update(ws)).stderr).toMatch(/^Everything is up to date/);
  });

  test.for(['sort -o "$s.bam" "$s.fq"', 'sort "$s.fq" > "$s.bam"'])(
    'reruns the reader of a file that was made again by a command that it does not wait for: %s',
    async (align, { ws }) => {
      const call = 'cat "$s.bam" b.bam > "$s.vcf"';
      const lines = ['#TASK each=s in b a', align, '#HPC jobname=call deps=job', '#TASK each=s in b a', call];
      await finished(ws, lines, '--procs', 1, '--max_concurrent', 1);
      ws.write('b.fq', 'other\n');
      await update(ws);
      expect([ws.read('a.vcf'), await causes(ws)]).toEqual(['a.fq\nother\n', []]);
    },
  );

  test("finds a glob that matches another sample's new file", async ({ ws }) => {
    const lines = (samples) => [
      ...PIPELINE.slice(0, 3).with(1, `#TASK each=s in ${samples}`),
      '#HPC jobname=all deps=align',
      `#TASK each=s in ${samples}`,
      'cat *.bam > "$s.all"',
    ];
    await finished(ws, lines('a'));
    ws.write('cmds.in', lines('a b'));
    await update(ws);
    expect([ws.read('a.all'), await causes(ws)]).toEqual(['a.fq\nb.fq\n', []]);
  });

  test('finds a reader that ran beside the maker of its input', async ({ ws }) => {
    ws.write('mid', 'old');
    const [untilRead, untilMade] = ['out', 'done'].map((name) => `until [ -e ${name} ]; do sleep 0.1; done`);
    await finished(ws, [`${untilRead}; cat a.fq > mid; touch done`, `cp mid out; ${untilMade}`]);
    expect([ws.read('out'), await causes(ws)]).toEqual(['a.fq\n', []]);
  });

  test('does not rerun all the commands that share a log, for one that must run', async ({ ws }) => {
    ws.tool('tool', 'cat "$1" >> "$2"');
    await finished(ws, ['#TASK each=s in a b', 'tool "$s.fq" all.log'], '--procs', 1);
    ws.write('b.fq', 'other');
    expect(await causes(ws)).toEqual(['input b.fq']);
  });

  test('makes a file again before it is changed in place a second time', async ({ ws }) => {
    const lines = (letter) => ['cp a.fq f', 'wait', `sed -i s/^/${letter}/ f`];
    await finished(ws, lines('x'));
    ws.write('cmds.in', lines('y'));
    await update(ws);
    expect([ws.read('f'), await causes(ws)]).toEqual(['ya.fq\n', []]);
  });

  test('keeps the record of a command with thousands of files', async ({ ws }) => {
    await ws.exec('bash', ['-c', 'touch {1..2000}.part']);
    await finished(ws, ['cat *.part > all'], '--keep_logs', 'packed');
    ws.write('1999.part', 'x');
    expect(await causes(ws)).toEqual(['input 1999.part']);
  });

  test('with --nofind_files goes by declared files only', async ({ ws }) => {
    await finished(ws, ['#TASK in=a.fq', 'true', 'cat b.fq']);
    for (const name of ['a.fq', 'b.fq']) ws.write(name, 'other');
    expect(await causes(ws, '--nofind_files')).toEqual(['input a.fq']);
  });

  test("follows the glob of an each, apart from the run's own doing", async ({ ws }) => {
    await finished(ws, ['#TASK each=f in *.fq', `cp "$f" "copy.$f"; rm "$f"; ${mark('$f')}`]);
    ws.write('c.fq');
    expect([(await update(ws, '--strict')).exitCode, ws.trace()]).toEqual([0, ['c.fq']]);
  });

  test('means the same each time, when a flag and an #HPC line differ', async ({ ws }) => {
    await finished(ws, ['#HPC env=A=file', mark('$A')], '--env', 'A=flag');
    await update(ws, '--env', 'A=flag');
    expect(ws.trace()).toEqual([]);
  });

  test('works from the library', async ({ ws }) => {
    await finished(ws);
    ws.write('a.fq', 'other');
    const library = `${ws.env.PATH.split(':')[1]}/../lib/node_modules/slurmrunner/dist/index.js`;
    const script = `import { updateRun } from '${library}'; console.log((await updateRun({ infile: 'cmds.in' })).reasons[0].message)`;
    const { stdout } = await ws.exec('node', ['--input-type=module', '-e', script]);
    expect([stdout, ws.trace()]).toEqual(['a.fq has changed', ['a', 'merge']]);
  });
});

describe('resume', () => {
  test('reruns no success for a file, and says what is out of date', async ({ ws }) => {
    await finished(ws);
    ws.write('a.fq', 'other');
    expect((await ws.run('resume')).stderr).toMatch(
      /1 result is out of date because of a.fq.*slurmrunner update cmds.in/s,
    );
    expect([(await ws.run('resume', '--strict')).exitCode, ws.trace()]).toEqual([2, []]);
  });

  test('runs a merge again once its forgotten wait is added', async ({ ws }) => {
    await finished(ws, [mark('a'), mark('b'), mark('merge')]);
    ws.write('cmds.in', [mark('a'), mark('b'), 'wait', mark('merge')]);
    await ws.run('resume', '--infile', 'cmds.in');
    expect(ws.trace()).toEqual(['merge']);
  });

  test('warns of a new option or a lost prerequisite, and leaves them for update to find', async ({ ws }) => {
    await finished(ws, ['true', 'echo gone', 'wait', 'echo after']);
    ws.write('cmds.in', ['#TASK pipefail=1', 'true', 'wait', 'echo after']);
    expect((await ws.run('resume', '--infile', 'cmds.in')).stderr).toMatch(
      /under another pipefail.*no longer in the run/s,
    );
    ws.write('cmds.in', ['true', 'wait', 'echo after']);
    expect(await causes(ws)).toEqual(['lost_prerequisite']);
  });
});

describe('skip_existing', () => {
  test.for([['a new run'], ['resume']])(
    'does not skip what another text made, in %s',
    async ([how], { local }) => {
      await local.submit(['#TASK out=o.txt', 'echo old > o.txt'], '--skip_existing');
      local.write('cmds.in', ['#TASK out=o.txt', 'echo new > o.txt']);
      await local.run(
        ...(how === 'resume' ? ['resume', '--infile'] : ['--local', '--skip_existing']),
        'cmds.in',
      );
      expect(local.read('o.txt')).toBe('new\n');
    },
  );

  test('does not skip a gather whose input is made again, and says what it would skip', async ({ local }) => {
    const lines = [
      'mkdir -p x',
      'wait',
      '#TASK each=s in a b',
      '#TASK out=$s.txt',
      'date +%N > "$s.txt"',
      'wait',
      '#TASK out=all',
      'cat ?.txt > all',
    ];
    await local.submit(lines, '--skip_existing');
    local.remove('b.txt');
    expect((await local.submit(lines, '--skip_existing', '--nosubmit')).stdout).toContain(
      '1 command would be skipped',
    );
    await local.submit(lines, '--skip_existing');
    expect(await local.states()).toEqual(['succeeded', 'skipped', 'succeeded', 'succeeded']);
  });
});

describe('a glob among the declared files', () => {
  test('needs a match to read, and one that this attempt made', async ({ local }) => {
    local.write('old.out');
    await local.submit([
      '#TASK in=*.in out=*.new',
      'touch 1.new 2.new',
      '#TASK in=*.none',
      'true',
      '#TASK out=*.out',
      'true',
    ]);
    expect(await local.states()).toEqual(['succeeded', 'failed:missing_input', 'failed:missing_output']);
  });

  test('is only what was typed, and a file of that very name counts', async ({ local }) => {
    for (const name of ['a1.x', 'b[1].x', 'c[1]']) local.write(name);
    await local.submit([
      "#TASK each=s in 'a[1]' 'b[1]'",
      '#TASK in=$s.*',
      'true "$s"',
      '#TASK in=c[1]',
      'true',
    ]);
    expect(await local.states()).toEqual(['failed:missing_input', 'succeeded', 'succeeded']);
  });
});
