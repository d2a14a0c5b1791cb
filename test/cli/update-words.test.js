// Which files the words of a command stand for. Each case is a small pipeline in a folder of its own. They share one
// run, which is changed and updated once.
import { beforeAll, describe, expect, test } from 'vitest';
import { attempt, bash, note, preview, update, withNotes } from '../support/updates.js';
import { Workspace } from '../support/workspace.js';

const step = (name, text, ...directives) => ({ name, text, directives });

/**
 * A case starts with the files `in` and `data/old`, and what `before` makes. Its `steps` are run. Then they become
 * `edited`, and `change` is run. After that just the steps `reruns` must run, the first for the `cause` if one is given,
 * and `check` must hold.
 */
const FOLDERS = {
  'a new file in a named folder': {
    steps: [step('pack', 'tar cf x.tar data')],
    change: 'echo 2 > data/new',
    reruns: ['pack'],
    cause: 'new_match',
    check: 'tar tf x.tar | grep new',
  },
  'a changed file deep in a named folder': {
    before: 'mkdir -p data/x/y; echo 1 > data/x/y/deep',
    steps: [step('pack', 'tar cf x.tar data')],
    change: 'echo 22 > data/x/y/deep',
    reruns: ['pack'],
    cause: 'input',
  },
  'a file that has left a named folder': {
    steps: [step('pack', 'tar cf x.tar data/')],
    change: 'rm data/old',
    reruns: ['pack'],
  },
  'a new file in a declared folder': {
    steps: [step('read', 'true', '#TASK in=data')],
    change: 'echo 2 > data/new',
    reruns: ['read'],
    cause: 'new_match',
  },
  'a changed file in a declared folder': {
    steps: [step('read', 'true', '#TASK in=data')],
    change: 'echo 22 > data/old',
    reruns: ['read'],
    cause: 'input',
  },
  'a changed file three levels under data/**': {
    before: 'mkdir -p data/x/y; echo 1 > data/x/y/deep',
    steps: [step('read', 'true', '#TASK in=data/**')],
    change: 'echo 22 > data/x/y/deep',
    reruns: ['read'],
  },
  'a declared output folder that was deleted': {
    steps: [step('make', 'mkdir -p result; tar cf - in | tar xf - -C result', '#TASK out=result')],
    change: 'rm -r result',
    reruns: ['make'],
    check: 'test -s result/in',
  },
  'a result deleted from a folder that an earlier step had removed': {
    before: 'mkdir result; touch result/x',
    steps: [
      step('clear', 'rm -rf result'),
      step('make', 'mkdir -p result; cp in result/x', '#HPC deps=clear'),
    ],
    change: 'rm result/x',
    reruns: ['make'],
    check: 'test -s result/x',
  },
  'not a new file in a folder that the command only writes into': {
    steps: [step('make', 'mkdir -p result; cp in result')],
    change: 'echo 2 > result/notes',
    reruns: [],
  },
  'not the outdir': { steps: [step('list', 'ls ../logs > listing')], reruns: [] },
};

/** `tool` opens no file, so only its words can tell that `file` matters. */
const naming = (words, file) => ({
  before: `echo 1 | tee a.fq ${file}`,
  steps: [step('use', `tool ${words}`)],
  change: `echo 22 > ${file}`,
  reruns: ['use'],
  cause: 'input',
});

const NAMES = {
  'a file in a list with commas': naming('-U a.fq,b.fq', 'b.fq'),
  'a file between colons': naming('ILLUMINACLIP:ad.fa:2:30', 'ad.fa'),
  'a file joined to a short option': naming('-cmodel.pt', 'model.pt'),
  'a file after +name=': naming('+cfg=c.yml', 'c.yml'),
  'a file after @': naming('@list.txt', 'list.txt'),
  'a file whose name a word starts': { ...naming('--bfile geno', 'geno.bed'), isGuess: true },
  'a name that was absent and appears': {
    steps: [step('use', 'cat in extra > out || true')],
    change: 'echo 2 > extra',
    reruns: ['use'],
    cause: 'new_match',
    check: 'grep 2 out',
  },
  'a new match of a glob that is only printed': {
    before: 'touch 1.bam',
    steps: [step('list', "printf '%s\\n' *.bam > list")],
    change: 'touch 2.bam',
    reruns: ['list'],
    cause: 'new_match',
    check: 'grep 2.bam list',
  },
};

const appendedTo = (...directives) => ({
  steps: [
    { ...step('append', 'echo last >> in'), mayRerun: true },
    step('use', 'head -1 in > out', '#HPC deps=append', ...directives),
  ],
  change: 'sed -i 1s/1/22/ in',
  reruns: ['use'],
  check: 'grep 22 out',
});

const EQUAL_STAMPS = 'echo 1 > one; echo 2 > two; touch -d 2020-01-01 one two';

const HIDDEN_CHANGES = {
  'a change of a file that another command appends to': appendedTo(),
  'a change of a declared file that another command appends to': appendedTo('#TASK in=in'),
  'a link that points at another file of the same size and time': {
    before: `${EQUAL_STAMPS}; ln -s one link`,
    steps: [step('use', 'cat link > out')],
    change: 'ln -sf two link',
    reruns: ['use'],
    check: 'grep 2 out',
  },
  'two files of the same size and time that change places': {
    before: EQUAL_STAMPS,
    steps: [step('use', 'cat one > out')],
    change: 'mv one spare; mv two one; mv spare two',
    reruns: ['use'],
    check: 'grep 2 out',
  },
};

const rewritten = (text, reruns) => {
  const use = step('use', 'cat mid > end', '#HPC deps=make');
  return { steps: [step('make', 'echo "a b" > mid'), use], edited: [step('make', text), use], reruns };
};

const SPACING = {
  'not a trailing space': rewritten('echo "a b" > mid ', []),
  'not an indent': { ...rewritten('echo "a b" > mid', []), indent: '  ' },
  'not a line break': rewritten('echo "a b" \\\n  > mid', []),
  'a space between quotes': rewritten('echo "a  b" > mid', ['make', 'use']),
};

const cases = Object.entries({ ...FOLDERS, ...NAMES, ...HIDDEN_CHANGES, ...SPACING }).map(
  ([title, each], at) => ({ title, dir: `case${at}`, ...each }),
);

function linesOf(dir, steps, indent = '') {
  return steps.flatMap(({ name, text, directives, mayRerun }) => [
    `#HPC jobname=${dir}_${name} cwd=${dir}`,
    ...directives.map((line) => line.replace('deps=', `deps=${dir}_`)),
    mayRerun ? text : `${indent}${note(`${dir}_${name}`)}; ${text}`,
  ]);
}

describe.for([
  ['observed', '--observe'],
  ['by names alone', '--noobserve'],
])('update sees, %s,', ([, flag]) => {
  const ws = withNotes(new Workspace());
  const inEach = (script) => bash(ws, cases.map((each) => `(cd ${each.dir}; ${script(each)})`).join('\n'));
  let reasons, afterChange, afterNoChange;

  beforeAll(async () => {
    ws.tool('tool', 'true');
    for (const { dir } of cases) for (const name of ['in', 'data/old']) ws.write(`${dir}/${name}`, '1\n');
    await inEach(({ before = ':' }) => before);
    ws.write(
      'cmds.in',
      cases.flatMap(({ dir, steps }) => linesOf(dir, steps)),
    );
    await update(ws, flag);
    await inEach(({ change = ':' }) => change);
    ws.write(
      'cmds.in',
      cases.flatMap(({ dir, steps, edited = steps, indent }) => linesOf(dir, edited, indent)),
    );
    ({ reasons } = await preview(ws));
    afterChange = await attempt(ws, 'update', 'cmds.in');
    afterNoChange = await attempt(ws, 'update', 'cmds.in');
  });

  const possible = cases.filter(({ isGuess }) => !isGuess || flag === '--noobserve');
  test.for(possible.map((each) => [each.title, each]))(
    '%s',
    async ([, { dir, reruns, cause, check = ':' }]) => {
      const ran = afterChange.ran.filter((name) => name.startsWith(`${dir}_`));
      expect(ran).toEqual(reruns.map((name) => `${dir}_${name}`));
      if (cause) expect(reasons.find(({ command }) => command.includes(ran[0]))).toMatchObject({ cause });
      expect((await ws.exec('bash', ['-c', `cd ${dir}; ${check}`])).exitCode, check).toBe(0);
    },
  );

  test('nothing more the second time', () => {
    expect([afterChange.exitCode, afterNoChange.exitCode, afterNoChange.ran]).toEqual([0, 0, []]);
  });
});
