// From remembered results and the files as they are to what must run. No disk is involved: a file is its content.
import { describe, expect, test } from 'vitest';
import { factsFor } from '../../src/control/change/past.ts';
import { parseInfile } from '../../src/infile/parse.ts';
import { growPlan } from '../../src/plan/growth.ts';
import { planOutline } from '../../src/plan/outline.ts';
import { prerequisiteLists } from '../../src/plan/prerequisites.ts';
import { check } from '../../src/results/check.ts';
import { FileHistory } from '../../src/results/file-history.ts';
import { keysOf, withoutLayout } from '../../src/results/key.ts';
import { idOf } from '../../src/results/memory.ts';
import { findReruns } from '../../src/results/reruns.ts';
import { emptyLayer } from '../../src/settings/layers.ts';

const shapeOf = (infile) =>
  planOutline(parseInfile(infile.replaceAll(' ', '\n'), 'test', emptyLayer(), { errors: [], warnings: [] }));
const printOf = (content) => content && `1:${content}:${content}`;
const read = (path, content) => ({ path, use: 'read', before: printOf(content) });
const wrote = (use, path, before, after) => ({ path, use, before: printOf(before), after: printOf(after) });

/** What each command does with files when it runs. */
const WORK = {
  make: [read('in', 'i'), wrote('made', 'mid', undefined, 'm')],
  use: [read('mid', 'm'), wrote('made', 'end', undefined, 'e')],
  edit: [wrote('edited', 'mid', 'm', 'M')],
  spoil: [wrote('made', 'mid', undefined, 'x')],
  tidy: [wrote('edited', 'mid', 'm', undefined)],
};
const AS_LEFT = { in: 'i', mid: 'm', end: 'e' };

/** `ran` is the infile that has run, in the order of its lines, and `infile` is what it has become. */
function factsOf({ ran, infile = ran, files }) {
  const { plan } = shapeOf(ran);
  const [keyOf, listsOf] = [keysOf(plan, (stage) => plan.stages[stage - 1]), prerequisiteLists(plan)];
  const inPlan = plan.commands.map((command) => {
    const start = { time: command.id * 1000, log: `CMD_${command.id}.1.log` };
    const basis = { version: 2, isObserved: true, files: WORK[command.text] };
    return {
      key: keyOf(command),
      origin: 'plan',
      state: 'success',
      attempts: [{ start, end: { time: start.time + 100, outcome: 'succeeded', basis } }],
      restsOn: () => listsOf(command).lists.map((ids) => ({ ids: ids.map((id) => idOf(inPlan[id - 1])) })),
    };
  });
  const contents = { ...AS_LEFT, ...files };
  const now = {
    cwd: '',
    pathOf: (name) => `/${name}`,
    nameOf: (path) => path.slice(1),
    exists: (path) => contents[path.slice(1)] !== undefined,
    matches: (path, print) => print !== undefined && print === printOf(contents[path.slice(1)]),
    namedBy: ({ text }) => (WORK[text] ?? []).flatMap(({ path, before }) => (before ? { name: path } : [])),
  };
  const memory = { inPlan, elsewhere: [], filesOf: (trace = {}) => trace };
  const shape = shapeOf(infile);
  return factsFor(shape, shape.plan.stages, { memory, now, history: new FileHistory(memory, now) });
}

function rerunsOf(story, request = {}) {
  const facts = factsOf(story);
  const { reasons, leftOut } = findReruns(facts, { verb: 'update', infile: 'test', ...request });
  const described = facts.matching.plan.commands.flatMap(({ id, text }) =>
    reasons.has(id) ? `${text} ${leftOut.has(id) ? 'left out' : reasons.get(id).cause}` : [],
  );
  return described.join(', ');
}

const CHAIN = 'make wait use';

describe('update', () => {
  test.for([
    ['nothing has changed', { ran: CHAIN }, ''],
    ['an input has changed', { ran: CHAIN, files: { in: 'j' } }, 'make input, use prerequisite'],
    ['an output is edited by hand', { ran: CHAIN, files: { mid: 'h' } }, 'use input'],
    ['an intermediate is gone', { ran: CHAIN, files: { mid: undefined } }, ''],
    [
      'an intermediate and the result are gone',
      { ran: CHAIN, files: { mid: undefined, end: undefined } },
      'make needed_output, use missing_output',
    ],
    ['a later step has removed a file', { ran: `${CHAIN} wait tidy`, files: { mid: undefined } }, ''],
    ['a later step has edited a file', { ran: `${CHAIN} wait edit`, files: { mid: 'M' } }, ''],
    [
      'that step has left',
      { ran: 'make wait edit', infile: 'make', files: { mid: 'M' } },
      'make overwritten',
    ],
    [
      'the edited file is gone',
      { ran: 'make wait edit', files: { mid: undefined } },
      'make needed_output, edit missing_output',
    ],
    ['two unordered commands write one file', { ran: 'make spoil', files: { mid: 'x' } }, ''],
    ['one of them has left', { ran: 'make spoil', infile: 'make', files: { mid: 'x' } }, 'make overwritten'],
    ['a wait is added', { ran: 'a b', infile: 'a wait b' }, 'b new_prerequisite'],
    ['a wait is taken away', { ran: 'a wait b', infile: 'a b' }, ''],
    ['a prerequisite leaves', { ran: 'a b wait c', infile: 'a wait c' }, 'c lost_prerequisite'],
    ['a distant prerequisite becomes a direct one', { ran: 'a wait b wait c', infile: 'a b wait c' }, ''],
  ])('when %s', ([, story, expected]) => {
    expect(rerunsOf(story)).toBe(expected);
  });

  test('of a part runs its prerequisites, and leaves out the rest', () => {
    expect(rerunsOf({ ran: 'a', infile: 'a wait b wait c wait d' }, { chosen: [3] })).toBe(
      'b new, c new, d left out',
    );
  });
});

test.for([
  [{}, 'update', 'holds', undefined],
  [{ in: 'j' }, 'update', 'stale', 'run'],
  [{ in: 'j' }, 'resume', 'stale', 'warn'],
  [{ in: undefined }, 'update', 'unknown', 'unknown'],
  [{ mid: 'h' }, 'update', 'holds', undefined],
  [{ mid: 'h' }, 'borrow', 'stale', 'run'],
])('with the files %j, %s finds that a result %s', ([files, verb, state, action]) => {
  const facts = factsOf({ ran: CHAIN, files });
  const verdict = check(facts.matching.plan.commands[0], facts.matching.own(1), facts, verb);
  expect([verdict.state, verdict.reason?.action]).toEqual([state, action]);
});

test.for([
  ['a  b >c ', '  a b > c', true],
  ['a \\\n  b |\n c', 'a b | c', true],
  ['for x in 1; do\n    a\ndone', 'for x in 1; do\n\ta\n\ndone', true],
  ['a "b c"', 'a "b  c"', false],
  ['a b c', 'a bc', false],
  ['a 2> b', 'a 2 > b', false],
  ['a\nb', 'a b', false],
  ['x=1 a', 'x= 1 a', false],
  ['a <<E\n b\nE', 'a <<E\nb\nE', false],
])('%j and %j are the same command: %s', ([one, other, isSame]) => {
  expect(withoutLayout(one) === withoutLayout(other)).toBe(isSame);
});

test('a live plan keeps a command whose prerequisites are the same, and copies one whose are not', () => {
  const shape = shapeOf('a new wait b');
  [shape.drafts[0].id, shape.drafts[2].id] = [1, 2];
  const { plan, ids } = growPlan(shapeOf('a wait b').plan, shape, ({ text }) => text === 'b');
  expect([ids, plan.commands.map(({ text, standing = 'firm' }) => `${text} ${standing}`)]).toEqual([
    [1, 3, 4],
    ['a firm', 'b withdrawn', 'new firm', 'b provisional'],
  ]);
});
