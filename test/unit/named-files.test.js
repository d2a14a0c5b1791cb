import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { shellAssignments } from '../../src/common/values.js';
import { filesNamedIn } from '../../src/shell/named-files.js';
import { parseShell } from '../../src/shell/tree.js';

const VALUES = { s: 'a b', f: 'in/x.fq.gz', lanes: ['1', '2'], empty: '', HOME: '/home/u' };
const named = (text, ...setup) =>
  filesNamedIn(parseShell(text), (name) => VALUES[name], setup.map(parseShell)).filter(
    ({ mention }) => mention !== 'runs',
  );

test.for([
  '"$s.txt" $s.txt \'$s\' a\\ b ~/x',
  '"${f%.gz}" ${f%%.*}.bam "${f##*/}" ${f/in/out} ${f//./_} ${f:3:4} ${f^^}',
  '"${lanes[@]}" "${lanes[@]/#/l/$s.}" "${lanes[@]/%/.bam}" x${lanes[1]} $lanes',
  '${empty:-d} ${empty:+"$f"} ${s:+x "$f"} ${unset:-e}',
  '"$(basename "$f" .gz)" $(dirname $f)/y {a,"$s"}.{1..2}',
])('the words %s are what bash makes of them', (words) => {
  const script = `${shellAssignments(VALUES)}; printf '%s\\n' ${words}`;
  const expected = execFileSync('bash', ['-c', script], { encoding: 'utf8' }).trimEnd().split('\n');
  expect(named(`tool ${words}`).map(({ name }) => name)).toEqual(expected);
});

test.for([
  ['tool -x --in=a < b > c 2>> d', 'reads b, overwrites c, appends d, names a'],
  ['python s.py a; ./t.sh', 'reads s.py, names a, reads ./t.sh'],
  ['sed -i p a | tee -a b', 'edits -i, edits p, edits a, appends -a, appends b'],
  ['o=out/$s; (cd d && tool x); tool "$o"', 'names d/x, names out/a b'],
  ['for n in 1 2; do tool $n.fq; done', 'names 1, names 2, names 1.fq, names 2.fq'],
  ['bash -c "tool < $f"', 'reads in/x.fq.gz'],
  ['srun -n1 python -u s.py a; bash -e t.sh', 'names python, reads s.py, names a, reads t.sh'],
  ['python -m tool a; tool --as python -o b', 'names tool, names a, names python, names b'],
  ['echo a; tool $(cat list) $unknown/x; cd "$unknown"; tool y', 'names list'],
])('%s', ([text, expected]) => {
  expect(
    named(text)
      .map(({ mention, name }) => `${mention} ${name}`)
      .join(', '),
  ).toBe(expected);
});

test('a value is no glob, and the variables of setup are known', () => {
  expect(named('g="*"; tool "$g" "$DIR"/*.fq', 'DIR=[d]').map(({ pattern }) => pattern)).toEqual([
    undefined,
    '\\[d]/*.fq',
  ]);
});
