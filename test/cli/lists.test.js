// Lists that are no sheet with a header: bare tables, JSON, YAML and standard input.
import { describe, expect } from 'vitest';
import { test } from '../support/workspace.js';

const USE = 'echo "$a" "${b:-}"';
const ROWS = [
  { a: '007', b: '1.10' },
  { a: 'no', b: '1e-3' },
];

const valuesOf = (ws, file, content, each = file, command = USE) => {
  ws.write(file, content);
  return ws.valuesOf([`#TASK each=${each}`, command]);
};

const reportOn = async (ws, file, content, each = file, command = USE) => {
  ws.write(file, content);
  const { stderr, exitCode } = await ws.submit([`#TASK each=${each}`, command], '--nosubmit', '--strict');
  expect(exitCode, stderr).toBe(2);
  return stderr;
};

describe.concurrent('a table with no header', () => {
  test.for([
    ['spaces', '007 1.10\nno   1e-3\n'],
    ['spaces and tabs', '  007\t1.10\r\nno \t 1e-3'],
    ['commas', '\uFEFF007, 1.10\n\n"no",1e-3\n'],
    ['semicolons, below a comment', '# tried in March\n007;1.10\n##5;5\nno;1e-3\n'],
    ['the same names above it after all', '#A B\n007 1.10\nno 1e-3\n'],
    ['JSON', '[["007", 1.10], ["no", 1e-3]]'],
    ['YAML', '- [007, 1.10]\n- [no, 1e-3]\n'],
  ])('gets its names from each: %s', async ([, content], { ws }) => {
    expect(await valuesOf(ws, 'params.txt', content, 'a, b from params.txt')).toEqual(ROWS);
  });

  test('may have columns left out, and rows chosen', async ({ ws }) => {
    const fam = 'F1 I1 0 0 1 -9\nF1 I2 0 0 2 -9\nF2 I3 0 0 2 1\n';
    expect(await valuesOf(ws, 'x.fam', fam, '_,a,_,_,b,_ from x.fam where b=2')).toEqual([
      { a: 'I2', b: '2' },
      { a: 'I3', b: '2' },
    ]);
  });

  test.for([
    ['0.1 32\n0.2 64\n', 'p', 'the first row of p looks like data', 'each=c1,c2 from p'],
    ['F1\tI1\t0\t0\nF1\tI2\t0\t0\n', 'p', 'looks like data', 'each=c1,c2,c3,c4 from p'],
    ['x/a.fq\nx/b.fq\n', 'p', 'looks like data', 'each=NAME from p'],
    ['rate size\n0.1 32\n', 'a,b from p', 'the first row of p looks like a header', '##'],
    ['a b\nc d\n', 'a,b from p', 'the first row of p looks like a header', '##'],
    ['a,fq\nx,y\n', 'a,_ from p', 'the first row of p looks like a header', '##'],
    ['0.1 64,64\n', 'a,b from p', 'both spaces and ","', '["0.1 64","64"]'],
    ['s1,Jo Bloggs,30\n', 'a,b from p', 'both spaces and ","', 'sep=,'],
    ['1 2 3\n4 5 6\n', 'a,b from p', 'p:1: error: this row has 3 cells, and each names 2', 'and _ for one'],
    ['1,2\n3\n', 'a,b from p', 'p:2: error: this row has 1 cell', 'a cell for every column'],
    ['1 2\n', 'a,a from p', 'a different name for every column', 'Rename'],
    ['1 2\n', 'a,PATH from p', 'would change the shell', 'another name'],
    ['1 2\n', 'a,b in 1 2', 'sets one variable', 'each=a,b from FILE'],
  ])('is not misread in silence: %j, as %s', async ([content, each, ...words], { ws }) => {
    const stderr = await reportOn(ws, 'p', content, each);
    for (const some of words) expect(stderr).toContain(some);
  });

  test.for([
    ['sep= ', { a: '0.1', b: '64,64' }],
    ['sep=,', { a: '0.1 64', b: '64' }],
  ])('may choose its delimiter with %j', async ([line, row], { ws }) => {
    expect(await valuesOf(ws, 'p', [line, '0.1 64,64'], 'a,b from p')).toEqual([row]);
  });

  test('is told from one whose titles are years', async ({ ws }) => {
    expect(await valuesOf(ws, 't', 'a,2019,2020\nx,1,2\n', 't', 'echo "$a"')).toMatchObject([{ a: 'x' }]);
  });
});

describe.concurrent('a list in JSON or YAML', () => {
  test.for([
    ['l.json', '[{"a": "007", "b": 1.10}, {"b": 1e-3, "a": "no"}]'],
    [
      'l.json',
      '\uFEFF[\r\n  {\r\n    "a": "007",\r\n    "b": 1.10\r\n  },\r\n  {"a": "no", "b": 1e-3}\r\n]\r\n',
    ],
    ['l.jsonl', '{"a": "007", "b": 1.10}\n\n{"a": "n\\u006f", "b": 1e-3}\n'],
    ['from-jq', '{\n  "a": "007",\n  "b": 1.10\n}\n{\n  "a": "no",\n  "b": 1e-3\n}\n'],
    ['l.yaml', '# runs\n---\n- a: 007\n  b: 1.10\n- {a: no, b: 1e-3}\n'],
    ['l.txt', '- &first\n  a: 007\n  b: 1.10\n- <<: *first\n  a: "no"\n  b: 1e-3\n'],
    ['l.yml', 'a: 007\nb: 1.10\n---\na: no\nb: 1e-3\n---\n'],
  ])('keeps its scalars as typed: %s %j', async ([file, content], { ws }) => {
    expect(await valuesOf(ws, file, content)).toEqual(ROWS);
  });

  test.for([
    ['l.json', '[007, 1.10, true, "a, [b]: \\"c\\""]'],
    ['l.yaml', '- 007\n- 1.10\n- true\n- \'a, [b]: "c"\'\n'],
  ])('gives plain values to $item: %s', async ([file, content], { ws }) => {
    const values = await valuesOf(ws, file, content, file, 'echo "$item"');
    expect(values.map(({ item }) => item)).toEqual(['007', '1.10', 'true', 'a, [b]: "c"']);
  });

  test('has an empty cell for null and for a key that is missing, and takes where', async ({ ws }) => {
    const list = '[{"a": 1, "b": null}, {"a": 2}, {"a": 3, "b": 4}]';
    expect(await valuesOf(ws, 'l.json', list, 'l.json where a!=3')).toEqual([
      { a: '1', b: '' },
      { a: '2', b: '' },
    ]);
  });

  test('is still lines for each=NAME from', async ({ ws }) => {
    const lines = ['{"a": 1, "b": [2]}', '{"a": 3}'];
    expect(await valuesOf(ws, 'l.jsonl', lines, 'a from l.jsonl')).toEqual(lines.map((a) => ({ a })));
    expect(await valuesOf(ws, 'flags', '-v\n--fast\n', 'a from flags')).toEqual([
      { a: '-v' },
      { a: '--fast' },
    ]);
    expect(await reportOn(ws, 'l.yml', '- x\n- y\n', 'a from l.yml')).toMatch(/is a YAML list.*each=l\.yml/s);
    expect(await reportOn(ws, 'l.json', '["x", "y"]', 'a from l.json')).toContain('is a JSON list');
  });

  test.for([
    ['l.json', '[{"a": 1},\n{"a": [1, 2]}]', 'l.json:2: error: the value of a is nested'],
    ['l.yaml', '- a: 1\n\n- a:\n    x: 1\n', 'l.yaml:3: error: the value of a is nested'],
    ['l.yaml', 'samples:\n  - a: 1\n', 'the value of samples is nested'],
    ['l.json', '[[1, 2]]', 'each=A,B from l.json'],
    ['l.json', '[{"a": 1},\n{"a": 2}', 'l.json:1: error: this is not valid JSON: the [ here is never closed'],
    ['l.jsonl', '{"a": 1}\n{"a": "x\n', 'l.jsonl:2: error: this is not valid JSON: a quote'],
    ['l.jsonl', '{"a": 1}\n{a: 2}\n', 'l.jsonl:2: error: this is not valid JSON'],
    ['l.json', '[{"a": 1}, 2]', 'this item has no keys'],
    ['l.json', '[{"a": "\\u0000"}]', 'holds a NUL'],
    ['l.json', '[{"PATH": "x"}]', 'would change the shell'],
    ['l.json', '[]', 'l.json has no rows, so'],
    ['l.yaml', '# none\n', 'l.yaml has no rows, so'],
    ['l.yaml', '- a: 1\n b: 2\n', 'l.yaml:2: error: this is not valid YAML'],
    ['l.yaml', 'x\ny\n', 'this is no YAML list'],
  ])('is refused with its cause: %s %j', async ([file, content, words], { ws }) => {
    expect(await reportOn(ws, file, content)).toContain(words);
  });
});

describe.concurrent('a bare variable that holds a line of several words', () => {
  test.for([
    ['is let pass if every line is such', ['--lr 1', '--lr 2'], 0],
    ['is refused by --strict if only some are', ['a', 'b c'], 2],
    ['is refused by --strict if a line names a file', ['my file', 'b c'], 2],
  ])('%s', async ([, lines, expected], { ws }) => {
    ws.write('my file');
    ws.write('list', lines);
    const { stderr, exitCode } = await ws.submit(
      ['#TASK each=x from list', 'a $x'],
      '--nosubmit',
      '--strict',
    );
    expect([stderr, exitCode]).toEqual([expect.stringContaining('"$x"'), expected]);
  });
});

describe.concurrent('a sheet', () => {
  test("in Oxford's format has no sample for its row of types", async ({ ws }) => {
    const sample = 'ID_1 ID_2 missing sex\n0 0 0 D\nx y 0 1\n';
    expect(await valuesOf(ws, 's.sample', sample, 's.sample', 'echo "$ID_1"')).toMatchObject([{ ID_1: 'x' }]);
    expect(await valuesOf(ws, 'g.csv', 'a,b\n0,B\n')).toEqual([{ a: '0', b: 'B' }]);
  });

  test('of more rows than there may be commands is refused before it fills the memory', async ({ ws }) => {
    ws.write('big.csv', `a,b\n${'1,2\n'.repeat(2_000_001)}`);
    ws.env.NODE_OPTIONS = '--max-old-space-size=200';
    const { stderr } = await ws.submit(['#TASK each=big.csv', USE], '--nosubmit');
    expect(stderr).toContain('big.csv has more than the limit of 2000000 rows');
  });
});

describe.concurrent('standard input', () => {
  const run = (ws, input, ...args) => ws.exec('slurmrunner', ['--local', ...args], { input });

  test.for([
    ['-', 'a,b\n1,2\n3,4\n'],
    ['-', '{"a": 1, "b": 2}\n{"a": 3, "b": 4}\n'],
    ['a,b from -', '1 2\n3 4\n'],
    ['- where a!=5', 'a\tb\n1\t2\n5\t6\n3\t4\n'],
  ])('is read by each=%s', async ([each, input], { ws }) => {
    expect((await run(ws, input, '--each', each, '--', 'echo "$a/$b"')).stdout).toBe('1/2\n3/4');
  });

  test('serves several lines of an infile, whose run goes on without it', async ({ ws }) => {
    ws.write('cmds.in', [
      '#TASK each=a from -',
      'test -e ok',
      'wait',
      '#TASK each=a from -',
      'echo "$a" > "$a"',
    ]);
    const { stderr } = await run(ws, 'x\ny\n', 'cmds.in');
    ws.write('ok');
    const [, hint] = /did not succeed: slurmrunner (.*)/.exec(stderr);
    expect([(await ws.run(...hint.split(' '))).exitCode, ws.read('x'), ws.read('y')]).toEqual([
      0,
      'x\n',
      'y\n',
    ]);
  });

  test('cannot hold both the infile and a list', async ({ ws }) => {
    const { stderr, exitCode } = await run(ws, '#TASK each=a from -\necho $a\n', '-');
    expect([stderr, exitCode]).toEqual([expect.stringContaining('the infile comes from there'), 2]);
  });
});
