// What the files that commands name mean for a plan, and for a second run of it.
import { describe, expect } from 'vitest';
import { MODES } from '../support/modes.js';
import { gated, mark, test, times } from '../support/workspace.js';

const SHEET = ['sample,normal', 't1,n1', 'n1,none', 't2,n2', 'n2,none'];
const stage = (header, command, ...options) => [
  `#HPC jobname=${header}`,
  '#TASK each=s.csv',
  ...options.map((option) => `#TASK ${option}`),
  command,
];
const call = (command, ...options) => [
  '#HPC jobname=call deps=align',
  '#TASK each=s.csv where normal!=none',
  ...options.map((option) => `#TASK ${option}`),
  command,
];

describe.for(MODES)('a tumour, %s,', { concurrent: true }, ([, prepare]) => {
  test('waits for its normal, and for no other sample', async ({ ws, skip }) => {
    prepare(ws, skip).write('s.csv', SHEET);
    // The normal of t1 ends only when the other pair has been called, which a barrier would not allow.
    ws.tool('hold', '[ "$1" != n1 ] || until [ -e t2.vcf ]; do sleep 0.1; done; echo "$1"');
    await ws.submit(
      [
        '#HPC commands_per_node=1',
        ...stage('align', 'hold "$sample" | sort -o "$sample.bam"'),
        ...call('cat "$sample.bam" "$normal.bam" > "$sample.vcf"'),
      ],
      '--strict',
    );
    expect((await ws.unattendedEnd()).counts).toEqual({ succeeded: 6 });
    expect([ws.read('t1.vcf'), ws.read('t2.vcf')]).toEqual(['t1\nn1\n', 't2\nn2\n']);
  });
});

describe.concurrent('within its deps, a command', () => {
  /** The alignment of n1 fails, so a call is blocked if it waits for that. */
  const callsAfter = async (ws, lines) => {
    ws.write('s.csv', SHEET);
    ws.tool('tool', '[[ "$*" != *n1* ]]');
    ws.tool('use', ':');
    ws.mkdir('bam');
    const { stderr } = await ws.submit(lines);
    expect(stderr).not.toMatch(/warning|error/);
    return (await ws.states()).slice(-2);
  };

  test.for([
    ['>', 'tool "$sample" ref.fa > "$sample.bam"', 'use ref.fa "$normal.bam"'],
    ['no sign of writing', 'tool ref.fa "$sample.fq" "$sample.bam"', 'use ref.fa "$normal.bam"'],
    ['another spelling', 'cd bam; tool --out="${sample%.fq}.bam"', 'use --normal="$PWD/bam/$normal.bam"'],
    ['a folder', 'tool -o "bam/$sample"', 'use "bam/$normal/reads.bam"'],
    ['a glob', 'tool "$sample" > "bam/$sample.1.bam"', 'use bam/"$normal".*.bam'],
  ])('waits for the maker of its file, with %s', async ([, maker, reader], { local }) => {
    expect(await callsAfter(local, [...stage('align', maker), ...call(reader)])).toEqual([
      'blocked',
      'succeeded',
    ]);
  });

  test('waits for a declared output', async ({ local }) => {
    const align = stage('align', 'tool "$sample"', 'out_opt=$sample.bam');
    expect(await callsAfter(local, [...align, ...call('use', 'in_opt=$normal.bam')])).toEqual([
      'blocked',
      'succeeded',
    ]);
  });

  test('waits for the maker under tags too', async ({ local }) => {
    const tagged = (tag, command) => [`#TASK tags=${tag}`, command];
    const lines = [
      '#HPC jobname=align',
      ...['t1', 'n1', 't2'].flatMap((name) => tagged(name, `tool -o ${name}.bam ref.fa`)),
      '#HPC jobname=call deps=align',
      ...tagged('t1', 'use ref.fa t1.bam n1.bam'),
      ...tagged('t2', 'use ref.fa t2.bam'),
    ];
    expect(await callsAfter(local, lines)).toEqual(['blocked', 'succeeded']);
  });

  test('does not wait for a shared input, log or folder, or for a word that is no file', async ({
    local,
  }) => {
    const lines = [
      ...stage('align', 'tool ref.fa "$sample" "$sample.fq" --tmp bam > "$sample.bam" 2>> all.log'),
      ...call('use ref.fa *.fq "$normal" "$sample.bam" bam/x all.log'),
    ];
    expect(await callsAfter(local, lines)).toEqual(times(2, 'succeeded'));
  });
});

describe.concurrent('delete and rename', () => {
  const ALIGN = stage('align', 'echo "$sample" > "$sample.bam"');
  const READ_BOTH = 'cat "$sample.bam" "$normal.bam" > "$sample.vcf"';

  test('wait for the readers within their deps', async ({ local }) => {
    local.write('s.csv', SHEET);
    await local.submit([
      ...ALIGN,
      ...call(`[ "$sample" = t2 ] && ${READ_BOTH}`),
      ...stage('clean deps=call', 'true', 'delete=$sample.bam'),
    ]);
    expect((await local.states()).slice(-4)).toEqual(['blocked', 'blocked', 'succeeded', 'succeeded']);
    expect(local.list('.').filter((name) => name.endsWith('.bam'))).toEqual(['n1.bam', 't1.bam']);
  });

  test.for([
    [
      'a command beside it',
      ['#TASK rename=a:b', 'true', 'cat a'],
      /cmds.in:2.*rename takes a away.*line 3 names it and may not have ended.*Move the rename/s,
    ],
    [
      'another row',
      [...ALIGN, ...stage('call deps=align', 'cat "$sample.bam" "$normal.bam"', 'delete=$sample.bam')],
      /cmds.in:7.*delete takes n1.bam away.*line 7 for sample=t1 names it.*deps=call/s,
    ],
    [
      'another row, two stages before',
      [
        ...stage('call', READ_BOTH),
        ...stage('filter deps=call', 'true'),
        ...stage('clean deps=filter', 'true', 'delete=$sample.bam'),
      ],
      /takes n1.bam away.*line 3 for sample=t1/,
    ],
    ['a later command', ['#TASK delete=a', 'touch a', 'wait', 'wc < a'], /line 4 reads it later/],
  ])('are refused if the file is named by %s', async ([, lines, message], { local }) => {
    local.write('s.csv', SHEET);
    const { exitCode, stderr } = await local.submit(lines);
    expect([exitCode, stderr, local.exists('logs')]).toEqual([2, expect.stringMatching(message), false]);
  });

  test('draw a warning if a glob matches the file, or a later command may need it', async ({ local }) => {
    const lines = ['#TASK delete=a.txt', 'true', 'cat *.txt', '#TASK delete=b', 'true', 'wait', 'cat b'];
    const { exitCode, stderr } = await local.submit(lines, '--nosubmit');
    expect([exitCode, stderr]).toEqual([0, expect.stringMatching(/has a glob that.*line 7 names it later/s)]);
  });

  test('pass when the other commands come before, or make the file again', async ({ local }) => {
    local.write('s.csv', SHEET);
    await local.plan(
      [
        ...ALIGN,
        ...stage('index deps=align', 'cat "$sample.bam"'),
        ...stage('clean deps=index', 'true', 'delete=$sample.bam'),
        ...stage('scratch serial=1', 'tool "$sample" tmp.txt', 'delete=tmp.txt'),
      ],
      '--strict',
    );
  });
});

describe.concurrent('a second run', () => {
  const TWIN = /warning: the run logs\/job-\S+ is live, and has yet to finish 1 of these commands/;

  test('beside a live one warns, and at a terminal asks', async ({ local }) => {
    const first = local.submit([gated('a')]);
    await local.until(() => local.exists('a.started'));
    const { run } = await local.status();
    const atTerminal = (flags) =>
      local.exec('script', ['-qec', `slurmrunner cmds.in --local ${flags}`, '/dev/null'], { input: 'n\n' });
    const refused = await atTerminal('');
    expect([refused.exitCode, refused.stdout]).toEqual([
      2,
      expect.stringMatching(/is live.*beside it\? \[y\/N\]/s),
    ]);
    expect(refused.stdout).toContain(`slurmrunner cancel logs/${run.split('/').at(-1)}`);

    const dry = await atTerminal('--nosubmit');
    expect([dry.exitCode, dry.stdout.includes('is live'), dry.stdout.includes('[y/N]')]).toEqual([
      0,
      true,
      false,
    ]);
    expect((await local.run('cmds.in', '--local', '--nosubmit', '--env', 'A=1')).stderr).not.toMatch(TWIN);
    expect((await local.submit([mark('other')])).stderr).not.toMatch(TWIN);

    local.write('go');
    await first;
    expect((await local.submit([gated('a')])).stderr).not.toMatch(TWIN);
  });

  test('beside a queued one warns, and goes on with nobody to ask', async ({ slurm }) => {
    await slurm.submit([gated('a')]);
    const { exitCode, stderr } = await slurm.submit([gated('a')]);
    slurm.write('go');
    expect([exitCode, stderr]).toEqual([0, expect.stringMatching(TWIN)]);
    await slurm.until(async () => (await slurm.queue()).length === 0);
    expect((await slurm.submit([gated('a')], '--nosubmit')).stderr).not.toMatch(TWIN);
  });

  test('takes no notice of runs that are damaged, or of another format', async ({ local }) => {
    const damages = [
      'rm -r ends plan',
      'truncate -s 250 run.json',
      `sed -i '/"format"/s/[0-9]\\+/99/' run.json`,
    ];
    for (const damage of [...damages, 'rm -r ends']) {
      const { exitCode, stderr } = await local.submit([mark('a')]);
      expect([exitCode, stderr.includes('warning')], stderr).toEqual([0, false]);
      await local.exec('bash', ['-ec', `cd logs/latest; ${damage}`], { reject: true });
    }
    expect((await local.submit([mark('a')])).stderr).not.toContain('warning');
    expect(local.trace()).toHaveLength(5);
  });
});
