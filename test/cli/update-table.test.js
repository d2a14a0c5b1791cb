// Each row of the manual's table is a small pipeline in a folder of its own. They share one run, which is changed
// and updated once.
import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { machine, PROJECT, Workspace } from '../support/workspace.js';

const step = (name, text, ...directives) => ({ name, text, directives });
const make = step('make', 'cat in > mid');
const use = step('use', 'cat mid > end', '#HPC deps=make');
const rows = step('row', 'echo "$n" > "$s.out"', '#TASK each=sheet.csv');
const gather = step('gather', 'cat ./*.out > all', '#HPC deps=row');
const SHEET = 'printf "s,n\\na,1\\nb,2\\n" > sheet.csv';

/** `steps` become `edited` and `change` is run, after which the commands `reruns` must run, and `check` must hold. */
const CASES = {
  'Change an input': { change: 'echo 2 > in', reruns: 'make use', check: 'grep -q 2 end' },
  'Edit a script, a module that it imports, or its config': {
    before: 'echo "cat in" > s.sh',
    steps: [step('make', 'bash s.sh > mid'), use],
    change: 'echo "echo new" > s.sh',
    reruns: 'make use',
    check: 'grep -q new end',
  },
  'Edit a command': { edited: [step('make', 'tac in > mid'), use], reruns: 'make use' },
  'Change a variable': {
    steps: [step('make', 'echo "$WORD" > mid', 'WORD=old'), use, step('other', 'true')],
    edited: [step('make', 'echo "$WORD" > mid', 'WORD=new'), use, step('other', 'true')],
    reruns: 'make use',
    check: 'grep -q new end',
  },
  'Change a cell of the sheet': {
    before: SHEET,
    steps: [rows, gather],
    change: 'sed -i s/2/3/ sheet.csv',
    reruns: 'gather rowb',
  },
  'Change `env`, `module`, `conda_env`, `setup`, `container`, `pipefail`, `ntasks` or the declared files': {
    steps: [make, use, step('piped', 'true'), step('ranked', ':'), step('declared', 'touch d')],
    edited: [
      step('make', make.text, '#HPC env=A=1'),
      use,
      step('piped', 'true', '#TASK pipefail=1'),
      step('ranked', ':', '#TASK ntasks=1'),
      step('declared', 'touch d', '#TASK out=d'),
    ],
    reruns: 'declared make piped ranked use',
  },
  'Add, change or remove a file in a folder that a command reads': {
    before: 'mkdir -p more other fewer same; touch {other,fewer,same}/x',
    steps: ['more', 'other', 'fewer', 'same'].map((name) => step(name, `tar cf ${name}.tar ${name}`)),
    change: 'touch more/x; echo 1 > other/x; rm fewer/x',
    reruns: 'fewer more other',
  },
  'Add or remove a file that a glob matches': {
    before: 'touch 1.a 1.b 2.b',
    steps: [step('more', 'ls *.a > as'), step('fewer', 'ls *.b > bs'), step('same', 'ls 1.b* > ones')],
    change: 'touch 2.a; rm 2.b',
    reruns: 'fewer more',
  },
  'Add a `wait` or a `deps`': {
    steps: [make, step('use', 'true')],
    edited: [make, step('use', 'true', '#HPC deps=make')],
    reruns: 'use',
  },
  'Add a row': {
    before: SHEET,
    steps: [rows, gather],
    change: 'echo c,3 >> sheet.csv',
    reruns: 'gather rowc',
    check: 'grep -q 3 all',
  },
  'Take a row out': {
    before: SHEET,
    steps: [rows, gather],
    change: 'sed -i /^b/d sheet.csv; rm b.out',
    reruns: 'gather',
    check: '! grep 2 all',
  },
  'Let a command that is no later step overwrite a result': {
    steps: [make, use, step('spoil', 'echo 2 > mid', '#HPC deps=use')],
    edited: [make, use],
    reruns: 'make use',
    check: 'grep -q 1 mid',
  },
  'Edit an output by hand': { change: 'echo mine > mid', reruns: 'use', check: 'grep -q mine end' },
  'Delete a result that no command reads': { change: 'rm end', reruns: 'use', check: 'test -s end' },
  'Delete an intermediate file': { change: 'rm mid', reruns: '', check: '! test -e mid' },
  'Delete an intermediate file that a command must now read': {
    steps: [step('make', 'sleep 1; date +%N > mid'), use],
    edited: [step('make', 'sleep 1; date +%N > mid'), use, step('late', 'cat mi[d] > late', '#HPC deps=use')],
    change: 'rm mid',
    reruns: 'late make',
    check: 'cmp mid late',
  },
  'Delete an input that no command made': { change: 'rm in', reruns: '', check: 'test -s mid' },
  'Touch a file, or copy the project': { change: 'touch in; cp mid copy; mv copy mid', reruns: '' },
  "Change the spaces between a command's words": { edited: [step('make', 'cat  in >mid '), use], reruns: '' },
  'Change resources, `retries` or `timeout`': {
    edited: [step('make', make.text, '#HPC mem=900M', '#TASK retries=1 timeout=1h'), use],
    reruns: '',
  },
  'Let a later step change or remove a file': {
    before: 'mkdir tmp',
    steps: [
      step('make', 'cat in > mid; cp in tmp/x; cp in gone; echo a >> notes'),
      step('use', 'cat mid notes > end; sed -i s/1/2/ mid', '#HPC deps=make', '#TASK delete=gone'),
      step('tidy', 'gzip in; rm -r tmp; echo b >> notes', '#HPC deps=use'),
    ],
    reruns: '',
  },
};
const cases = Object.entries(CASES).map(([title, each], at) => ({
  title,
  dir: `r${at}`,
  steps: [make, use],
  ...each,
}));

const infileOf = (which) =>
  cases.flatMap((each) =>
    (each[which] ?? each.steps).flatMap(({ name, text, directives }) => [
      `#HPC jobname=${each.dir}_${name} cwd=${each.dir}`,
      ...directives.map((line) => line.replace('deps=', `deps=${each.dir}_`)),
      `echo "${name}\${s:-}" >> trace; ${text}`,
    ]),
  );

test('the cases are the rows of the manual', () => {
  const table = readFileSync(`${PROJECT}/docs/updating.md`, 'utf8').matchAll(/^\| (.*?) +\|/gm);
  expect([...table].map(([, title]) => title).slice(2)).toEqual(Object.keys(CASES));
});

describe.for([
  ['locally', ['--local']],
  ['in batches', ['-c', 1]],
  ['in a pool', ['-c', 2, '--workers', 2]],
])('update %s', { concurrent: true }, ([mode, flags]) => {
  const isPossible = mode === 'locally' || machine.clusters;
  const ws = new Workspace();
  const update = () => ws.json('update', 'p.in', '--nosticky', '--wait', ...flags);
  const inEach = (script) =>
    ws.exec('bash', ['-ec', cases.map((each) => `(cd ${each.dir}; ${script(each)})`).join('\n')], {
      reject: true,
    });
  let second;

  beforeAll(async () => {
    if (!isPossible) return;
    if (mode !== 'locally') ws.useSlurm();
    for (const { dir } of cases) ws.write(`${dir}/in`, '1\n');
    await inEach(({ before = ':' }) => before);
    ws.write('p.in', infileOf('steps'));
    expect((await update()).state).toBe('succeeded');
    await inEach(({ change = ':' }) => `: > trace; ${change}`);
    ws.write('p.in', infileOf('edited'));
    expect((await update()).state).toBe('succeeded');
    second = await update();
  });

  test.runIf(isPossible).for(cases)('$title', async ({ dir, reruns, check = ':' }) => {
    expect(ws.read(`${dir}/trace`).split('\n').filter(Boolean).sort().join(' ')).toBe(reruns);
    expect((await ws.exec('bash', ['-c', `cd ${dir}; ${check}`])).exitCode).toBe(0);
  });

  test.runIf(isPossible)('does nothing the second time', () => {
    expect(second.reasons).toEqual([]);
  });
});
