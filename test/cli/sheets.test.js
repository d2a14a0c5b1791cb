// Sample sheets as people have them, and the choosing and grouping of their rows.
import { describe, expect } from 'vitest';
import { mark, test } from '../support/workspace.js';

describe.concurrent('a sample sheet', () => {
  const ROWS = [
    ['Sample ID', 'dose'],
    ['007', '1e5'],
    ['é b', '1,5'],
  ];
  const saved = (delimiter, end = '\n', cell = (text) => (text.includes(delimiter) ? `"${text}"` : text)) =>
    ROWS.map((row) => row.map(cell).join(delimiter) + end).join('');
  const read = (ws, content) => (
    ws.write('t.csv', content),
    ws.valuesOf(['#TASK each=t.csv', 'echo "$dose"'])
  );

  test.for([
    ['commas', saved(',')],
    ['semicolons and CRLF, after a byte-order mark', `\uFEFF${saved(';', '\r\n')}`],
    ['tabs in UTF-16', Buffer.from(`\uFEFF${saved('\t', '\r\n')}`, 'utf16le')],
    ['quotes and spaces round every cell', saved(',', '\n', (text) => ` "${text}" `)],
    ['blank rows and empty columns', saved(';', ';;\n;;;\n\n')],
    ['a title and comments', `Doses of March,\n\n# it's "raw, so far\n#v2\n${saved(',')}`],
    ['bars', saved('|')],
    ['runs of spaces', saved('   ', '\n', (text) => (text.includes(' ') ? `"${text}"` : text))],
    [
      'the sections of an Illumina sheet',
      `[Header]\nIEMFileVersion,4\nNote,5" long\n\n[Reads]\n151\n\n[Data]\n${saved(',')}`,
    ],
    ['those sections, padded', `[Header],,\r\nDate,1.2.26,\r\n,,\r\n[Data],,\r\n${saved(',', ',\r\n')}`],
    [
      'the sections of its version 2',
      `[Header]\nFileFormatVersion,2\n[BCLConvert_Data]\n${saved(',')}\n[Cloud_Data]\nSample_ID,x,y\n007,1,2\n`,
    ],
    ["QIIME 2's types", `#${saved('\t').replace('\n', '\n#q2:types\tnumeric\n')}`],
    ['a header that starts with # and a space', `# of March\n# ${saved('\t')}`],
    ['the same with commas', `# ${saved(',')}`],
    ['a first column called #', '#,Sample ID,dose\n1,007,1e5\n2,é b,"1,5"\n'],
    ['a comment as wide as the header', `# by Ann, in March\n${saved(',')}`],
    ['an old header above', `# Sample ID\tdose\n${saved('\t')}`],
    [
      'unread columns that give no name',
      'Sample ID,доза,样本,GC %,GC #,dose\n007,a,b,1,2,1e5\né b,a,b,1,2,"1,5"\n',
    ],
    ["Excel's sep line", `sep=;\n${saved(';')}`],
  ])('reads the same with %s', async ([, content], { ws }) => {
    expect(await read(ws, content)).toEqual([
      { Sample_ID: '007', dose: '1e5' },
      { Sample_ID: 'é b', dose: '1,5' },
    ]);
  });

  test.for([
    ['a,b\n1,2\n3\n4,5\n', 't.csv:3: error: this row has 1 cell'],
    ['a,b\n1,2,3\n4,5,6\n', 't.csv:2: error: this row has 3 cells'],
    ['a %,a #\n1,2\n', 't.csv:1: error: two columns are called a'],
    ['[Header]\nDate,1\n[Reads]\n1\n', 'none is [Data]'],
    ['a b\n1 2\n3 4 5\n', 'Spaces separate the cells'],
    ['a,IFS\n1,2\n', 't.csv:1: error: a variable called IFS'],
    ['a,b\n1,"2\n3,4\n', 't.csv:2: error: a quote'],
    ['a,b\n', 'no rows below its header'],
    ['a,b\n1,2\n#3,4\n', 't.csv:3: warning: this row starts with #'],
    ['1,2\n3,4\n', 'name its columns: each=c1,c2 from t.csv'],
    ['x,y\nz,w\n', 'Check that the first row names the columns'],
    ['a,b\n1,2\n1,2\n', 't.csv:3: warning: this row repeats line 2'],
  ])('is told what is wrong with %j', async ([content, words], { ws }) => {
    ws.write('t.csv', content);
    expect((await ws.submit(['#TASK each=t.csv', 'echo "$a"'], '--nosubmit')).stderr).toContain(words);
  });

  test.for([
    ['sample-id', 'touch "${sample-id}.bam"', 'The column sample-id of t.csv is ${sample_id}'],
    ['body.site', 'echo "$body.site"', 'is ${body_site}'],
    ['Sample ID', 'echo "$Sample ID"', 'is ${Sample_ID}'],
    ['доза', 'echo "$n $доза"', 't.csv:1: error: column 1 (доза) has no name'],
  ])('with a column %s tells %s its name', async ([title, command, words], { ws }) => {
    ws.write('t.csv', [`${title},n`, 'a,1']);
    expect((await ws.submit(['#TASK each=t.csv', command], '--nosubmit')).stderr).toContain(words);
  });

  test.for([
    'tool ${fq2:+-2 "$fq2"}',
    'tool "${fq2:-}"',
    '[ -n "$fq2" ] && tool "$fq2"',
    '[[ $fq2 ]] || tool',
  ])('may have an empty cell that %s allows for', async (command, { ws }) => {
    ws.write('t.csv', ['fq1,fq2', 'a,b c', 'd,']);
    const values = await ws.valuesOf(['#TASK each=t.csv', '#TASK in=$fq1,$fq2', command]);
    expect(values.map(({ fq2 }) => fq2)).toEqual(['b c', '']);
  });

  test.for(['sample in t.csv', 'sample from t.csv'])(
    'is not read by each=%s, which is said',
    async (each, { ws }) => {
      ws.write('t.csv', ['sample,n', 'a,1']);
      const { stderr } = await ws.submit([`#TASK each=${each}`, 'echo "$sample"'], '--nosubmit');
      expect(stderr).toContain('write each=t.csv by sample');
    },
  );
});

const UNITS = [
  'sample,lane,type,Body Site',
  'a,1,tumour,left arm',
  'b,1,normal,',
  'a,2,tumour,leg',
  'c,1,blood,"x,y"',
];

describe.concurrent('where', () => {
  test.for([
    ['where type=tumour', 'a1 a2'],
    ['where type!=tumour', 'b1 c1'],
    ['where type=blood,tumour', 'a1 a2 c1'],
    ['where type != blood, normal and lane == 2', 'a2'],
    ['where type=tumour lane=1  # the first', 'a1'],
    ['where "Body Site"="left arm","x,y"', 'a1 c1'],
    ['where Body_Site= lane=1', 'b1'],
    ['where Body_Site!= where lane=1', 'a1 c1'],
    ['where sample=$ONLY', 'c1'],
    ['where lane=1 by type', 'a1 b1 c1'],
  ])('%s keeps %s', async ([selection, kept], { ws }) => {
    ws.write('u.csv', UNITS);
    ws.env.ONLY = 'c';
    const values = await ws.valuesOf([`#HPC each=u.csv ${selection}`, 'echo "$sample"']);
    expect(values.map(({ sample, lane }) => `${sample}${lane}`).join(' ')).toBe(kept);
  });

  test.for([
    ['where typ=x', 'error: u.csv has no column typ'],
    ['by smaple', 'Did you mean "sample"?'],
    ['where lane>1', 'error: each cannot read "where lane>1"'],
    ['where type=left arm', 'error: each cannot read "arm"'],
    ['by', 'error: each cannot read "by"'],
    ['where type=tumor', 'warning: where keeps no row of u.csv'],
    ['where type!=Normal', 'Did you mean "normal"?'],
    ['by sample', "$lane is only the first of a group's cells, which differ: 1, 2"],
  ])('%s is told: %s', async ([selection, words], { ws }) => {
    ws.write('u.csv', UNITS);
    const { stderr } = await ws.submit(
      [`#TASK each=u.csv ${selection}`, 'echo "$lane"', 'true'],
      '--nosubmit',
    );
    expect(stderr).toContain(words);
  });

  test.for([
    ['by s', 'Ant', true],
    ['by s', 'ａｎｔ', true],
    ['where s=ant', 'ANT', true],
    ['where s=ant,ANT', 'ANT', false],
    ['by s', 'ants', false],
  ])('%s, with ant and %s, is told of two spellings: %s', async ([selection, other, isTold], { ws }) => {
    ws.write('u.csv', ['s,lane', 'ant,1', `${other},2`]);
    const { stderr } = await ws.submit([`#TASK each=u.csv ${selection}`, 'echo "$s"'], '--nosubmit');
    expect(stderr.includes(`has both "ant" and "${other}"`)).toBe(isTold);
  });

  test('is part of the name of a file that has it', async ({ ws }) => {
    ws.write('sorted by name', ['n', '1', '1x']);
    const values = await ws.valuesOf([
      '#TASK each=sorted by name',
      'a "$n"',
      '#TASK each=sorted by name where n=1',
      'b "$n"',
    ]);
    expect(values).toEqual([{ n: '1' }, { n: '1x' }, { n: '1' }]);
  });

  const stage = (name, deps, each, command) => [
    `#HPC jobname=${name} deps=${deps}`,
    `#TASK each=${each}`,
    command,
  ];

  test.for([0, 2])(
    'frees a row that it leaves out from that stage alone, with workers=%i',
    async (workers, { slurm }) => {
      slurm.write('s.csv', ['s,size', 'a,small', 'b,small', 'c,big']);
      const { stderr } = await slurm.submit(
        [
          ...stage('fetch', '', 's.csv', 'test "$s" != b'),
          ...stage('big', 'fetch', 's.csv where size=big', 'test "$s" != c'),
          ...stage('huge', 'big', 's.csv where size=huge', 'false "$s"'),
          ...stage('merge', 'huge', 's.csv', mark('"$s"')),
        ],
        ...['--wait', '--workers', workers],
      );
      expect([slurm.trace(), (await slurm.states()).slice(4)], stderr).toEqual([
        ['a'],
        ['succeeded', 'blocked', 'blocked'],
      ]);
    },
  );

  test('that keeps no row leaves the barriers round it standing', async ({ local }) => {
    local.write('u.csv', UNITS);
    const none = ['#TASK each=u.csv where lane=9', 'echo "$lane"'];
    await local.submit(['false', 'wait', ...none, 'wait', 'true']);
    expect(await local.states()).toEqual(['failed:exit', 'blocked']);
    expect((await local.submit(none)).stderr).toContain('error: where leaves no command');
  });

  test('is advised where two jobnames share out the samples', async ({ ws }) => {
    const lines = [
      ...stage('align', '', 's in a b', 'x "$s"'),
      ...stage('align_big', '', 's in c', 'x "$s"'),
      ...stage('merge', 'align*', 's in a b c', 'y "$s"'),
    ];
    expect((await ws.submit(lines, '--nosubmit')).stderr).toMatch(
      /cmds.in:7: warning: .*waits for all of align_big.*one jobname/s,
    );
  });
});

describe.concurrent('by', () => {
  test('gives the other columns as arrays, to the command and to its directives', async ({ local }) => {
    local.write('u.csv', ['s,f', 'a,"x, $(y)"', 'b,z', 'a,w']);
    for (const name of ['x, $(y)', 'z']) local.write(`d/${name}.fq`);
    const lines = ['#TASK each=u.csv by s', '#TASK in=d/${f[@]}.fq', `printf '%s|' "$s" "\${f[@]}" >> trace`];
    const { stderr } = await local.submit(lines, '--strict', '--file_system_delay', 0);
    expect([stderr.includes('d/w.fq'), local.trace()], stderr).toEqual([true, ['b|z|']]);
    local.write('d/w.fq');
    const { commands } = await local.json('resume');
    expect([local.trace(), commands[0].values]).toEqual([
      ['b|z|a|x, $(y)|w|'],
      { s: 'a', f: ['x, $(y)', 'w'] },
    ]);
    expect((await local.json('status', '--where', 'f=w')).commands).toHaveLength(1);
  });

  test('joins groups of groups, and runs a group again when it gains a row', async ({ local }) => {
    const rows = ['patient,sample,lane', 'p,a,1', 'p,a,2', 'p,b,1', 'q,c,1', 'r,d,bad'];
    local.write('u.csv', rows);
    await local.submit([
      ...['#HPC jobname=align', '#TASK each=u.csv', `test "$lane" != bad && ${mark('"$sample$lane"')}`],
      ...['#HPC jobname=merge deps=align', '#TASK each=u.csv by sample', mark('"$sample:${lane[*]}"')],
      ...['#HPC jobname=pair deps=merge', '#TASK each=u.csv by patient', mark('"$patient"')],
    ]);
    expect(local.trace().sort()).toEqual(['a1', 'a2', 'a:1 2', 'b1', 'b:1', 'c1', 'c:1', 'p', 'q']);
    local.remove('trace');
    local.write('u.csv', [...rows, 'p,b,2']);
    await local.run('resume', '--infile', 'cmds.in');
    expect(local.trace()).toEqual(['b2', 'b:1 2', 'p']);
  });
});
