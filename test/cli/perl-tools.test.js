import { describe, expect } from 'vitest';
import { machine, mark, needsHost, test } from '../support/workspace.js';

const outputOf = (ws, { attempts }) => ws.read(attempts.at(-1).log).split(/\n-{40}\n/)[1];

describe('as the Perl tools did', () => {
  test('GNU parallel drives the batch, with its job log, and our logs and states', async ({
    local,
    skip,
  }) => {
    needsHost(skip);
    const ancestors =
      'p=$$; while [ $p -gt 1 ]; do ps -o args= -p $p; p=$(ps -o ppid= -p $p | tr -d " "); done';
    const { stdout } = await local.submit(
      [ancestors, 'echo $SLURMRUNNER_SLOT; exit 3', 'wait', mark('never')],
      '--use_gnuparallel',
      '--json',
    );
    const { commands } = JSON.parse(stdout);
    expect(commands.map(({ state, attempts }) => [state, attempts[0]?.exit_code])).toEqual([
      ['succeeded', 0],
      ['failed', 3],
      ['blocked', undefined],
    ]);
    expect(outputOf(local, commands[0])).toMatch(/perl \S*parallel /);
    expect(outputOf(local, commands[1])).toBe('2\n');
    expect(local.read('logs/latest/logs/0000/PARALLEL_001_job.1.joblog')).toMatch(/\t3\t0\t.*exit 3/);
  });

  test('a missing GNU parallel fails the batch', async ({ local }) => {
    local.tool('parallel', 'exit 127');
    expect((await local.submit(['true'], '--use_gnuparallel')).stderr).toContain(
      'GNU parallel is not installed',
    );
  });

  test("a custom command gets each batch's commands, and its status stands for them", async ({ local }) => {
    local.tool(
      'runner',
      'echo "$1 $2 $3 $5 $7 $8 $(paste -s "$4")" >> trace; test -d "$6" && ! grep -q c "$4"',
    );
    await local.submit(['a', 'b', 'c'], '--custom_command', 'runner', '--commands_per_node', 2, '--procs', 3);
    expect(local.trace()).toEqual(
      ['a\tb', 'c'].map((batch) => `--procs 3 --infile --outdir --logname 001_job ${batch}`),
    );
    expect(await local.states()).toEqual(['succeeded', 'succeeded', 'failed:exit']);
  });

  test('a custom command is refused together with what it would drop', async ({ local }) => {
    const { stderr, exitCode } = await local.submit(
      ['#TASK out=x', 'a'],
      '--custom_command',
      'x',
      '--retries',
      1,
    );
    expect([exitCode, stderr]).toEqual([
      2,
      expect.stringMatching(/retries cannot work.*#TASK out cannot work/s),
    ]);
  });

  test('logs go where --logdir and --logname say, with timestamps and process ids', async ({ local }) => {
    const flags = ['--logdir', 'elsewhere', '--logname', 'my run', '--log_timestamps', '--json'];
    const { commands } = JSON.parse(
      (
        await local.submit(
          ['echo " a\\b"; printf b >&2; exit 3', '#HPC show_processid=1', 'echo $$'],
          ...flags,
        )
      ).stdout,
    );
    expect(commands[0].attempts[0]).toMatchObject({
      exit_code: 3,
      log: expect.stringMatching(/\/elsewhere\/.*\/my_run_CMD_1/),
    });
    expect(
      outputOf(local, commands[0])
        .trim()
        .split('\n')
        .map((line) => line.replace(/^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d: /, '@'))
        .sort(),
    ).toEqual(['@ERROR b', '@INFO  a\\b']);
    expect(outputOf(local, commands[1])).toMatch(/: INFO PID: (\d+) \1\n$/);
  });

  test('--process_table is Markdown in which commands stay text', async ({ local }) => {
    await local.submit(['echo "<b>" | cat', 'exit 2'], '--process_table', 'table.md');
    expect(local.read('table.md')).toMatch(
      /\| 1 \| echo "\\<b\\>" \\\| cat \| 0 \| [\d.]+s \| succeeded \|\n\| 2 \| exit 2 \| 2 \|/,
    );
  });

  test('links named after the old scripts work', async ({ ws }) => {
    ws.write('cmds.in', [mark('ran')]);
    const through = async (name, ...flags) => {
      await ws.exec('ln', ['-s', `${machine.bin}/slurmrunner`, name]);
      return (await ws.exec(`./${name}`, ['--infile', 'cmds.in', ...flags])).exitCode;
    };
    expect([await through('mcerunner.pl'), await through('parallelrunner.pl'), ws.trace()]).toEqual([
      0,
      0,
      ['ran', 'ran'],
    ]);
    expect([await through('pbsrunner.pl', '--nosubmit'), ws.read('logs/001_job.sh')]).toEqual([
      0,
      expect.stringContaining('#PBS -N'),
    ]);
    expect([await through('slurmrunner.pl', '--nosubmit_to_slurm'), ws.read('logs/001_job.sh')]).toEqual([
      0,
      expect.stringContaining('#SBATCH'),
    ]);
  });
});
