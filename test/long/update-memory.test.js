// A result belongs to its command, so the outdir remembers it across edits, runs and infiles.
import { statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { bash, note, preview, succeed, test, update, writeFiles } from '../support/updates.js';

const SORT = ['#HPC jobname=sort', '#TASK each=sheet.csv', `sort -o "$s.out" "$fq"; ${note('sort_$s')}`];
const COUNT = [
  '#HPC jobname=count deps=sort',
  '#TASK each=sheet.csv',
  `wc -c < "$s.out" > "$s.count"; ${note('count_$s')}`,
];
const SHEET = ['s,fq', 'a,a.fq', 'b,b.fq'];
const FILES = { 'a.fq': 'a\n', 'b.fq': 'b\n', 'sheet.csv': SHEET, 'cmds.in': [...SORT, ...COUNT] };
const EVERYTHING = ['count_a', 'count_b', 'sort_a', 'sort_b'];

/** Writes the usual project with these files over it, and runs it to its end. */
function finish(project, files = {}, ...flags) {
  writeFiles(project, { ...FILES, ...files });
  return update(project, ...flags);
}

const updateOf = (project, infile) => succeed(project, 'update', infile, '--local');
const causesOf = ({ reasons }) => reasons.map(({ cause, file }) => [cause, file].join(' ').trim());

describe.concurrent('finished work is not redone', () => {
  const grid = (rates) => [
    `#TASK each=rate in ${rates}`,
    '#TASK each=seed in 1 2',
    `echo "$rate" > "$rate-$seed.out"; ${note('$rate-$seed')}`,
  ];

  test.for([
    ['a row that was commented out', {}, { 'sheet.csv': SHEET.with(2, '##b,b.fq') }],
    ['a grid that was narrowed', { 'cmds.in': grid('1 2 3') }, { 'cmds.in': grid('2') }],
    ['a stage that was commented out', {}, { 'cmds.in': [...SORT, ...COUNT.map((line) => `## ${line}`)] }],
  ])('when %s comes back', async ([, whole, narrowed], { project }) => {
    await finish(project, whole);
    writeFiles(project, narrowed);
    expect((await update(project)).ran).toEqual([]);
    expect((await finish(project, whole)).ran).toEqual([]);
  });

  test.for([
    ['left with it', [['b'], ['a', 'b']]],
    ['left after it', [['b', 'c'], ['b'], ['a', 'b']]],
    [
      'leaves as it comes back',
      [
        ['b', 'c'],
        ['a', 'b'],
      ],
    ],
  ])('when a line comes back, and a like one that ran later %s', async ([, versions], { project }) => {
    const linesFor = (names) => names.map((name) => `sort a.fq > ${name}.out; ${note(name)}`);
    await finish(project, { 'cmds.in': linesFor(['a']) });
    await finish(project, { 'cmds.in': linesFor(['a', 'b', 'c']) });
    for (const names of versions) {
      project.write('cmds.in', linesFor(names));
      expect((await update(project)).ran).toEqual([]);
    }
  });

  test('but the gather is, when a row comes back', async ({ project }) => {
    const gather = ['#HPC jobname=gather deps=sort', `cat *.out > all; ${note('gather')}`];
    await finish(project, { 'cmds.in': [...SORT, ...gather] });
    project.write('sheet.csv', SHEET.with(2, '##b,b.fq'));
    const { ran, output } = await update(project);
    expect([ran, /have left the infile: (.*?)\. /.exec(output)?.[1]]).toEqual([['gather'], 'b.out']);
    project.write('sheet.csv', SHEET);
    expect((await update(project)).ran).toEqual(['gather']);
  });

  test('unless its input changed while the row was away', async ({ project }) => {
    await finish(project);
    writeFiles(project, { 'sheet.csv': SHEET.with(2, '##b,b.fq'), 'b.fq': 'other\n' });
    await update(project);
    project.write('sheet.csv', SHEET);
    expect((await update(project)).ran).toEqual(['count_b', 'sort_b']);
  });

  test('when a plain run was cancelled before it started anything', async ({ project }) => {
    project.tool('prepare', 'while [ -e "$HOME/hold" ]; do touch "$HOME/held"; sleep 0.1; done');
    await finish(project, {}, '--setup', 'prepare');
    project.write('../hold');
    const plain = project.run('cmds.in', '--local', '--setup', 'prepare');
    await project.until(() => project.exists('../held'));
    await project.run('cancel');
    await plain;
    project.remove('../hold');
    expect((await update(project)).ran).toEqual([]);
  });

  test('except by a plain run, which runs everything', async ({ project }) => {
    await finish(project);
    expect((await succeed(project, 'cmds.in', '--local')).ran).toEqual(EVERYTHING);
  });
});

describe.concurrent('another --cwd', () => {
  async function finishInBoth(project) {
    writeFiles(project, {
      'd1/a.fq': '1\n',
      'd2/b.fq': '2\n',
      'cmds.in': [
        '#TASK each=fq in *.fq',
        `cat "$fq" > "\${fq%.fq}.out"; ${note('copy')}`,
        'wait',
        `cat *.out > all; ${note('gather')}`,
      ],
    });
    await update(project, '--cwd', 'd1');
    return update(project, '--cwd', 'd2');
  }

  test("does not forget the first folder's results", async ({ project }) => {
    expect((await finishInBoth(project)).ran).toEqual(['copy', 'gather']);
    expect((await update(project, '--cwd', 'd1')).ran).toEqual([]);
    expect([project.read('d1/all'), project.read('d2/all')]).toEqual(['1\n', '2\n']);
  });

  test("does not advise removing the first folder's results", async ({ project }) => {
    expect((await finishInBoth(project)).output).not.toContain('d1/a.out');
  });
});

describe.concurrent('another infile', () => {
  const WITH_NO_FILES = { 'cmds.in': [...SORT, ...COUNT, '#HPC jobname=greet', note('greet')] };

  test('that is the old one renamed reruns nothing', async ({ project }) => {
    await finish(project, WITH_NO_FILES);
    await bash(project, 'mv cmds.in renamed.in');
    expect((await updateOf(project, 'renamed.in')).ran).toEqual([]);
  });

  test('that is a copy borrows only the results that made files which still stand', async ({ project }) => {
    await finish(project, WITH_NO_FILES);
    await bash(project, 'cp cmds.in copy.in; rm b.count');
    expect((await updateOf(project, 'copy.in')).ran).toEqual(['count_b', 'greet']);
  });

  test('does not block an update with its damaged run.json', async ({ project }) => {
    await finish(project, { 'other.in': ['true'] });
    const { run } = await project.json('other.in', '--local');
    project.write(`${run}/run.json`, project.read(`${run}/run.json`).slice(0, 200));
    project.write('a.fq', 'other\n');
    expect((await update(project)).ran).toEqual(['count_a', 'sort_a']);
  });
});

describe.concurrent('a result that another command overwrote', () => {
  test("is made again once the row that took another's name is mended", async ({ project }) => {
    await finish(project, { 'cmds.in': SORT });
    project.write('sheet.csv', SHEET.with(2, 'a,b.fq'));
    await update(project);
    project.write('sheet.csv', SHEET);
    const causes = causesOf(await preview(project));
    const { ran } = await update(project);
    expect(project.read('a.out')).toBe('a\n');
    expect([causes, ran]).toEqual([['overwritten a.out'], ['sort_a']]);
  });

  test('is made again if that command is of another infile', async ({ project }) => {
    await finish(project, { 'cmds.in': SORT, 'other.in': ['sort -o a.out b.fq'] });
    await updateOf(project, 'other.in');
    const causes = causesOf(await preview(project));
    const { ran } = await update(project);
    expect(project.read('a.out')).toBe('a\n');
    expect([causes, ran]).toEqual([['overwritten a.out'], ['sort_a']]);
  });

  test('is made again when an edit of its own command is undone', async ({ project }) => {
    await finish(project, { 'cmds.in': ['sort -o out a.fq'] });
    await finish(project, { 'cmds.in': ['sort -o out b.fq'] });
    await finish(project, { 'cmds.in': ['sort -o out a.fq'] });
    expect(project.read('out')).toBe('a\n');
  });

  test('is made again after an undone edit, though neither version names it', async ({ project }) => {
    project.tool('fit', 'echo "$1" > model');
    for (const rate of [1, 2, 1]) await finish(project, { 'cmds.in': [`fit ${rate}`] });
    expect(project.read('model')).toBe('1\n');
  });

  test.for([
    ['edits it in place', 'sed -i s/a/b/ out'],
    ['writes it anew', 'sort -o out b.fq'],
  ])('holds only as long as the step that %s still follows', async ([, later], { project }) => {
    const make = `sort -o out a.fq; ${note('make')}`;
    await finish(project, { 'cmds.in': [make, 'wait', `${later}; ${note('later')}`] });
    expect([(await update(project)).ran, project.read('out')]).toEqual([[], 'b\n']);
    project.write('cmds.in', [make]);
    expect([(await update(project)).ran, project.read('out')]).toEqual([['make'], 'a\n']);
  });

  test('holds if several unordered commands still write that file', async ({ project }) => {
    await finish(project, { 'cmds.in': SORT.with(2, `${SORT[2]}; sort -o plink.log "$fq"`) });
    project.write('a.fq', 'other\n');
    expect((await update(project)).ran).toEqual(['sort_a']);
    expect((await update(project)).ran).toEqual([]);
  });
});

describe.concurrent('an output that was edited by hand', () => {
  test('is kept, and is named', async ({ project }) => {
    await finish(project);
    project.write('a.out', 'mine\n');
    const { ran, stderr } = await update(project);
    expect([ran, project.read('a.out')]).toEqual([['count_a'], 'mine\n']);
    expect(stderr).toMatch(/a\.out.*edited by hand|edited by hand.*a\.out/);
  });

  test.for([
    ['its other output is deleted', 'rm side'],
    ['it is deleted, and another reader must run', 'rm mid; echo 2 > ref'],
  ])('is made again with all that came of it, when %s', async ([, change], { project }) => {
    const steps = ['echo made > mid; echo 1 > side', 'cp mid copy\ncat mid ref > both', 'cp copy last'];
    await finish(project, { ref: '1\n', 'cmds.in': steps.join('\nwait\n') });
    project.write('mid', 'mine\n');
    await update(project);
    expect(project.read('last')).toBe('mine\n');

    await project.exec('bash', ['-c', change]);
    const { output } = await update(project);
    expect(['mid', 'copy', 'last'].map((name) => project.read(name))).toEqual(Array(3).fill('made\n'));
    expect(output).toContain('which loses your edit of mid');
    expect(output).not.toContain('are kept');
    expect((await update(project)).output).toContain('Everything is up to date');
  });
});

describe.concurrent('a dependant runs again', () => {
  test.for([
    ['in that update', ['update', 'cmds.in']],
    ['under resume', ['resume']],
  ])('when a failure that was ignored succeeds %s', async ([, retry], { project }) => {
    project.tool('fetch', '[ -e "$HOME/online" ] && echo data > fetched');
    project.tool('count-fetched', 'cat fetched | wc -l');
    const lines = [
      '#HPC jobname=fetch failure_action=ignore',
      `${note('fetch')}; fetch`,
      '#HPC jobname=summary deps=fetch failure_action=abort_deps',
      `count-fetched > summary; ${note('summary')}`,
    ];
    await finish(project, { 'cmds.in': lines });
    project.write('../online');
    const retried = await succeed(project, ...retry);
    const updated = await update(project);
    expect(project.read('summary')).toBe('1\n');
    expect([...retried.ran, ...updated.ran]).toEqual(['fetch', 'summary']);
  });

  test.for([
    ['a plain run', ['cmds.in']],
    ['update', ['update', 'cmds.in']],
  ])('under skip_existing, when %s has just aligned its lane', async ([, verb], { project }) => {
    writeFiles(project, {
      '1.bam': '1\n',
      merged: '1\n',
      'cmds.in': [
        '#HPC jobname=align',
        '#TASK each=lane in 1 2',
        '#TASK out=$lane.bam',
        `echo "$lane" > "$lane.bam"; ${note('align_$lane')}`,
        '#HPC jobname=merge deps=align',
        '#TASK out=merged',
        `cat *.bam > merged; ${note('merge')}`,
      ],
    });
    const { ran } = await succeed(project, ...verb, '--local', '--skip_existing');
    expect([ran, project.read('merged')]).toEqual([['align_2', 'merge'], '1\n2\n']);
  });
});

describe.concurrent('a file of the run that was cut short', () => {
  const LATE_LIST = [
    '#HPC jobname=split',
    '#TASK out=parts/*.txt',
    'mkdir -p parts; cp a.fq parts/1.txt',
    '#HPC jobname=copy deps=split',
    '#TASK each=part in parts/*.txt',
    'cp "$part" "$part.out"',
  ];

  test('is replaced, if it is the worker', async ({ project }) => {
    await finish(project);
    await bash(project, 'truncate -c -s 1000 logs/latest/engine/*/worker.cjs');
    project.write('a.fq', 'other\n');
    expect((await update(project)).ran).toEqual(['count_a', 'sort_a']);
  });

  test('is named, if it is the notice', async ({ project }) => {
    await finish(project, { 'cmds.in': LATE_LIST });
    await bash(project, 'for plan in logs/latest/plan/*/; do printf \'{"with\' > "$plan/notice.json"; done');
    expect((await project.run('resume')).stderr).toContain('notice.json');
  });
});

describe.concurrent('the outdir', () => {
  const describeFiles = async (project) =>
    (await bash(project, "find logs -printf '%p %s %T@\\n' | sort")).stdout;

  test.for([
    ['an input', { 'a.fq': 'other\n' }],
    ['the sheet', { 'sheet.csv': [...SHEET, 'c,a.fq'] }],
  ])('and TMPDIR are left alone by a dry run after a change of %s', async ([, change], { project }) => {
    await finish(project);
    writeFiles(project, change);
    // A folder's time also tells of what was made in it and removed again.
    project.env.TMPDIR = project.mkdir('../tmp');
    await bash(project, 'touch -d @0 "$TMPDIR"');
    const before = await describeFiles(project);
    expect((await preview(project)).reasons).toHaveLength(2);
    expect(await describeFiles(project)).toBe(before);
    expect(statSync(project.env.TMPDIR).mtimeMs).toBe(0);
  });

  test('gains no plan for a change of an input', async ({ project }) => {
    await finish(project);
    project.write('a.fq', 'other\n');
    expect((await update(project)).ran).toEqual(['count_a', 'sort_a']);
    expect(project.exists('logs/latest/plan/2')).toBe(false);
  });
});
