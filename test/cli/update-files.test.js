// Changes that are easy to miss, and those that `update` cannot vouch for. More are in update-words.test.js.
import { describe, expect } from 'vitest';
import { attempt, bash, note, preview, test, update, writeFiles } from '../support/updates.js';

const AS_FAR_AS_SEEN = 'Up to date, as far as can be seen';
const ALL_UP_TO_DATE = 'Everything is up to date';

describe.concurrent('without the observer, a named folder', () => {
  test('is vouched for up to 1,000 files, and is unknown beyond', async ({ project }) => {
    await bash(project, 'mkdir few many; touch few/{1..1000} many/{1..1001}');
    project.write('cmds.in', [`ls few > 1.txt; ${note('few')}`, `ls many > 2.txt; ${note('many')}`]);
    await update(project, '--noobserve');
    expect((await preview(project)).unknown.filter(({ cause }) => cause !== 'unobserved')).toEqual([
      {
        id: 2,
        cause: 'too_many_files',
        file: expect.stringMatching(/^many\/?$/),
        message: expect.stringContaining('many'),
      },
    ]);
    const { ran, output } = await update(project);
    expect([ran, output]).toEqual([[], expect.stringContaining(AS_FAR_AS_SEEN)]);
    expect(output).not.toContain(ALL_UP_TO_DATE);
  });
});

describe.concurrent('a file that is made again', () => {
  test('gets its appended lines back', async ({ project }) => {
    const lines = (word) => [
      'echo header > all',
      'wait',
      'echo row >> all',
      'wait',
      `cat all > plot; : ${word}`,
    ];
    project.write('cmds.in', lines(1));
    await update(project);
    project.remove('all');
    project.write('cmds.in', lines(2));
    await update(project);
    expect(project.read('plot')).toBe('header\nrow\n');
  });

  test('does not bring back another that a later step had removed', async ({ project }) => {
    writeFiles(project, {
      in: '1\n',
      ref: 'old\n',
      'cmds.in': ['mkdir -p d; cp in d/y; cp in x', 'wait', 'gzip -f d/y', 'wait', 'zcat -f x d/* ref > all'],
    });
    await update(project);
    await bash(project, 'rm x; echo newer > ref');
    await update(project);
    expect([project.read('all'), project.exists('d/y')]).toEqual(['1\n1\nnewer\n', false]);
  });
});

describe.concurrent('update', () => {
  test('undoes an edit in place that resume has made twice', async ({ project }) => {
    writeFiles(project, { in: 'a\n', 'cmds.in': ['cp in w', 'wait', 'sed -i s/a/aa/ w && cat ref > r'] });
    await attempt(project, 'update', 'cmds.in', '--local');
    project.write('ref');
    await attempt(project, 'resume');
    await update(project);
    expect([project.read('w'), (await preview(project)).reasons]).toEqual(['aa\n', []]);
  });

  test.for([
    ['lost_append', ['echo 1 >> table'], 'rm table'],
    ['leftover_input', ['echo 1 > old', 'wait', 'cat old > end'], 'sed -i 1,2d cmds.in'],
    ['gone_input', ['cat in > end'], 'rm in'],
  ])(
    'cannot vouch for a result after a %s, until that is accepted',
    async ([cause, lines, change], { project }) => {
      writeFiles(project, { in: '1\n', 'cmds.in': lines });
      await update(project);
      await bash(project, change);
      await update(project);
      expect((await preview(project)).unknown).toMatchObject([{ cause }]);
      await update(project, '--accept');
      expect((await update(project)).output).toContain(ALL_UP_TO_DATE);
    },
  );
});

describe.concurrent('a declared file', () => {
  test('is expanded as a word of the command is', async ({ project }) => {
    project.write('cmds.in', [
      '#TASK each=x in a.fq',
      '#TASK out=${x/fq/bam}',
      `touch "\${x/fq/bam}"; ${note('align')}`,
    ]);
    expect([(await update(project)).ran, project.exists('a.bam')]).toEqual([['align'], true]);
  });
});

describe.concurrent('a file that setup sources', () => {
  test('is an input of the commands with that setup', async ({ project }) => {
    writeFiles(project, {
      'vars.sh': 'export MODE=old',
      'cmds.in': ['#HPC setup=source vars.sh', 'printenv MODE > out'],
    });
    await update(project);
    project.write('vars.sh', 'export MODE=newer');
    await update(project);
    expect(project.read('out')).toBe('newer\n');
  });
});

describe.concurrent('the commands of a late list', () => {
  test.for(['txt', 'log'])(
    'run again when their producer changes a .%s file that they read unnamed',
    async (suffix, { project }) => {
      project.tool('label', `cat header.${suffix} "$1"`);
      writeFiles(project, {
        [`source.${suffix}`]: 'old\n',
        'cmds.in': [
          '#HPC jobname=split',
          '#TASK out=parts/*.part',
          `mkdir -p parts; echo 1 > parts/1.part; cp source.${suffix} header.${suffix}`,
          '#HPC jobname=label deps=split',
          '#TASK each=part in parts/*.part',
          'label "$part" > labelled',
        ],
      });
      await update(project);
      project.write(`source.${suffix}`, 'newer\n');
      await update(project);
      expect(project.read('labelled')).toBe('newer\n1\n');
    },
  );

  test('have not left the infile while their list waits to be read again', async ({ project }) => {
    const lines = [
      '#HPC jobname=split',
      '#TASK out=parts/*.part',
      'mkdir -p parts; grep . source > parts/1.part',
      '#HPC jobname=copy deps=split',
      '#TASK each=part in parts/*.part',
      'cp "$part" "$part.out"',
      '#HPC jobname=gather deps=copy',
      'cat parts/*.out > all',
    ];
    writeFiles(project, { source: 'old\n', 'cmds.in': lines });
    await update(project);
    project.write('source', '');
    expect((await project.run('update', 'cmds.in', '--local')).exitCode).toBe(1);
    project.write('source', 'newer\n');
    expect((await update(project)).output).not.toContain('parts/1.part.out');
    expect(project.read('all')).toBe('newer\n');
  });
});

describe.concurrent('where the times of files are whole seconds', () => {
  /** Writes `file` early in a second, and then runs the lines, which are quick enough to end in that second. */
  function runInOneSecond(project, lines) {
    project.copy('test/support/whole-seconds.cjs', '../whole-seconds.cjs');
    project.env.NODE_OPTIONS = `--require ${project.home}/whole-seconds.cjs`;
    // These tools stand for the user, since no word of a command tells that they write the file.
    project.tool(
      'write-early',
      'until [[ $EPOCHREALTIME = *.[12]????? ]]; do sleep 0.05; done; echo 1 > file',
    );
    project.tool('write-again', 'echo 2 > file');
    project.write('cmds.in', ['write-early', 'wait', ...lines]);
    return update(project, '--noobserve');
  }

  test('a rewrite in the second of the last look is seen', async ({ project }) => {
    await runInOneSecond(project, ['cat file > out', 'wait', 'write-again']);
    await update(project);
    expect(project.read('out')).toBe('2\n');
  });

  test.for([
    ['other', 2],
    ['the same', 1],
  ])('a short command may write its output again with %s content', async ([, content], { project }) => {
    const { ran } = await runInOneSecond(project, [
      '#TASK out=file',
      `echo ${content} > file; ${note('short')}`,
    ]);
    expect(ran).toEqual(['short']);
  });
});

describe.concurrent("a variable of the user's shell", () => {
  async function finishWithData(project) {
    writeFiles(project, {
      'first/a': '1\n',
      'second/a': '2\n',
      'cmds.in': [`${note('copy')}; cat "$DATA/a" > out`],
    });
    project.env.DATA = 'first';
    await update(project);
  }

  test('reruns a command for which it now names other files', async ({ project }) => {
    await finishWithData(project);
    project.env.DATA = 'second';
    expect([(await update(project)).ran, project.read('out')]).toEqual([['copy'], '2\n']);
  });

  test.for([
    ['is up to date', {}],
    ['must run again', { 'first/a': 'other\n' }],
  ])('is an error if it is now unset, and its command %s', async ([, change], { project }) => {
    await finishWithData(project);
    writeFiles(project, change);
    delete project.env.DATA;
    expect(await attempt(project, 'update', 'cmds.in')).toMatchObject({
      exitCode: 2,
      ran: [],
      stderr: expect.stringContaining('DATA'),
    });
  });

  test.for([
    ['was unset', 'cat "${REF:-first}/a"', {}],
    ['ends in PATH', 'cat "$REF_PATH/a"', { REF_PATH: 'first' }],
    ['is passed under its own name', 'env REF=$REF cat "$REF/a"', { REF: 'first' }],
  ])('is followed if it %s', async ([, text, before], { project }) => {
    writeFiles(project, { 'first/a': '1\n', 'second/a': '2\n', 'cmds.in': [`${text} > out`] });
    Object.assign(project.env, before);
    await update(project);
    Object.assign(project.env, { REF: 'second', REF_PATH: 'second' });
    await update(project);
    expect(project.read('out')).toBe('2\n');
  });

  test('that names no other files is said to differ, and is not stored', async ({ project }) => {
    project.write('cmds.in', [`cksum <<< "$TOKEN" > out; ${note('fetch')}`]);
    project.env.TOKEN = 'hush-one';
    await update(project);
    expect((await update(project)).output).toContain(ALL_UP_TO_DATE);

    project.env.TOKEN = 'hush-two';
    expect((await preview(project)).unknown).toMatchObject([
      { id: 1, cause: 'variable', message: expect.stringContaining('TOKEN') },
    ]);
    const { ran, output } = await update(project);
    expect([ran, output]).toEqual([[], expect.stringContaining('TOKEN')]);
    expect(output).toContain(AS_FAR_AS_SEEN);
    expect(output).not.toContain(ALL_UP_TO_DATE);
    expect(await project.exec('grep', ['-r', 'hush-', 'logs'])).toMatchObject({ exitCode: 1, stdout: '' });
  });

  test('is not stored when it is given as an argument, which might be a file', async ({ project }) => {
    project.tool('fetch', 'true');
    project.write('cmds.in', ['fetch --token "$TOKEN"']);
    project.env.TOKEN = 'hush-one';
    await update(project);
    expect(await project.exec('grep', ['-r', 'hush-', 'logs'])).toMatchObject({ exitCode: 1, stdout: '' });
  });
});

describe.concurrent("the project's own folder", () => {
  test('is where cd "$SLURM_SUBMIT_DIR" leads', async ({ project }) => {
    project.env.SLURM_SUBMIT_DIR = project.dir;
    writeFiles(project, { a: '1\n', 'cmds.in': ['cd "$SLURM_SUBMIT_DIR" && cat a > out'] });
    await update(project);
    project.write('a', 'other\n');
    await update(project);
    expect(project.read('out')).toBe('other\n');
  });

  test('is what "$PWD" means in a copy of the project', async ({ project }) => {
    writeFiles(project, { a: '1\n', 'cmds.in': [`cat "$PWD/a" > out; ${note('copy')}`] });
    await update(project);
    await bash(project, 'cp -a . ../copy; echo original > a');
    project.dir = `${project.home}/copy`;
    expect((await update(project)).ran).toEqual([]);
    project.write('a', 'copied\n');
    expect([(await update(project)).ran, project.read('out')]).toEqual([['copy'], 'copied\n']);
  });
});

describe.concurrent('the --configfile', () => {
  test.for([
    ['is not given again', []],
    ['is given again', ['--configfile', 'site.yml']],
  ])('is read again by an update to which it %s', async ([, flags], { project }) => {
    writeFiles(project, { 'site.yml': 'env: { MODE: old }', 'cmds.in': ['echo "$MODE" > out'] });
    await update(project, '--configfile', 'site.yml');
    project.write('site.yml', 'env: { MODE: new }');
    await update(project, ...flags);
    expect(project.read('out')).toBe('new\n');
  });
});
