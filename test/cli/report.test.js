import { XMLParser } from 'fast-xml-parser';
import { describe, expect } from 'vitest';
import { openPage } from '../support/page.js';
import { allocate, gated, needsHost, test, times } from '../support/workspace.js';

const HOSTILE =
  'echo "</script><img src=x onerror=\\"document.title=1\\">]]>&amp;"; printf "\\1\\033[1m"; false';
const INFILE = ['#HPC jobname=<b>one</b>', 'true', HOSTILE, '=cmd\tx', 'wait', '#HPC jobname=two', 'true'];

describe('a report', () => {
  test('advises near the real need, and a rerun with that advice succeeds', async ({ slurm }) => {
    slurm.flags = ['--mem', '8G', '--walltime', '12h', '--wait'];
    await slurm.submit([allocate(200, 3)]);
    const { stdout } = await slurm.run('report');
    const advice = stdout.match(/^#HPC .*/gm);
    expect(stdout).toMatch(/2\d\dM \/ 8G/);
    expect(advice).toEqual([
      '#HPC command_cpus=1',
      '#HPC command_mem=300M',
      '#HPC command_walltime=00:01:00',
    ]);
    slurm.flags = ['--wait'];
    expect((await slurm.submit([...advice, allocate(200, 3)])).exitCode).toBe(0);
  });

  test('never advises less after a kill', async ({ slurm }) => {
    await slurm.submit([allocate(400, 4)], '--mem', '200M', '--walltime', 60, '--wait');
    expect((await slurm.json('report')).stages[0].advice).toEqual(['#HPC command_mem=400M']);
  });

  test('advises as usual for a run that was cancelled and then finished', async ({ local }) => {
    const submission = local.submit([`${gated('a')}; sleep 1`], '--mem', '8G');
    await local.until(() => local.exists('a.started'));
    await Promise.all([local.run('cancel'), submission]);
    local.write('go');
    await local.run('resume');
    expect((await local.run('report')).stdout).toMatch(/#HPC command_mem=\d+M/);
  });

  test('allows for procs and commands_per_node, and says nothing from too little data', async ({ local }) => {
    await local.submit(
      [...times(3, allocate(100, 1.5)), '#HPC jobname=quick', 'true', '#HPC jobname=bad', 'sleep 1; false'],
      '--procs',
      2,
    );
    const [measured, quick, bad] = (await local.json('report')).stages;
    expect(measured.used.megabytes).toSatisfy((megabytes) => megabytes > 200 && megabytes < 230);
    expect(measured.advice).toContain('#HPC command_mem=150M');
    expect([quick, bad]).toMatchObject([
      { advice: [], note: expect.stringContaining('too short') },
      { advice: [], note: expect.stringContaining('too few') },
    ]);
  });

  test('as TSV and JUnit keeps commands and output as text', async ({ local }) => {
    await local.submit(INFILE);
    expect((await local.run('report', '--output', 'r.tsv', '--output', 'r.xml')).exitCode).toBe(0);
    const rows = local
      .read('r.tsv')
      .trimEnd()
      .split('\n')
      .map((line) => line.split('\t'));
    expect(rows[3].slice(3, 8)).toEqual(["'=cmd\\tx", 'failed', 'exit', '1', '127']);
    const { testsuites } = new XMLParser({
      ignoreAttributes: false,
      attributeNamePrefix: '',
      htmlEntities: true,
    }).parse(local.read('r.xml'), true);
    expect(testsuites).toMatchObject({
      tests: '4',
      failures: '2',
      skipped: '1',
      testsuite: [{ name: '<b>one</b>' }, { name: 'two' }],
    });
    expect(testsuites.testsuite[0].testcase[1].failure['#text']).toContain('</script><img');
    expect((await local.run('report', '--output', 'r.pdf')).exitCode).toBe(2);
  });

  test('as JUnit is not green for a run that has not run', async ({ ws }) => {
    await ws.plan(['true']);
    await ws.run('report', '--output', 'r.xml');
    expect(ws.read('r.xml')).toContain('errors="1"');
  });

  test('as a page draws the run, sorts and filters, and runs nothing of the user', async ({
    slurm,
    onTestFinished,
  }) => {
    await slurm.submit(INFILE, '--wait');
    await slurm.run('report', '--output', 'r.html');
    const { page, troubles, ids } = await openPage(slurm, onTestFinished);
    const count = (selector) => page.locator(selector).count();
    expect(
      await Promise.all(
        ['#graph rect', '#graph .edge', '#timeline .queued', '#timeline .failed', 'img'].map(count),
      ),
    ).toEqual([2, 1, 1, 2, 0]);
    expect(await page.locator('.failure').first().textContent()).toContain(HOSTILE);
    await page.getByRole('button', { name: 'Exit' }).dblclick();
    expect(await ids()).toEqual(['3', '2', '1', '4']);
    await page.fill('#filter', 'FAILED script');
    expect([await ids(), troubles]).toEqual([['2'], []]);
  });

  test('as a page shows a sweep: groups, a grid, plots, and values that sort as numbers', async ({
    ws,
    skip,
    onTestFinished,
  }) => {
    needsHost(skip);
    ws.copy('examples/sweep', '.');
    await ws.run('sweep.in', '--local', '--env', 'PAUSE=0', '--output', 'r.html');
    const { page, troubles, ids } = await openPage(ws, onTestFinished);
    expect([
      await page.locator('.group mark').allTextContents(),
      await page.locator('#grid .failed').count(),
      await page.locator('.plot').count(),
    ]).toEqual([['all have lr=0.3', 'all have bs=512 seed=4'], 4, 6]);
    await page.getByRole('button', { name: 'loss' }).click();
    await page.getByRole('button', { name: 'bs', exact: true }).click();
    await page.setViewportSize({ width: 380, height: 700 });
    expect([(await ids())[0], await page.evaluate('document.documentElement.scrollWidth'), troubles]).toEqual(
      ['15', 380, []],
    );
  });
});

describe('completion and the man page', () => {
  test('bash completes subcommands, flags and choices', async ({ ws }) => {
    const complete = async (line) => {
      const script = `eval "$(slurmrunner completion bash)"; COMP_WORDS=(${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _slurmrunner; echo "\${COMPREPLY[*]}"`;
      return (await ws.exec('bash', ['-c', script])).stdout;
    };
    expect(await Promise.all(['x re', 'x --wall', 'x status --f', 'x --scheduler s'].map(complete))).toEqual([
      'resume report',
      '--walltime',
      '--failed',
      'slurm sge',
    ]);
  });

  test('fish completes them too', async ({ ws, skip }) => {
    needsHost(skip);
    const script =
      'slurmrunner completion fish | source; for line in "sta" "--wall" "logs --fo"; complete -C "slurmrunner $line" | cut -f1; end';
    expect(await ws.exec('fish', ['-c', script])).toMatchObject({
      stdout: 'status\n--walltime\n--follow',
      stderr: '',
    });
  });

  test('zsh completes at a real prompt', async ({ ws, skip }) => {
    needsHost(skip);
    ws.write(
      `${ws.home}/.zshrc`,
      'autoload -U compinit; compinit -u; eval "$(slurmrunner completion zsh)"; slurmrunner() { echo "$*" >> trace; }; touch ready',
    );
    const shell = ws.exec('script', ['-qec', 'zsh -i', '/dev/null'], { env: { TERM: 'xterm' } });
    await ws.until(() => ws.exists('ready'));
    shell.stdin.write('slurmrunner --wall\t1\nslurmrunner sta\t--fa\t\nexit\n');
    await shell;
    expect(ws.trace()).toEqual(['--walltime 1', 'status --failed']);
  });

  test('man finds the installed page, and renders it without a warning', async ({ ws, skip }) => {
    needsHost(skip);
    const { stdout, stderr } = await ws.exec('man', ['--warnings', 'slurmrunner']);
    expect([stdout, stderr]).toEqual([
      expect.stringMatching(/resume.*--cpus_per_task <n>.*EXIT STATUS/s),
      '',
    ]);
  });
});

test("the page names a failure's log, and writing it prints nothing else", async ({ local }) => {
  await local.submit(['false']);
  const { stdout } = await local.exec('slurmrunner', ['report', '--output', 'r.html'], {
    stripFinalNewline: false,
  });
  expect([stdout, local.read('r.html')]).toEqual([
    '',
    expect.stringMatching(/<p class="quiet">\S*CMD_1.1.log/),
  ]);
});
