// Commands that share a file, and that the infile leaves in no order.
import { expect } from 'vitest';
import {
  FAIL,
  failingUpdate,
  inEachMode,
  lastLines,
  preview,
  update,
  updateWith,
} from '../support/reruns.js';
import { note, writeFiles } from '../support/updates.js';

const beside = (name) => `#HPC jobname=${name} deps=`;

inEachMode('a command with forgotten deps', (test) => {
  test('runs again when the step whose deleted file it read has left the infile', async ({ project }) => {
    const [make, overwrite] = [
      [beside('make'), 'echo 1 > mid'],
      ['wait', beside('over'), 'echo 2 > mid', 'wait'],
    ];
    const use = [beside('use'), 'cat mid > end'];
    await updateWith(project, { 'cmds.in': [...make, ...overwrite, ...use] });
    project.remove('mid');
    await updateWith(project, {
      'cmds.in': [...make, '#HPC jobname=also deps=make', 'cat mid > copy', ...use],
    });
    expect(project.read('end')).toBe('1\n');
  });

  test("is not one whose script has a glob for its own sample's files", async ({ project }) => {
    const { ran } = await updateWith(project, {
      'merge.sh': 'cat lanes/"$1".L*.bam > "$1.all"',
      'lanes/.keep': '',
      'cmds.in': [
        ...['#HPC jobname=align commands_per_node=1', '#TASK each=s in a b'],
        `[ "$s" = a ] || after merged; echo "$s" > "lanes/$s.L1.bam"`,
        ...['#HPC jobname=merge deps=align', '#TASK each=s in a b'],
        `bash merge.sh "$s"; signal merged; ${note('$s')}`,
      ],
    });
    expect(ran).toEqual(['a', 'b']);
  });

  test('runs again in the same run if it read too early, and waits from then on', async ({ project }) => {
    const { ran, output } = await updateWith(project, {
      in: '1\n',
      'use.sh': 'cat mid > end || true',
      'cmds.in': [
        `after read; cat in > mid; ${note('make')}`,
        beside('use'),
        `bash use.sh; signal read; ${note('use')}`,
        '#HPC jobname=last deps=use',
        'cat end > last',
      ],
    });
    expect([ran, project.read('last')]).toEqual([['make', 'use', 'use'], '1\n']);
    expect(output).not.toContain('as far as can be seen');

    const second = await updateWith(project, { in: '22\n' });
    expect([second.ran, project.read('last')]).toEqual([['make', 'use'], '22\n']);
    expect((await preview(project)).reasons).toEqual([]);
  });

  test('runs again when an ignored failure has made the file at last', async ({ project }) => {
    const lines = [
      '#HPC failure_action=ignore',
      'trouble && echo 1 > mid',
      beside('use'),
      'cat mid > end || true',
    ];
    writeFiles(project, { [FAIL]: '', 'cmds.in': lines });
    await update(project);
    project.remove(FAIL);
    await update(project);
    expect(project.read('end')).toBe('1\n');
  });

  test('runs again if it failed for lack of the file', async ({ project }) => {
    await updateWith(project, {
      'cmds.in': ['after read; echo 1 > mid', beside('use'), `cat mid > end; s=$?; signal read; exit $s`],
    });
    expect(project.read('end')).toBe('1\n');
  });

  test('fails, naming the file, if it reads too early a second time', async ({ project }) => {
    // The second attempt reads another file, which a command beside it makes again just then.
    const use = 'if signalled once; then cat two > end; signal twice; else cat one > end; fi; signal once';
    const second = 'if signalled ran; then after twice; cat one > two; else cat one; signal ran; fi; true';
    writeFiles(project, {
      'use.sh': use,
      'second.sh': second,
      'cmds.in': [
        'after once; after ran; echo 1 > one',
        beside('second'),
        'bash second.sh',
        beside('use'),
        'bash use.sh',
      ],
    });
    expect((await failingUpdate(project)).output).toMatch(/line 5 read two before line 3 had written it/);
    expect(await project.states()).toEqual(['succeeded', 'succeeded', 'failed:race']);
    await update(project);
    expect(project.read('end')).toBe('1\n');
  });
});

inEachMode('the last lines name both commands and the file', (test) => {
  test.for(['t/b', 't/*'])('if the writer of %s comes later in the infile', async (word, { project }) => {
    const lines = [`cat ${word} > copy; signal read`, beside('later'), 'after read; echo 2 > t/b'];
    const files = { [word.replace('*', 'a')]: '1\n', 'cmds.in': lines };
    expect(lastLines(await updateWith(project, files))).toContain('line 1 uses t/b, which line 3 changes');
  });

  test('if two commands write one file, unless that is a log', async ({ project }) => {
    const lines = ['echo 1 > both; echo 1 > log', 'echo 2 > both; echo 2 > log', 'wait', 'cat both > end'];
    const first = await updateWith(project, { 'cmds.in': lines });
    for (const { output } of [first, await update(project)]) {
      expect(output).toContain('line 1 and line 2 both write both');
      expect(output).not.toContain('write log');
    }
    expect((await preview(project)).unknown).toMatchObject([{ cause: 'unordered', file: 'both' }]);
  });
});
