// A rerun does not meet what its earlier attempts made, and nothing of the user's is moved for that.
import { expect } from 'vitest';
import {
  cutUpdate,
  FAIL,
  filesAside,
  inEachMode,
  preview,
  troubledUpdate,
  update,
  updateWith,
} from '../support/reruns.js';
import { bash, writeFiles } from '../support/updates.js';

const SKIPPING = { 'sort.sh': '[ -e "$2" ] || sort "$1" > "$2"' };

inEachMode('old outputs are set aside', (test) => {
  test('for programs that skip, refuse, append, resume, or read their own output', async ({ project }) => {
    await updateWith(project, {
      ...SKIPPING,
      'train.sh': 'test -e ckpt || cat in > ckpt; cat ckpt > model',
      in: 'old\n',
      'a.txt': 'old\n',
      't/a.tsv': 'old\n',
      'cmds.in': [
        'bash sort.sh in sorted',
        'bash train.sh',
        'gzip -k a.txt',
        'mkdir run && cat in > run/out',
        'sort -o t/all.tsv t/*.tsv',
        'cat in >> expr_log2.txt',
      ],
    });
    await updateWith(project, { in: 'newer\n', 'a.txt': 'newer\n', 't/a.tsv': 'newer\n' });
    const { stdout } = await bash(project, 'cat sorted model run/out t/all.tsv expr_log2.txt; zcat a.txt.gz');
    expect([stdout.split('\n'), filesAside(project)]).toEqual([Array(6).fill('newer'), {}]);
    expect((await preview(project)).reasons).toEqual([]);
  });

  test('when a command is edited or forced', async ({ project }) => {
    const lines = (input) => ['#TASK each=s in a', `bash sort.sh ${input} "$s.out"; date +%N >> "$s.time"`];
    await updateWith(project, { ...SKIPPING, one: '1\n', two: '2\n', 'cmds.in': lines('one') });
    await updateWith(project, { 'cmds.in': lines('two') });
    const before = project.read('a.time');
    await update(project, '--force');
    expect([project.read('a.out'), project.read('a.time')]).toEqual([
      '2\n',
      expect.stringMatching(/^\d+\n$/),
    ]);
    expect(project.read('a.time')).not.toBe(before);
  });

  test("when a row's value has changed, also if the first update did not get that far", async ({
    project,
  }) => {
    const lines = [
      'trouble && cat go',
      'wait',
      '#TASK each=s.csv',
      '[ -e "$s.out" ] || echo "$k" > "$s.out"',
    ];
    await updateWith(project, { go: '1', 's.csv': ['s,k', 'a,1', 'b,1'], 'cmds.in': lines });
    writeFiles(project, { go: '22', 's.csv': ['s,k', 'a,2', 'b,1'] });
    await troubledUpdate(project);
    await update(project);
    expect(project.read('a.out')).toBe('2\n');
  });

  test('for an edited line whose file a later step changes, in a later update', async ({ project }) => {
    const lines = (word) => [
      'trouble && cat go',
      'wait',
      `[ ! -e out ] && echo ${word} > out`,
      'wait',
      'sed -i s/^/-/ out',
    ];
    await updateWith(project, { go: '1', 'cmds.in': lines('old') });
    writeFiles(project, { go: '22', 'cmds.in': lines('new') });
    await troubledUpdate(project);
    await update(project);
    expect(project.read('out')).toBe('-new\n');
  });

  test('and a file that >> created counts like any other output', async ({ project }) => {
    const [make, edit, use] = ['cat in >> mid', 'echo 0 > mid', 'cat mid extra > out'];
    const infile = (...steps) => ({
      'cmds.in': steps.flatMap((text) => [`#HPC jobname=${text.split(' ')[1]}`, text, 'wait']),
    });
    await updateWith(project, { in: '1\n', extra: '', ...infile(make, edit, use) });
    project.remove('mid');
    await updateWith(project, { extra: 'x\n' });
    expect(project.read('out')).toBe('0\nx\n');
    await updateWith(project, infile(make, use));
    await updateWith(project, infile(make, edit, use));
    expect(project.read('out')).toBe('0\nx\n');
  });

  test('with what was made from the chunks that a split no longer gives', async ({ project }) => {
    await updateWith(project, {
      in: '1\n2\n3\n',
      'cmds.in': [
        '#HPC jobname=split',
        '#TASK out=parts/*.txt',
        'mkdir -p parts; split -l 1 --additional-suffix=.txt in parts/',
        '#HPC jobname=work deps=split',
        '#TASK each=part in parts/*.txt',
        'cat "$part" > "$part.out"',
        '#HPC jobname=gather deps=work',
        'cat parts/*.out > all',
      ],
    });
    await updateWith(project, { in: '4\n5\n' });
    expect([project.read('all'), filesAside(project)]).toEqual([
      '4\n5\n',
      { 'parts/ac.txt.old': '3\n', 'parts/ac.txt.out.old': '3\n' },
    ]);
  });

  test('and can be had until the rerun has succeeded', async ({ project }) => {
    const script = 'echo half > out; trouble && cat in > out; if grep -q 1 in; then cp in extra; fi; trouble';
    await updateWith(project, { in: '1\n', 'cmds.in': [script] });
    project.write('in', '22\n');
    expect((await preview(project)).set_aside.map(({ file }) => file).sort()).toEqual(['extra', 'out']);
    const dryRun = await project.run('update', 'cmds.in', '--nosubmit');
    expect([dryRun.stdout + dryRun.stderr, project.read('out')]).toEqual([
      expect.stringMatching(/would be set aside first: .*out/),
      '1\n',
    ]);

    expect((await troubledUpdate(project)).output).toContain('logs/.aside/out.old');
    project.write('in', '333\n');
    await troubledUpdate(project);
    expect(filesAside(project)).toMatchObject({ 'out.old': '1\n', 'extra.old': '1\n' });
    await update(project);
    expect([project.read('out'), project.exists('extra'), filesAside(project)]).toEqual([
      '333\n',
      false,
      { 'extra.old': '1\n' },
    ]);
  });
});

inEachMode('a copy that was set aside', (test) => {
  test("is never dropped if a killed script may have used up the user's file for it", async ({ project }) => {
    const script = '[ ! -e raw ] || { cat raw >> "$2"; rm raw; }; trouble; echo end >> "$2"';
    writeFiles(project, { raw: 'only\n', 'pack.sh': script, 'cmds.in': ['bash pack.sh -o all'] });
    await cutUpdate(project, 'a kill');
    await update(project, '--force');
    // A worker that outlives its command for a moment records the removal, and then the file stays in place.
    expect(filesAside(project)['all.killed'] ?? project.read('all')).toMatch(/^only\n/);
  });
});

inEachMode('a file stays where it is', (test) => {
  test('if it is a log, which is not made again when the line that began it has left', async ({
    project,
  }) => {
    const [first, ...rest] = ['one', 'two', 'three'].map(
      (word) => `#HPC jobname=${word}\necho ${word} >> run.log`,
    );
    await updateWith(project, { 'cmds.in': [first, 'wait', rest[0], 'wait', rest[1]] });
    await updateWith(project, { 'cmds.in': [rest[0], 'wait', rest[1]] }, '--accept');
    await update(project, '--force', 'three');
    expect(project.read('run.log')).toBe('one\ntwo\nthree\nthree\n');
  });

  test("if it is the user's, is the only copy, is shared, or has keep_outputs", async ({ project }) => {
    const files = ['a.fq.gz', 'moved', 'there', 'edited', 'ref.index', 'kept'];
    writeFiles(project, {
      'align.sh': 'test -e ref.index || cp ref ref.index; cat ref.index "$1.in" > "$1.bam"',
      ...Object.fromEntries(
        ['a.fq', 'b.fq', 'there', 'in', 'ref', 'x.in', 'y.in'].map((name) => [name, name]),
      ),
    });
    await updateWith(project, {
      'cmds.in': [
        'trouble && gzip a.fq',
        'trouble && mv b.fq moved',
        'trouble && cat in > there',
        'trouble && cat in > edited',
        '#TASK keep_outputs=1',
        'trouble && cat in > kept',
        'trouble && bash align.sh x && signal indexed',
        'trouble && cat in > other',
        '#HPC jobname=beside deps=',
        'after indexed; trouble && bash align.sh y',
      ],
    });
    project.write('edited', 'by hand');
    const contents = () => files.map((name) => project.read(name));
    const before = contents();
    const { set_aside: moving } = await preview(project, '--force');
    expect(moving.map(({ file }) => file).sort()).toEqual(['other', 'x.bam', 'y.bam']);
    project.write(FAIL);
    await project.run('update', 'cmds.in', '--wait', '--force', 'job');
    expect(contents()).toEqual(before);
  });

  test('and a row that is added to a common table again is not vouched for', async ({ project }) => {
    const lines = ['#TASK each=s in a b', 'cat "$s" >> table; echo done >> run.log'];
    await updateWith(project, { a: '1\n', b: '2\n', 'cmds.in': lines });
    expect((await updateWith(project, { a: '33\n' })).output).toContain('its old output table');
    project.remove('table');
    expect((await update(project, '--force')).output).not.toContain('old output');
    expect(project.read('run.log')).toBe('done\n'.repeat(5));
  });

  test('if its command has rewritten an input, of which it may be the only copy', async ({ project }) => {
    const lines = [
      '[ -e data.orig ] || cp data data.orig; sed s/a/aa/ data.orig > data',
      'cat inbox >> archive; : > inbox',
    ];
    await updateWith(project, { data: 'a\n', inbox: '1\n', 'cmds.in': lines });
    await updateWith(project, { inbox: '2\n' }, '--force');
    expect([project.read('data.orig'), project.read('archive')]).toEqual(['a\n', '1\n2\n']);
  });

  test('if it was edited by hand, and a rerun that skips it says so', async ({ project }) => {
    await updateWith(project, { ...SKIPPING, in: '1\n', 'cmds.in': ['bash sort.sh in out'] });
    const { output } = await updateWith(project, { in: '22\n', out: 'by hand' });
    expect([project.read('out'), output]).toEqual(['by hand', expect.stringContaining('its old output out')]);
  });

  test('if the user has made it after a kill', async ({ project }) => {
    project.write('cmds.in', ['trouble; echo row >> table']);
    await cutUpdate(project, 'a kill');
    // A killed attempt may have lived for one more heartbeat.
    await bash(project, 'echo mine > table; touch -d "1 minute" table');
    await update(project);
    await update(project, '--force');
    expect(project.read('table')).toMatch(/^mine/);
  });

  test('if the user made it during an attempt that named it, and did not touch it', async ({ project }) => {
    project.write('cmds.in', ['signal begun; after made; : mine']);
    const running = update(project);
    await project.until(() => project.exists('../.cache/begun'));
    writeFiles(project, { mine: '1\n', '../.cache/made': '' });
    await running;
    expect((await preview(project, '--force')).set_aside ?? []).toEqual([]);
  });

  test('if the user has made it between two kills', async ({ project }) => {
    project.write('cmds.in', ['[ -e table ] && echo first >> table; trouble; echo row >> table']);
    await cutUpdate(project, 'a kill');
    await bash(project, 'echo mine > table; touch -d "1 minute" table');
    await cutUpdate(project, 'a kill');
    await update(project, '--force');
    expect(project.read('table')).toMatch(/^mine/);
  });

  test('if it was there before a killed attempt, though a declared glob matches it', async ({ project }) => {
    const lines = ['#TASK out=res/*.txt', 'echo new > res/made.txt; touch res/notes.txt; trouble'];
    writeFiles(project, { 'res/notes.txt': 'mine\n', 'cmds.in': lines });
    await cutUpdate(project, 'a kill');
    expect((await preview(project, '--force')).set_aside).toEqual([{ id: 1, file: 'res/made.txt' }]);
  });

  test('if a killed attempt has removed its input', async ({ project }) => {
    writeFiles(project, { raw: 'only', 'cmds.in': ['cat raw > packed && rm raw && trouble'] });
    await cutUpdate(project, 'a kill');
    expect((await preview(project, '--force')).set_aside ?? []).toEqual([]);
  });

  test('and a success that only skipped it is not vouched for', async ({ project }) => {
    const lines = ['bash sort.sh in out'];
    await updateWith(project, { 'sort.sh': 'sort "$1" > "$2"', in: '1\n', out: 'mine', 'cmds.in': lines });
    await updateWith(project, { ...SKIPPING, in: '22\n' });
    const { output } = await update(project);
    expect([project.read('out'), output]).toEqual([
      '1\n',
      expect.stringMatching(/could not be set aside.*: out\..*as far as can be seen/s),
    ]);
  });
});
