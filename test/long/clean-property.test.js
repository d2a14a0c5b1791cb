// Two copies of a project live through the same random history, and one of them is cleaned at every turn.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bash, succeed } from '../support/updates.js';
import { Workspace } from '../support/workspace.js';

const infileOf = (version) => [
  'K=1',
  '#HPC jobname=row',
  '#TASK each=x from rows',
  `cat "$x.raw" > "$x.mid" # ${version}`,
  '#HPC jobname=end deps=row',
  '#TASK each=x from rows',
  'cat "$x.mid" - <<< "$K" > "$x.end"',
  '#HPC jobname=gather deps=end',
  'cat *.end > all',
];

const infile = fc.constantFrom('one.in', 'two.in');
const variables = fc.constantFrom([], ['K=1'], ['K=2']);
const row = fc.constantFrom('a', 'b', 'c');
const turn = fc.oneof(
  fc
    .tuple(infile, variables, fc.constantFrom([], ['--observe'], ['--nosubmit']))
    .map((args) => ({ args: args.flat() })),
  fc
    .tuple(infile, variables, fc.constantFrom([], [], ['--nosubmit'], ['--until', 'row']))
    .map((args) => ({ args: ['update', ...args.flat()] })),
  fc
    .subarray(['a', 'b', 'c'], { minLength: 1 })
    .map((rows) => ({ shell: `printf '%s\\n' ${rows.join(' ')} > rows` })),
  fc.tuple(infile, fc.nat(1)).map(([name, version]) => ({ name, version })),
  row
    .chain((x) => fc.constantFrom(`echo more >> ${x}.raw`, `rm -f ${x}.mid`, `echo mine > ${x}.end`))
    .map((shell) => ({ shell })),
);

async function take(ws, { args, shell, name, version }) {
  if (args) await succeed(ws, ...args, '--local', '--procs', 1);
  else if (shell) await bash(ws, shell);
  else ws.write(name, infileOf(version));
}

async function whatUpdateWouldDo(ws) {
  const all = [];
  for (const name of ['one.in', 'two.in']) {
    const { reasons, unknown, set_aside } = await ws.json('update', name, '--local', '--nosubmit');
    all.push({ reasons, unknown, set_aside });
  }
  return all;
}

const SEEDS = Array.from({ length: Number(process.env.CLEAN_SEEDS ?? 8) }, (_, index) => index + 1);

test.for(SEEDS)('clean never changes what update would do, seed %i', { concurrent: true }, async (seed) => {
  const [turns] = fc.sample(fc.array(turn, { minLength: 14, maxLength: 14 }), { seed, numRuns: 1 });
  const [cleaned, untouched] = [new Workspace(), new Workspace()];
  const flags = seed % 2 === 0 ? [] : ['--older_than', '0d'];
  let removed = 0;
  for (const ws of [cleaned, untouched]) {
    await bash(ws, 'for x in a b c; do echo $x | tee -a rows > $x.raw; done');
    for (const name of ['one.in', 'two.in']) ws.write(name, infileOf(0));
    await take(ws, { args: ['one.in', '--nosubmit'] });
  }
  for (const [index, each] of turns.entries()) {
    await Promise.all([cleaned, untouched].map((ws) => take(ws, each)));
    removed += (await cleaned.json('clean', '--yes', ...flags)).removals.length;
    if (index % 2 === 0) continue;
    const [after, without] = await Promise.all([cleaned, untouched].map(whatUpdateWouldDo));
    expect(after, JSON.stringify(turns.slice(0, index + 1))).toEqual(without);
  }
  expect(removed).toBeGreaterThan(0);
});
