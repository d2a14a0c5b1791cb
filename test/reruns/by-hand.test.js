// Work that was done without slurmrunner is taken as done, on the user's word.
import { expect } from 'vitest';
import {
  failingUpdate,
  inEachMode,
  lastLines,
  preview,
  troubledUpdate,
  update,
  updateWith,
} from '../support/reruns.js';
import { note, writeFiles } from '../support/updates.js';

const PROJECT = {
  'a.fq': 'a\n',
  'b.fq': 'b\n',
  'cmds.in': [
    '#HPC jobname=align',
    '#TASK each=s in a b',
    `trouble && cat "$s.fq" > "$s.bam" && ${note('$s')}`,
    '#HPC jobname=merge deps=align',
    `cat *.bam > all; ${note('merge')}`,
  ],
};

inEachMode('--accept', (test) => {
  test('takes a part as done on a first run, and later changes are seen', async ({ project }) => {
    const files = { ...PROJECT, 'a.bam': 'by hand\n' };
    const { ran, output } = await updateWith(
      project,
      files,
      '--accept',
      '--where',
      's=a',
      '--until',
      'align',
    );
    expect([ran, output]).toEqual([
      [],
      expect.stringContaining('Taken as done, on your word: 1 command of align'),
    ]);
    const rest = await update(project);
    expect([rest.ran, project.read('all')]).toEqual([['b', 'merge'], 'by hand\nb\n']);
    expect(lastLines(rest)).toMatch(/taken as done, so its files were judged by their names\.$/);

    expect((await project.status()).commands.map(({ accepted }) => accepted)).toEqual([
      true,
      undefined,
      undefined,
    ]);
    expect((await project.run('status')).stdout).toContain('(1 accepted)');
    await project.run('report', '--output', '../table.tsv');
    expect(project.read('../table.tsv')).toContain('accepted');

    expect((await update(project)).output).toContain(
      'as far as can be seen: 1 command of align was taken as done, so its files were judged by their names',
    );
    expect((await updateWith(project, { 'a.fq': 'other\n' })).ran).toEqual(['a', 'merge']);
  });

  test('leaves the file in place, and a rerun that fails over it says so', async ({ project }) => {
    const files = { in: '1\n', out: 'mine\n', 'cmds.in': ['[ ! -e out ] && cat in > out'] };
    await updateWith(project, files, '--accept', '--id', 1);
    project.write('in', '22\n');
    expect((await failingUpdate(project)).output).toContain('it met its old output out, which is not ours');
    expect(project.read('out')).toBe('mine\n');
  });

  test('does not vouch for a rerun that skips an output which only its script names', async ({ project }) => {
    const files = {
      in: '1\n',
      out: '1\n',
      'tool.sh': '[ -e out ] || cat "$1" > out',
      'cmds.in': ['bash tool.sh in'],
    };
    await updateWith(project, files, '--accept', '--id', 1);
    expect((await updateWith(project, { in: '22\n' })).output).toContain('out, which may be its old output');
    expect((await preview(project)).unknown).toMatchObject([{ cause: 'possible_output', file: 'out' }]);
  });

  test('is the reason given when an edit of the command refuses to run', async ({ project }) => {
    const lines = ['#TASK each=s.csv', 'bash tool.sh "$k"'];
    const files = {
      's.csv': ['s,k', 'a,1'],
      out: '',
      'tool.sh': 'set -C; echo "$1" > out',
      'cmds.in': lines,
    };
    await updateWith(project, files, '--accept', '--id', 1);
    project.write('s.csv', ['s,k', 'a,2']);
    const told = 'it was taken as done before, so its old outputs are still in place';
    expect((await failingUpdate(project)).output).toContain(told);
    expect((await failingUpdate(project)).output).toContain(told);
  });

  test('takes a failure that was mended by hand', async ({ project }) => {
    writeFiles(project, PROJECT);
    await troubledUpdate(project);
    await updateWith(project, { 'a.bam': '1\n', 'b.bam': '2\n' }, '--accept', '--until', 'align');
    expect([(await update(project)).ran, project.read('all')]).toEqual([['merge'], '1\n2\n']);
  });

  test('refuses a command whose output is missing, and says what it needs on a first run', async ({
    project,
  }) => {
    writeFiles(project, { ...PROJECT, 'a.bam': '' });
    const refused = await failingUpdate(project, '--accept', '--until', 'align');
    expect(refused.stderr).toMatch(/cmds.in:3.*because b\.bam is missing/s);
    const bare = await failingUpdate(project, '--accept');
    expect([bare.stderr, bare.ran]).toEqual([expect.stringMatching(/--until.*--where.*--id/), []]);
    expect(project.exists('logs/latest')).toBe(false);
  });

  test('takes the commands of a late list, after the step that makes it', async ({ project }) => {
    const lines = [
      ...[
        '#HPC jobname=split',
        '#TASK out=*.part',
        `split -l 1 --additional-suffix=.part in; ${note('split')}`,
      ],
      ...['#HPC jobname=work deps=split', '#TASK each=p in *.part', `cat "$p" > "$p.out"; ${note('work')}`],
      ...['#HPC jobname=gather deps=work', `cat *.out > all; ${note('gather')}`],
    ];
    const files = { in: '1\n', 'xaa.part': '1\n', 'xaa.part.out': 'by hand\n', 'cmds.in': lines };
    writeFiles(project, files);
    expect((await failingUpdate(project, '--accept', '--until', 'work')).stderr).toContain(
      'Accept that step first',
    );
    expect((await update(project, '--accept', '--until', 'split')).ran).toEqual([]);
    expect((await update(project, '--accept', '--until', 'work')).ran).toEqual([]);
    expect([(await update(project)).ran, project.read('all')]).toEqual([['gather'], 'by hand\n']);
  });
});

inEachMode('--nosubmit', (test) => {
  test('shows what skip_existing would skip', async ({ project }) => {
    const lines = ['#HPC skip_existing=1', '#TASK each=s in a b', '#TASK out=$s.out', 'touch "$s.out"'];
    writeFiles(project, { 'a.out': '', 'cmds.in': lines });
    for (const verb of [[], ['update']]) {
      const { stdout, stderr } = await project.run(...verb, 'cmds.in', ...project.flags, '--nosubmit');
      expect(stdout + stderr).toMatch(/skip.*\b1\b|\b1\b.*skip/);
    }
    expect((await preview(project)).skipped).toEqual([1]);
  });
});
