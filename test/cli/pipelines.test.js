import { describe, expect } from 'vitest';
import { gated, mark, needsHost, test, times } from '../support/workspace.js';

describe('tags', () => {
  test('let one sample finish while another is still in its first stage', async ({ local }) => {
    const lines = [
      '#HPC jobname=one',
      '#TASK tags=a',
      gated('a1'),
      '#NOTE job_tags=b',
      mark('b1'),
      '#HPC jobname=two',
      '#HPC deps=one',
    ];
    await local.submit([...lines, '#TASK tags==a', mark('a2'), '#TASK tags=b', `${mark('b2')}; touch go`]);
    expect(local.trace()).toEqual(['b1', 'b2', 'a1', 'a2']);
  });

  test('narrow neither wait nor a jobname that lacks the tag', async ({ local }) => {
    const lines = [
      '#HPC jobname=one',
      '#TASK tags=a',
      'false',
      '#TASK tags=b',
      'true',
      '#HPC jobname=two',
      '#HPC deps=one',
    ];
    await local.submit([
      ...lines,
      '#TASK tags=b',
      'true',
      '#TASK tags=c',
      'true',
      'wait',
      '#TASK tags=b',
      'true',
    ]);
    expect(await local.states()).toEqual(['failed:exit', 'succeeded', 'succeeded', 'blocked', 'blocked']);
  });
});

describe('failure_action', () => {
  test('ignore lets the run succeed, and still shows the failure', async ({ local }) => {
    const { exitCode, stderr } = await local.submit([
      '#TASK failure_action=ignore name=optional',
      'false',
      'wait',
      'true',
    ]);
    expect([exitCode, await local.states()]).toEqual([0, ['failed:exit', 'succeeded']]);
    expect(stderr).toContain('exit 1 (ignored) [command 1, optional]');
  });

  test('abort_group starts nothing more until resume', async ({ local }) => {
    await local.submit(
      ['#TASK failure_action=abort_group', 'test -e ok', mark('a'), '#HPC jobname=other', mark('b')],
      '--procs',
      1,
      '--max_concurrent',
      1,
    );
    expect([await local.states(), local.trace()]).toEqual([['failed:exit', 'cancelled', 'cancelled'], []]);
    local.write('ok');
    expect([(await local.run('resume')).exitCode, local.trace().sort()]).toEqual([0, ['a', 'b']]);
  });

  test('pipefail keeps tee from hiding a failure', async ({ local }) => {
    await local.submit(['false | tee log', '#HPC pipefail=1', 'false | tee log']);
    expect(await local.states()).toEqual(['succeeded', 'failed:exit']);
  });
});

describe('declared files', () => {
  test('are checked before and after the command', async ({ local }) => {
    local.write('stale');
    local.write('dir/file');
    const { stderr } = await local.submit([
      '#TASK in=a b,cmds.in',
      '#TASK in=c',
      mark('never'),
      '#TASK out=stale,d',
      'true',
      '#TASK in_opt=e out_opt=f out=dir',
      'echo 1 > dir/file',
    ]);
    expect([await local.states(), local.trace()]).toEqual([
      ['failed:missing_input', 'failed:missing_output', 'succeeded'],
      [],
    ]);
    expect(stderr).toMatch(/missing input: a b, c .*missing output: stale \(not updated\), d /s);
  });

  test('draw a warning where the reader does not wait for the writer', async ({ ws }) => {
    const { stderr } = await ws.submit(
      [
        '#HPC jobname=make',
        '#TASK tags=a out=a',
        'make a',
        '#TASK tags=b out=b',
        'make b',
        '#TASK in=./a',
        'same stage',
        '#HPC jobname=use deps=make',
        '#TASK tags=a in=a,b',
        'other tag',
        '#HPC jobname=aside',
        '#TASK in=a',
        'no deps',
        '#HPC jobname=last deps=use',
        '#TASK in=a',
        'through use',
      ],
      '--nosubmit',
    );
    expect(
      [...stderr.matchAll(/:(\d+): warning: this command reads (\S+), .* line (\d+)/g)].map((match) =>
        match.slice(1).join(' '),
      ),
    ).toEqual(['7 ./a 3', '13 a 3']);
  });

  test('may appear late, or carry an old date', async ({ local }) => {
    await local.submit(
      [
        '#TASK out=late',
        "setsid -f sh -c 'sleep 0.5; touch late'",
        '#TASK out=old',
        'touch -d 2001-01-01 old',
      ],
      '--file_system_delay',
      60,
    );
    expect(await local.states()).toEqual(times(2, 'succeeded'));
  });

  test('are renamed and deleted only after success', async ({ local }) => {
    await local.submit([
      '#TASK rename=a.part:done/a delete=a.tmp',
      'touch a.part a.tmp',
      '#TASK rename=b.part:done/b delete=b.tmp',
      'touch b.part b.tmp; false',
      '#TASK delete=done',
      'mkdir -p done',
    ]);
    expect(local.list('.').filter((name) => !/^(logs|cmds)/.test(name))).toEqual([
      'b.part',
      'b.tmp',
      'done',
      'done/a',
    ]);
  });

  test('let skip_existing skip what is up to date, but never what a failed attempt left', async ({
    local,
  }) => {
    local.write('in');
    const lines = [
      '#TASK in=in out=whole',
      `touch whole; ${mark('whole')}`,
      '#TASK in=in out=half',
      'touch half; test -e ok',
    ];
    const again = () => local.submit(lines, '--skip_existing').then(() => local.states());
    expect(await again()).toEqual(['succeeded', 'failed:exit']);
    local.write('ok');
    expect(await again()).toEqual(['skipped', 'succeeded']);
    expect(await again()).toEqual(['skipped', 'skipped']);
    local.write('in', 'newer');
    expect([await again(), local.trace()]).toEqual([
      ['succeeded', 'succeeded'],
      ['whole', 'whole'],
    ]);
  });
});

describe('storage classes', () => {
  test.for([
    ['copy', 'method: copy'],
    ['rsync', 'method: rsync'],
    [
      'a template',
      'get: cp "{{from}}" {{to}}, put: cp {{from}} {{to}}'.replace(/: (cp.*?)(,|$)/g, ": '$1'$2"),
    ],
  ])('fetch inputs and save outputs by $0', async ([name, how], { local, skip }) => {
    if (name === 'rsync') needsHost(skip);
    local.write('c.yml', `storage:\n  tape: {path: work, location: store, ${how}}`);
    local.write("store/in/it's $a.txt", 'data');
    local.write('store/named', '!');
    await local.submit(
      [
        "#TASK in=work/in/it's $a.txt,tape:named out=work/b,plain",
        'cat work/in/* named > work/b; touch plain',
        '#TASK out=work/bad',
        'touch work/bad; false',
      ],
      '--configfile',
      'c.yml',
    );
    expect(await local.states()).toEqual(['succeeded', 'failed:exit']);
    expect([local.read('store/b'), local.list('store')]).toEqual([
      'data!',
      ['b', 'in', "in/it's $a.txt", 'named'],
    ]);
  });

  test('fail the command when a transfer fails, and leave no partial file', async ({ local }) => {
    local.write(
      'c.yml',
      "storage:\n  s: {path: work, location: store, method: 'echo {{from}} > {{to}}; false'}",
    );
    await local.submit(
      ['#TASK in=work/a', mark('never'), '#TASK out=work/b', 'mkdir -p work; touch work/b'],
      '--configfile',
      'c.yml',
    );
    expect([await local.states(), local.list('work'), local.list('store')]).toEqual([
      ['failed:missing_input', 'failed:missing_output'],
      ['b'],
      [],
    ]);
  });
});

describe('plugins', () => {
  test('get events on both sides, and change no result however they fail', async ({ local }) => {
    local.copy('examples/json-lines-plugin.mjs', 'good.mjs');
    local.write(
      'bad.mjs',
      'export default () => { console.log("noise"); setTimeout(() => process.exit(7), 10); throw new Error("oops"); }',
    );
    const { exitCode, stdout, stderr } = await local.submit(
      ['sleep 0.3'],
      '--plugins',
      'good.mjs',
      '--plugins',
      'bad.mjs',
      '--plugins',
      'absent.mjs',
      '--json',
    );
    const files = local.list('logs/latest').filter((name) => name.startsWith('events-'));
    const events = files.flatMap((name) =>
      local
        .read(`logs/latest/${name}`)
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).type),
    );
    expect([exitCode, JSON.parse(stdout).state, files.length]).toEqual([0, 'succeeded', 2]);
    expect(events.sort()).toEqual([
      'command_ended',
      'command_started',
      'job_submitted',
      'run_created',
      'run_ended',
    ]);
    expect(stderr).toMatch(/plugin \S+bad\.mjs failed: oops/);
  });
});
