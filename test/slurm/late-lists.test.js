// An `each` over what another command makes.
import { describe, expect } from 'vitest';
import { MODES } from '../support/modes.js';
import { mark, statesOf, test } from '../support/workspace.js';

const SPLIT = [
  '#HPC jobname=split',
  '#TASK out=chunks/*.fa',
  'mkdir -p chunks && split -l 1 --additional-suffix=.fa reads.fa chunks/',
  '#HPC jobname=search deps=split',
  '#TASK each=chunk in chunks/*.fa',
  `tr a-z A-Z < "$chunk" > "$chunk.hits"; ${mark('"$chunk"')}`,
  '#HPC jobname=join deps=search',
  'cat chunks/*.hits > all.hits',
];
const valuesOf = ({ commands }, stage) =>
  commands
    .flatMap((each) => (each.stage === stage ? `${Object.values(each.values)} ${each.state}` : []))
    .sort();

describe.for(MODES)('a late list, %s,', { concurrent: true }, ([, prepare]) => {
  test('has only the files that were made, and is read again after a change', async ({ ws, skip }) => {
    prepare(ws, skip);
    ws.write('reads.fa', ['a', 'b', 'c']);
    ws.write('chunks/stale.fa', 'x');
    await ws.submit(SPLIT, '--strict');
    const status = await ws.unattendedEnd();
    expect([status.state, status.commands.map(({ stage }) => stage), ws.read('all.hits')]).toEqual([
      'succeeded',
      [1, 2, 2, 2, 3],
      'A\nB\nC\n',
    ]);

    expect((await ws.json('update', 'cmds.in', '--wait')).reasons).toEqual([]);
    ws.write('reads.fa', ['a', 'x', 'c', 'd']);
    await ws.run('update', 'cmds.in');
    expect([(await ws.unattendedEnd()).counts, ws.read('all.hits')]).toEqual([
      { succeeded: 6 },
      'A\nX\nC\nD\n',
    ]);
    expect(ws.trace().slice(3).sort()).toEqual(['chunks/ab.fa', 'chunks/ad.fa']);
    expect((await ws.json('update', 'cmds.in', '--wait')).reasons).toEqual([]);
  });

  test('nests under a sheet and feeds another, and a failure holds back only its own sample', async ({
    ws,
    skip,
  }) => {
    prepare(ws, skip);
    ws.write('samples.csv', ['sample,count', 'a,2', 'b,1', 'none,0']);
    const parts = ['#TASK each=samples.csv', '#TASK each=part in parts/$sample/*'];
    await ws.submit(
      [
        '#HPC jobname=split',
        '#TASK each=samples.csv',
        '#TASK out_opt=parts/$sample/*',
        '[[ $sample != b || -e fixed ]] && mkdir -p "parts/$sample" && for n in $(seq "$count"); do mkdir "parts/$sample/$n"; done',
        '#HPC jobname=list deps=split',
        ...parts,
        '#TASK out=$part/items',
        'printf "x\\ny\\n" > "$part/items"',
        '#HPC jobname=work deps=list',
        ...parts,
        '#TASK each=item from $part/items',
        mark('"$part.$item"'),
        '#HPC jobname=gather deps=work',
        '#TASK each=samples.csv',
        mark('"$sample"'),
      ],
      '--strict',
    );
    const failed = await ws.unattendedEnd();
    expect([failed.state, valuesOf(failed, 4)]).toEqual([
      'failed',
      ['a,2 succeeded', 'b,1 blocked', 'none,0 succeeded'],
    ]);
    expect((await ws.run('status')).stdout).toContain('the list parts/none/* is empty');
    ws.write('fixed');
    expect((await ws.json('resume', '--wait')).counts).toEqual({ succeeded: 3 + 3 + 6 + 3 });
    expect(
      ws
        .trace()
        .filter((line) => line !== 'none')
        .map((line) => line.replace(/[xy]$/, ''))
        .slice(4),
    ).toEqual(['a', 'parts/b/1.', 'parts/b/1.', 'b']);
  });
});

describe.concurrent('a late list', () => {
  const TABLE = [
    '#TASK out=t.csv',
    'cp source.csv t.csv',
    'wait',
    '#TASK each=t.csv where kind=x',
    mark('"$name"'),
    'wait',
    mark('end'),
  ];

  test('shows as awaited in the dry run, the graph and status', async ({ ws }) => {
    const waiting = 'waiting for its list, chunks/*.fa';
    expect((await ws.submit(SPLIT, '--nosubmit')).stdout).toMatch(/search[^]*waiting for its list[^]*join/);
    expect((await ws.submit(SPLIT, '--nosubmit', '--graph', 'dot')).stdout).toContain(
      `search (${waiting})"];\n  s3 [label="join (1)"];\n  s1 -> s2;\n  s2 -> s3;\n}`,
    );
    expect((await ws.run('status')).stdout).toContain(waiting);
    expect((await ws.status()).commands[1]).toMatchObject({ list: 'chunks/*.fa', state: 'pending' });
  });

  test('that is a bad table fails its step with the line, and resume reads it again', async ({ local }) => {
    local.write('source.csv', ['name,kind', 'a,x', 'b']);
    const { stderr, exitCode } = await local.submit(TABLE);
    expect([exitCode, await local.states()]).toEqual([1, ['succeeded', 'failed:unreadable_list', 'blocked']]);
    expect(stderr).toContain('t.csv:3: this row has 1 cell');
    local.write('t.csv', ['name,kind', 'a,x', 'b,y']);
    expect([(await local.run('resume')).exitCode, local.trace()]).toEqual([0, ['a', 'end']]);
  });

  test('that is empty lets the dependants run', async ({ local }) => {
    local.write('source.csv');
    expect((await local.submit(TABLE)).stderr).toMatch(/the list t.csv is empty[^]*succeeded: 2 succeeded/);
  });

  test('that was cleared away makes nothing run again, and one that was edited does', async ({ local }) => {
    local.write('source.csv', ['name,kind', 'a,x']);
    await local.submit([...TABLE, 'rm t.csv']);
    expect((await local.json('update', 'cmds.in')).reasons).toEqual([]);
    await local.submit(TABLE);
    local.write('t.csv', ['name,kind', 'a,x', 'b,x']);
    await local.run('update', 'cmds.in');
    expect(local.trace().slice(4)).toEqual(['b', 'end']);
  });

  test('is not taken for empty when its producer failed and was ignored', async ({ local }) => {
    await local.submit(['#TASK failure_action=ignore', ...TABLE]);
    expect(await local.status()).toMatchObject({ state: 'failed', counts: { failed: 2, blocked: 1 } });
  });

  test('keeps no result when something else before it has run again', async ({ local }) => {
    local.write('reads.fa', ['a']);
    await local.submit(['#HPC jobname=database', 'true', 'wait', ...SPLIT]);
    await local.run('update', 'cmds.in', '--force', 'split');
    expect(local.trace()).toHaveLength(1);
    await local.run('update', 'cmds.in', '--force', 'database');
    expect(local.trace()).toHaveLength(2);
  });

  test.for([
    ['a folder', 'out=c/*', 'mkdir -p c/a; cp src c/a/data', 'x in c/*', 'cat "$(echo "$x")/data"'],
    [
      'a file that it does not name',
      'out=list',
      'echo a > list; cp src a.dat',
      'x from list',
      'cat "$(echo "$x").dat"',
    ],
    ['its own chunk, unseen', 'out=c/*', 'mkdir -p c; cp src c/a', 'x in c/*', 'cat "$(echo "$x")"'],
  ])('keeps no result that rests on %s', async ([, out, split, each, read], { local }) => {
    local.write('src', 'old');
    await local.submit([`#TASK ${out}`, split, 'wait', `#TASK each=${each}`, `${read} > result`]);
    local.write('src', 'newer');
    await local.run('update', 'cmds.in');
    expect(local.read('result')).toBe('newer');
  });

  test('may be a glob that only overlaps what is declared', async ({ local }) => {
    local.write('p/a/1.txt');
    await local.submit([
      '#TASK each=s in a b',
      '#TASK out=p/$s/*.txt',
      'mkdir -p "p/$s"; date > "p/$s/1.txt"',
      'wait',
      '#TASK each=f in p/[ab]/1.txt',
      mark('"$f"'),
    ]);
    expect(local.trace().sort()).toEqual(['p/a/1.txt', 'p/b/1.txt']);
  });

  test('may be a glob of what a sweep declares, unless that matches other files too', async ({ local }) => {
    const lines = [
      '#TASK each=n in 1 2',
      '#TASK out=made.$n.txt',
      'touch "made.$n.txt"',
      'wait',
      '#TASK each=f in *.txt',
      mark('"$f"'),
    ];
    await local.submit(lines);
    expect(local.trace().sort()).toEqual(['made.1.txt', 'made.2.txt']);
    local.write('own.txt');
    expect((await local.submit(lines, '--nosubmit')).stderr).toContain(
      'matches own.txt, which no command makes, so it is read now, and misses what line 3',
    );
    expect((await local.status()).commands.at(-1).values).toEqual({ f: 'own.txt' });
  });

  test('fails its step when a row needs more than there is', async ({ local }) => {
    local.write('source.csv', ['name,kind', '9999,x']);
    await local.submit(TABLE.toSpliced(4, 0, '#TASK cpus=$name'));
    expect(statesOf(await local.status())).toEqual(['succeeded', 'failed:unreadable_list', 'blocked']);
  });

  test.for(['each=x in none/*', 'each=x from none.txt', 'each=none.csv'])(
    'is explained when %s finds nothing',
    async (each, { ws }) => {
      expect(
        (await ws.submit(['true', 'wait', `#TASK ${each}`, 'echo "$x"'], '--nosubmit')).stderr,
      ).toContain('declare it there with #TASK out=');
    },
  );
});
