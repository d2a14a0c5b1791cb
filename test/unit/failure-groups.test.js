import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Printed } from '../../src/common/printed.ts';
import { groupFailures } from '../../src/output/failures/groups.ts';
import { errorLine } from '../../src/worker/attempt/error-line.ts';

function hear(text, names = [], piece = 7) {
  const [printed, bytes] = [new Printed(names), Buffer.from(text)];
  for (let at = 0; at < bytes.length; at += piece) printed.hear(bytes.subarray(at, at + piece));
  return printed;
}

/** A command with an `output` has failed. */
function groupsOf(commands) {
  const statuses = commands.map(({ values, output, node = 'n1' }, index) => ({
    command: { id: index + 1, stage: 1, values },
    state: output === undefined ? 'succeeded' : 'failed',
    reason: output === undefined ? undefined : 'exit',
    attempts: [
      { node, start: {}, end: { exitCode: 1, message: errorLine(hear(output ?? '').lastLines(), false) } },
    ],
  }));
  const stage = { id: 1, name: 'job', after: [], commands: { first: 1, count: commands.length } };
  return groupFailures({ stages: [stage], commands: statuses.map(({ command }) => command) }, statuses);
}

test.for([
  [
    'python',
    "FileNotFoundError: [Errno 2] No such file or directory: '...'",
    'RuntimeError: diverged at step ...',
  ],
  [
    'r',
    'Error in file(file, "rt") : cannot open the connection',
    'Error in fit(args[2], args[3]) : too few rows for ... to fit a model with this many terms: only ... are left',
  ],
  [
    'java',
    'Exception in thread "main" java.lang.ArrayIndexOutOfBoundsException: Index ... out of bounds for length 2',
    'Caused by: java.lang.NumberFormatException: For input string: "..."',
  ],
  [
    'bash',
    'fit.sh: line 2: aling: command not found',
    'fit.sh: line 2: ... / 0: division by 0 (error token is "0")',
  ],
  [
    'c',
    'bash: line 1: ... Segmentation fault ./fit 1 ... ...',
    "fit: fit.c:2: main: Assertion `words[1][0] == '1'' failed.",
  ],
])('real errors of %s fall into one group for each cause', ([program, ...messages]) => {
  const commands = ['ant', 'bee'].flatMap((sample) =>
    [1, 2].map((way) => ({
      values: { sample },
      output: readFileSync(`fixtures/errors/${program}.${way}.${sample}.txt`, 'utf8'),
    })),
  );
  expect(groupsOf(commands).map(({ message, members }) => [message, members.length])).toEqual(
    messages.map((message) => [message, 2]),
  );
});

test('a value that stands in a message by chance parts nothing', () => {
  const commands = ['a', 'file', 'c'].map((sample) => ({ values: { sample }, output: 'error: not a file' }));
  expect(groupsOf(commands).map(({ message }) => message)).toEqual(['error: not a file']);
});

describe('what a group has in common', () => {
  const sweep = Array.from({ length: 120 }, (_, at) => ({
    values: { lr: `${at % 4}`, bs: `${(at >> 2) % 3}`, seed: `${Math.floor(at / 12)}` },
    node: `n${at % 7}`,
  }));

  test.for([
    ['a value', ({ values }) => values.lr === '3', { values: { lr: '3' } }],
    [
      'two values',
      ({ values }) => values.bs === '1' && values.seed === '4',
      { values: { bs: '1', seed: '4' } },
    ],
    ['a node', ({ node }, at) => node === 'n2' && at < 60, { values: {}, node: 'n2' }],
    ['nothing for one failure', (_, at) => at === 5, { values: {} }],
    ['nothing for two that share a value by chance', (_, at) => at === 1 || at === 17, { values: {} }],
    ['nothing when all have failed', () => true, { values: {} }],
  ])('is %s', ([, fails, common]) => {
    expect(
      groupsOf(sweep.map((each, at) => ({ ...each, output: fails(each, at) ? 'error' : undefined })))[0]
        .common,
    ).toEqual(common);
  });

  test('is seldom anything when failures are random', () => {
    let seed = 1;
    const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
    const groups = Array.from({ length: 300 }, () =>
      groupsOf(sweep.map((each) => ({ ...each, output: random() < 0.03 ? 'error' : undefined }))),
    ).flat();
    expect(groups.filter(({ common }) => common.node ?? Object.keys(common.values)[0]).length).toBeLessThan(
      300 * 0.05,
    );
  });
});

test.for([
  ['loss=0.5\nloss: 0.31\nval_loss=9\n', 0.31],
  ['a loss=1 b loss=-2e-3, c', -0.002],
  ['\r 10% loss=0.9\r 20% loss=0.8', 0.8],
  ["{'loss': 0.25, 'epoch': 1}\n", 0.25],
  ['{"loss": 0.2, "val": {"loss": 7}}\n{"val": {"loss": 8}}\n', 0.2],
  ['2026/01/01 10:00:00: INFO {"loss": 3}\n', 3],
  ['\x1b[1mloss\x1b[0m=4\n', 4],
  ['loss=0.5\nloss=nan\n', null],
  ['no figure of the loss\n', null],
  [`loss=6\n${'x'.repeat(100_000)}\n`, 6],
])('the metric of output %# is found wherever it is cut', ([text, loss]) => {
  expect(
    [3, 100, 1e6].map((piece) => hear(text, ['loss'], text.length > 1000 ? piece * 50 : piece).metrics()),
  ).toEqual(Array(3).fill({ loss }));
});
