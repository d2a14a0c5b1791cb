import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { groupFailures } from '../../src/output/failures/groups.ts';
import { errorLine } from '../../src/worker/attempt/error-line.ts';
import { hear } from '../support/printed.js';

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
