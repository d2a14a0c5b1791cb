// Follows each piece of advice to the letter, and checks that the result is what the script's author meant.
import { describe, expect } from 'vitest';
import { review } from '../support/advice.js';
import { mark, test } from '../support/workspace.js';

const linesOf = (block) => block.trim().split(/\n +/);

/** The edits that advice can ask for. Each gets the file as a list of lines for each of its first lines. */
const EDITS = [
  [/Write these lines in its place:\n((?: {4}.*\n?)+)/, (file, at, block) => (file[at] = linesOf(block))],
  [
    /Write these lines above line (\d+):\n((?: {4}.*\n?)+)/,
    (file, _, line, block) => file[line - 1].unshift(...linesOf(block)),
  ],
  [/Write a line with } below line (\d+)/, (file, _, line) => file[line - 1].push('}')],
  [
    /Remove lines? (\d+)(?: and (\d+))?/,
    (file, _, ...lines) => lines.forEach((line) => file[line - 1]?.pop()),
  ],
  [/^ {2}Write (#HPC .*)/m, (file, at, line) => (file[at] = [line])],
  [/only wait in its place/, (file, at) => (file[at] = ['wait'])],
  [/Remove (\S+) from it/, (file, at, words) => (file[at] = [file[at][0].replace(words, '')])],
  [/^ {2}Remove it\b/m, (file, at) => (file[at] = [])],
  [
    /write wait in place of the line that (?:tests|waits)/,
    (file, at) =>
      file.findLast((lines, other) => other > at && /\$(rc|pid)/.test(lines)).splice(0, 1, 'wait'),
  ],
  [/write (#TASK each=LINE from \S+) above the command/, (file, at, line) => file[at + 1].unshift(line)],
  [/Put a line with wait after it/, (file, at) => file[at].push('wait')],
  [
    /Join it to the end of the line before, with ;/,
    (file, at) => (file[at - 1] = [`${file[at - 1]}; ${file[at].pop()}`]),
  ],
  [/End the line with (.*)/, (file, at, end) => (file[at] = [`${file[at]} ${end}`])],
  [/write (#HPC serial=1) below this line/, (file, at, line) => file[at].push(line)],
];

/** Follows all the advice, round after round, until there is none. No line may get two pieces at once. */
async function mended(ws, lines, rounds = 3) {
  const { reports, stderr } = await review(ws, lines);
  if (reports.length === 0) return lines;
  expect([rounds > 0, new Set(reports.map(({ line }) => line)).size], stderr).toEqual([true, reports.length]);
  const file = lines.map((line) => [line]);
  for (const { line, text } of reports) {
    const edits = EDITS.filter(([words]) => words.test(text));
    expect(edits, text).not.toEqual([]);
    for (const [words, edit] of edits) edit(file, line - 1, ...words.exec(text).slice(1));
  }
  return mended(ws, file.flat(), rounds - 1);
}

async function runMended(ws, lines) {
  const infile = await mended(ws, lines);
  const { stderr, exitCode } = await ws.submit(infile, '--strict');
  return { exitCode, trace: ws.trace().sort(), story: `${infile.join('\n')}\n${stderr}` };
}

describe.concurrent("a job array's script does what its tasks did", () => {
  const PICK = 'sed -n "${SLURM_ARRAY_TASK_ID}p" params.txt';
  const USE = 'echo "$LINE" >> trace';

  test.for([
    ['a line of a file', [1, 2, 3], ['#SBATCH --array=1-3', '#SBATCH --mem=1G', `LINE=$(${PICK})`, USE]],
    ['with no directive', [1, 2, 3], ['LINE=`head -n $SLURM_ARRAY_TASK_ID params.txt | tail -1`', USE]],
    [
      'in several steps',
      [1, 2, 3],
      [
        '#SBATCH -a 1-3%2',
        'set -u',
        'cd $SLURM_SUBMIT_DIR',
        'LINE="$(awk "NR==$SLURM_ARRAY_TASK_ID" params.txt)"',
        'set -- $LINE',
        'echo $2 > $1',
        'cat $1 >> trace',
      ],
    ],
    ['some of the lines', [1, 2], ['#SBATCH --array=1-2', `LINE=$(${PICK})`, USE]],
    [
      'below a header',
      [2, 3],
      ['#SBATCH --array=2-3', `read -r a b <<< "$(${PICK})"`, 'echo $b $a >> trace'],
    ],
    ['after a cd', [1, 2], ['#SBATCH --array=1-2', 'cd sub', `LINE=$(${PICK})`, 'echo $LINE >> ../trace']],
    [
      'with the index too',
      [1, 2, 3],
      ['#SBATCH --array=1-3', `LINE=$(${PICK})`, 'echo $SLURM_ARRAY_TASK_ID $LINE >> trace'],
    ],
    [
      'a bash array',
      [0, 2, 5],
      ['#SBATCH --array=0-3:2,5', 'S=(a b c d e f)', 'I=$SLURM_ARRAY_TASK_ID', 'echo ${S[$I]} >> trace'],
    ],
    [
      'whose program finds the index',
      [4, 5],
      ['#SBATCH -c 1 --array=4-5', 'printenv SLURM_ARRAY_TASK_ID >> trace'],
    ],
    ['of Grid Engine', [1, 3], ['#$ -t 1-3:2', 'echo $SGE_TASK_ID >> trace']],
    ['half converted', [1, 2, 3], ['true', '#HPC retries=0', `LINE=$(${PICK})`, USE]],
  ])('%s', async ([, indices, body], { local }) => {
    const lines = ['#!/bin/bash', ...body];
    local.write('params.txt', ['a 1', 'b 2', 'c 3']);
    local.write('sub/params.txt', ['x', 'y']);
    local.env.SLURM_SUBMIT_DIR = local.dir;
    for (const index of indices.map(String)) {
      await local.exec('bash', ['-c', lines.join('\n')], {
        env: { SLURM_ARRAY_TASK_ID: index, SGE_TASK_ID: index },
      });
    }
    const expected = local.trace().sort();
    local.remove('trace');
    const { exitCode, trace, story } = await runMended(local, lines);
    expect([exitCode, trace, new Set(trace).size], story).toEqual([0, expected, indices.length]);
  });

  test('and is told of each=LINE from, and of nothing else', async ({ ws }) => {
    const { reports } = await review(ws, [
      '#!/bin/bash',
      '#SBATCH --array=1-3',
      'module load x',
      `LINE=$(${PICK})`,
      USE,
    ]);
    expect(reports.map(({ text }) => text)).toEqual([
      expect.stringContaining('#TASK each=LINE from params.txt'),
    ]);
  });

  test.for([
    [['#SBATCH --array=1-3%2', 'a $SLURM_ARRAY_TASK_ID'], '#HPC max_concurrent=2'],
    [
      ['#SBATCH --array=1-3', 'a $SLURM_ARRAY_TASK_COUNT'],
      'the number itself in place of $SLURM_ARRAY_TASK_COUNT',
    ],
    [
      ['#TASK each=SLURM_ARRAY_TASK_ID in 1', 'a $SLURM_ARRAY_TASK_ID $SLURM_ARRAY_JOB_ID'],
      'a fixed name in place',
    ],
    [['#!/bin/bash', `LINE=$(${PICK})`, USE], 'every line of params.txt'],
    [['#SBATCH --array=1-3', 'a', 'b'], '|| true'],
  ])('and is told what else would differ: %j', async ([lines, words], { ws }) => {
    const { stderr, exitCode } = await review(ws, lines, '--strict');
    expect([stderr, exitCode]).toEqual([expect.stringContaining(words), 2]);
  });

  test('and fails if a line in its middle does', async ({ local }) => {
    const { exitCode, trace } = await runMended(local, [
      '#SBATCH --array=1-2',
      'test $SLURM_ARRAY_TASK_ID = 2',
      mark('a'),
    ]);
    expect([exitCode, trace]).toEqual([1, ['a']]);
  });
});

describe.concurrent("a script's failure stays a failure, and its success a success", () => {
  test.for([
    [['STEP', 'if [ $? -ne 0 ]; then exit 1; fi', mark('after')]],
    [['STEP', '[ $? -eq 0 ] || exit 1', mark('after')]],
    [['STEP', 'rc=$?', 'if [ $rc -ne 0 ]; then exit 1; fi', mark('after')]],
    [['STEP', `test $? = 0 && ${mark('after')}`]],
    [['STEP &', 'wait $!', mark('after')]],
    [['STEP &', 'pid=$!', 'wait $pid', mark('after')]],
    [['STEP & pid=$!', 'wait $pid', mark('after')]],
    [['STEP & sleep 0', 'wait', mark('after')]],
    [['for i in 1 2; do STEP $i & done', 'wait', mark('after')]],
  ])('%j', async ([lines], { local }) => {
    const withStep = (step) => lines.map((line) => line.replace('STEP', step));
    local.tool('fails', 'sleep 0.2; exit 1');
    const failing = await runMended(local, withStep('fails'));
    expect([failing.exitCode, failing.trace], failing.story).toEqual([1, []]);
    const passing = await runMended(local, withStep('true'));
    expect([passing.exitCode, passing.trace], passing.story).toEqual([0, ['after']]);
  });
});
