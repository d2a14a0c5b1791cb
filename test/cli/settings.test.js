import { describe, expect } from 'vitest';
import { test } from '../support/workspace.js';

const settingsOf = async (ws, ...flags) => (await ws.plan(['true'], ...flags)).stages[0].settings;

describe('settings', () => {
  test("rise from the user's config through --configfile and flags to #HPC", async ({ ws }) => {
    ws.write(
      `${ws.home}/.config/slurmrunner/config.yml`,
      'account: own\nqos: own\npartition: own\nmem: 1G\nenv: {A: own, B: own}',
    );
    ws.write('c.yml', 'qos: file\npartition: file\nmem: 2G\nenv: [B=file]');
    const { stages } = await ws.plan(
      ['#HPC mem=4G', 'true'],
      '--configfile',
      'c.yml',
      '--queue=flag',
      '--mem',
      '3G',
    );
    expect(stages[0].settings).toMatchObject({
      account: 'own',
      qos: 'file',
      partition: 'flag',
      mem: '4G',
      env: { A: 'own', B: 'file' },
    });
  });

  test('are flags in every spelling', async ({ ws }) => {
    const flags = [
      '--cpus-per-task',
      6,
      '--use_processes',
      1,
      '--exclusive',
      0,
      '--no-kill-on-invalid-dep',
      '--noarray',
      '--module',
      'a b',
      '--module=c',
    ];
    expect(
      await settingsOf(
        ws,
        ...flags,
        '--afterok',
        '1:2',
        '--afterok',
        3,
        '--scheduler_args',
        '--no-requeue --comment "a b"',
      ),
    ).toMatchObject({
      cpus_per_task: 6,
      exclusive: false,
      kill_on_invalid_dep: false,
      array: false,
      module: ['a', 'b', 'c'],
      afterok: ['1', '2', '3'],
      scheduler_args: ['--no-requeue', '--comment', 'a b'],
    });
  });

  test('tie procs to cpus_per_task', async ({ ws }) => {
    expect(await settingsOf(ws, '--procs', 12)).toMatchObject({ procs: 12, cpus_per_task: 12 });
    expect(await settingsOf(ws, '--cpus_per_task', 2)).toMatchObject({ procs: 2, cpus_per_task: 2 });
    expect((await ws.submit(['true'], '--nosubmit', '--procs', 3, '--cpus_per_task', 2)).stderr).toContain(
      'procs=3 is more than cpus_per_task=2',
    );
  });

  test.for([
    ['YAML', 'account: 0123\nwalltime: 1:30:00\nmodule: [a, 1.10]\nexclusive: yes\nqos:\n'],
    [
      'YAML from Windows',
      Buffer.from(
        '\uFEFF---\r\naccount: "0123"\r\nwalltime: 90\r\nmodule: a 1.10\r\nexclusive: TRUE',
        'utf16le',
      ),
    ],
    ['JSON', '{\n\t"account": "0123", "walltime": 90,\n\t"module": ["a", "1.10"], "exclusive": true\n}'],
    [
      'XML',
      '<?xml version="1.0"?>\n<config account="0123"><walltime>90</walltime><module>a</module><module>1.10</module><exclusive>1</exclusive></config>',
    ],
  ])('are read from $0 as written', async ([, content], { ws }) => {
    ws.write('config', content);
    expect(await settingsOf(ws, '--configfile', 'config')).toMatchObject({
      account: '0123',
      walltime: '01:30:00',
      module: ['a', '1.10'],
      exclusive: true,
    });
  });

  test('may come from a config of comments alone', async ({ ws }) => {
    ws.write('c.yml', '# nothing yet\n');
    expect((await settingsOf(ws, '--configfile', 'c.yml')).procs).toBe(4);
  });

  test('may be copied from a web page, with no-break spaces', async ({ ws }) => {
    ws.write('c.yml', 'procs:\u00a02\nmodule:\n\u00a0\u00a0-\u00a0R\nenv:\n\u00a0 A:\u00a0b\u00a0c');
    expect(await settingsOf(ws, '--configfile', 'c.yml')).toMatchObject({
      procs: 2,
      module: ['R'],
      env: { A: 'b\u00a0c' },
    });
  });

  test.for([
    [
      'mem: 1G\n\npartiton: x\nprocs: [1]',
      /c\.yml:3: error: unknown setting "partiton".*Did you mean "partition"\?.*c\.yml:4: error: bad value for procs/s,
    ],
    ['mem: 1G\n  procs: 2', /c\.yml:2: error: not valid YAML/],
    ['```yml\nmem: 1G\n```', /c\.yml:1: error: not valid YAML.*Remove the ``` lines/s],
    ['mem=1G', /c\.yml:1: error: a config file must map/],
    ['<config>\n<mme>1</mme>\n</config>', /c\.yml:2: error: unknown setting "mme"/],
    ['<config>\n<mem>1</procs>\n</config>', /c\.yml:2: error: not valid XML/],
    ['storage:\n  tape: {path: w, locaton: /t}', /c\.yml:1: .*Did you mean "location"/],
  ])('in the bad config %j are named with file and line', async ([content, message], { ws }) => {
    ws.write('c.yml', content);
    const { exitCode, stderr } = await ws.submit(['true'], '--nosubmit', '--configfile', 'c.yml');
    expect(stderr).toMatch(message);
    expect(exitCode).toBe(2);
  });

  test.for([
    [['--infile', 'absent'], 'cannot read the infile absent: no such file'],
    [['--infile', 'x', '--walltme', '1'], 'Did you mean --walltime?'],
    [['--infile', 'x', '--mem'], 'a value is missing'],
    [['--infile', 'x', '--partition', 'a\nb'], 'on one line'],
    [['--mem', '1G'], 'no infile is given'],
    [['stauts'], 'Did you mean "status"?'],
    [['status', 'nowhere'], 'there is no directory nowhere'],
    [['status', '--mem', '1'], 'unknown option'],
  ])('the command line %j exits 2 with a way out', async ([args, message], { ws }) => {
    const { exitCode, stderr } = await ws.run(...args);
    expect(stderr).toContain(message);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect(exitCode).toBe(2);
  });

  test('have grouped help with examples, which leaves out those that do nothing', async ({ ws }) => {
    expect((await ws.run('--help')).stdout.match(/^ +(-\w, )?--\w/gm).length).toBeLessThan(20);
    const { stdout, exitCode } = await ws.run('--help-all');
    expect(stdout).toMatch(/Resources:\n +-c, --cpus_per_task.*Examples:/s);
    expect(stdout).not.toMatch(/metastr|twait|using_mce|job_scheduler_id/);
    expect(exitCode).toBe(0);
    expect(
      (await ws.plan(['true'], '--metastr', 'x', '--twait', 1, '--using_mce', '--job_scheduler_id', 5))
        .commands,
    ).toBe(1);
  });

  test('without sbatch, a submission stops and names the ways out', async ({ ws }) => {
    await ws.exec('ln', ['-s', '/bin/sh', '/bin/bash', '/usr/bin/id', `${ws.home}/bin`]);
    ws.env.PATH = ws.env.PATH.replace(':/usr/bin:/bin', '');
    const { exitCode, stderr } = await ws.submit(['echo > ran']);
    expect(stderr).toMatch(/sbatch is not on PATH.*--local.*--nosubmit/s);
    expect([exitCode, ws.exists('ran'), ws.exists('logs')]).toEqual([3, false, false]);
    expect((await ws.plan(['true'])).commands).toBe(1);
  });
});
