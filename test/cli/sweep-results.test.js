// The numbers of a sweep: while it runs, as means, and where its code changed under it.
import { truncateSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { openPage } from '../support/page.js';
import { gated, mark, needsHost, soon, test } from '../support/workspace.js';

const metricsOf = ({ commands }) => commands.map(({ metrics }) => metrics.loss);
const cellsOf = (text) => text.split('\n').map((line) => line.trim().split(/ {2,}/));

describe.concurrent('metrics', () => {
  test('that are no numbers are shown as printed, and ranked last', async ({ local }) => {
    const { stderr } = await local.submit([
      '#TASK each=last in "tensor(nan)" 0,25 0.5 1,234,567',
      '#TASK metric=loss',
      'echo loss=0.1; echo "loss=$last"',
    ]);
    const { stdout } = await local.run('report', '--sort', 'loss');
    expect(cellsOf(stdout).map((cells) => cells[2])).toEqual(['loss', '0.5', '1234567', 'nan', '0,25']);
    expect(stderr).toContain('the last loss of 1 command is not a plain number, and is not used: loss=0,25');
    expect((await local.status()).commands[0]).toMatchObject({
      metrics: { loss: null },
      not_numbers: { loss: 'nan' },
    });
  });

  test('show while their trials run, whatever the size of the log, and stay after a cancel', async ({
    local,
  }) => {
    local.write('fit.py', [
      'import sys, time',
      'print("loss=9"); print("loss=0." + sys.argv[1]); time.sleep(600)',
    ]);
    const running = local.submit(['#TASK each=x in 7 3', '#TASK metric=loss', 'python3 fit.py $x']);
    await local.until(() => local.exists('logs/latest'));
    await soon(async () => metricsOf(await local.json('report', '--sort', 'loss'))).toEqual([0.3, 0.7]);
    const watching = local.run('status', '--watch');
    let shown = '';
    watching.stdout.on('data', (text) => (shown += text));
    await soon(() => shown).toMatch(/^ +2 +3 +0.3 +running$/m);

    // No reader could get through a terabyte.
    const log = local.path('logs/latest/logs/0000/CMD_1.1.log');
    truncateSync(log, 2 ** 40);
    await local.exec('sh', ['-c', `printf '\\nloss=0.05\\nloss=0.0' >> ${log}`]);
    await soon(() => shown).toMatch(/^ +1 +7 +0.05 +running$/m);
    truncateSync(log, 0);
    await local.run('cancel');
    await Promise.all([running, watching]);
    expect(metricsOf(await local.status())).toEqual([0.7, 0.3]);
  });

  test('can be followed in the logs, where each line has a short tag', async ({ local }) => {
    const running = local.submit([
      '#TASK each=x in a b',
      `echo one $x; ${gated('$x')}; printf 'two %s\\nthree' $x`,
    ]);
    await local.until(() => local.exists('a.started') && local.exists('b.started'));
    const following = local.run('logs', '--follow');
    await new Promise((resolve) => following.stdout.once('data', resolve));
    local.write('go');
    const lines = (await following).stdout.split('\n');
    await running;
    expect(lines.filter((line) => !/^\[[12]\] /.test(line))).toEqual(
      [1, 2].map((id) => expect.stringContaining(`==> command ${id}`)),
    );
    expect(lines).toEqual(
      expect.arrayContaining(['[1] one a', '[2] one b', '[1] two a', '[2] two b', '[2] three']),
    );
  });
});

describe.concurrent('the mean over seeds', () => {
  const LINES = ['#TASK each=trials.csv', '#TASK metric=loss', 'echo "loss=$value"; [ "$value" != 0 ]'];
  const run = (ws) => {
    const rows = { lucky: [1, 5, 6], steady: [2, 3, 4], shaky: [1, 'nan', 0], '=short': [2.5] };
    ws.write('trials.csv', [
      'opt,seed',
      ...Object.entries(rows).flatMap(([opt, all]) => all.map((_, at) => `${opt},${at + 1}`)),
    ]);
    ws.write(
      'values',
      Object.entries(rows).flatMap(([opt, all]) => all.map((value, at) => `${opt}.${at + 1} ${value}`)),
    );
    return ws.submit(LINES.with(-1, `value=$(grep -F "$opt.$seed" values | cut -d' ' -f2); ${LINES.at(-1)}`));
  };

  test('ranks whole rows first, and shows what is missing, in every format', async ({ local }) => {
    await run(local);
    const report = (...flags) => local.run('report', '--mean_over', 'seed', ...flags);
    expect(cellsOf((await report('--sort', 'loss')).stdout)).toEqual([
      ['opt', 'loss', 'sd', 'n', 'Missing'],
      ['steady', '3', '1', '3'],
      ['lucky', '4', '2.6', '3'],
      ['shaky', '1', '1', 'seed=2 loss=nan; seed=3 failed'],
      ['=short', '2.5', '1', 'seed=2,3 absent'],
    ]);
    const { means } = JSON.parse((await report('--sort', '-loss', '--top', 1, '--json')).stdout);
    expect(means).toEqual([
      {
        jobname: 'job',
        values: { opt: 'lucky' },
        metrics: { loss: { mean: 4, sd: expect.closeTo(Math.sqrt(7), 9), count: 3 } },
        commands: [1, 2, 3],
        missing: [],
      },
    ]);
    await report('--output', 'r.tsv', '--output', 'r.csv');
    expect(local.read('r.tsv').split('\n', 3)).toEqual([
      'stage\topt\tloss_mean\tloss_sd\tloss_count\tmissing\tearlier_files',
      expect.anything(),
      'job\tsteady\t3\t1\t3\t\t',
    ]);
    expect(local.read('r.csv').split('\n').at(-2)).toBe(`"job","'=short",2.5,,1,"seed=2,3 absent",`);
    expect((await local.run('report', '--mean_over', 'sead')).stderr).toContain('Did you mean "seed"');
  });

  test('puts the steps of one setting in one row', async ({ local }) => {
    const step = (name, more) => [
      `#HPC jobname=${name} ${more}`,
      `#TASK metric=${name}`,
      `echo ${name}=$((x + seed))`,
    ];
    await local.submit([
      '#HPC each=x in 10 20',
      '#HPC each=seed in 1 3',
      ...step('fit', ''),
      ...step('test', 'deps=fit'),
    ]);
    expect(
      cellsOf((await local.run('report', '--mean-over', 'seed', '--sort', '-test')).stdout).map((cells) =>
        cells.join(' '),
      ),
    ).toEqual(['x fit sd n test sd n', '20 22 1.4 2 22 1.4 2', '10 12 1.4 2 12 1.4 2']);
  });

  test('is drawn in the page', async ({ local, skip, onTestFinished }) => {
    needsHost(skip);
    await run(local);
    await local.run('report', '--mean_over', 'seed', '--sort', 'loss', '--output', 'r.html');
    const { page, troubles } = await openPage(local, onTestFinished);
    const counts = await Promise.all(
      ['circle', 'circle.tentative', '.spread'].map((shape) => page.locator(`.plot ${shape}`).count()),
    );
    expect([await page.locator('#means td:first-child').allTextContents(), counts, troubles]).toEqual([
      ['steady', 'lucky', 'shaky', '=short'],
      [4, 2, 2],
      [],
    ]);
  });

  test('may be over a variable in which several runs differ', async ({ local }) => {
    for (const seed of [1, 3, 3]) {
      await local.submit(['SEED=0', '#TASK metric=loss', 'echo loss=$SEED'], `SEED=${seed}`);
    }
    const runs = local.list('logs').filter((name) => /^job-[^/]*$/.test(name));
    const { means } = await local.json('report', ...runs, '--mean_over', 'SEED');
    expect(means.map(({ metrics }) => metrics.loss)).toMatchObject([{ mean: 2, count: 2 }]);
  });
});

test('a table as CSV gives back its cells, and no formula', async ({ local }) => {
  const values = ['007', '-0.5', 'a,"b"', '=1+1', '@x', '-a'];
  local.write('values', values);
  await local.submit(['#TASK each=x from values', 'echo "$x"\\', '  more'], '--output', 'r.csv');
  const read = 'import csv, json; print(json.dumps([row["x"] for row in csv.DictReader(open("r.csv"))]))';
  expect(JSON.parse((await local.exec('python3', ['-c', read])).stdout)).toEqual([
    ...values.slice(0, 3),
    "'=1+1",
    "'@x",
    "'-a",
  ]);
});

describe.concurrent('code that is edited while trials are queued', () => {
  const SEEDS = ['#TASK each=seed in 1 2 3 4', '#TASK metric=loss'];
  const script = (loss) => [`echo loss=${loss}`, `[ $1 != 2 ] || { ${gated('2')}; }`];
  /** An editor saves by a rename, so a running script is not disturbed. */
  const editMeanwhile = async (ws, running, meanwhile) => {
    await ws.until(() => ws.exists('2.started'));
    ws.write('new', script(2));
    await ws.exec('mv', ['new', 'train.sh']);
    await meanwhile?.();
    ws.write('go');
    return running;
  };

  test('is named wherever the results are shown, until they are alike again', async ({ local }) => {
    local.write('train.sh', script(1));
    const words = '2 of 4 ran with an earlier train.sh';
    const running = local.submit([...SEEDS, 'bash train.sh $seed'], '--procs', 1);
    const { stderr } = await editMeanwhile(local, running, async () =>
      expect((await local.run('status')).stdout).toContain(words),
    );
    const report = await local.run('report', '--sort', 'loss', '--output', 'r.html', '--output', 'r.tsv');
    for (const text of [stderr, report.stderr, (await local.run('status')).stdout, local.read('r.html')]) {
      expect(text).toContain(words);
    }
    const states = cellsOf((await local.run('report', '--sort', 'loss')).stdout).map((cells) => cells.at(-1));
    expect(states.slice(2, 4)).toEqual(['succeeded (earlier train.sh)', 'succeeded']);
    expect(local.read('r.tsv').match(/\ttrain.sh$/gm)).toHaveLength(2);
    expect((await local.run('report', '--mean_over', 'seed')).stdout).toContain(
      'some ran with an earlier train.sh',
    );
    expect((await local.status()).commands.map(({ earlier_files }) => earlier_files?.[0])).toEqual([
      'train.sh',
      'train.sh',
      undefined,
      undefined,
    ]);

    expect((await local.run('update', 'cmds.in')).stderr).not.toContain('ran with an earlier');
    local.write('train.sh', script(3));
    expect((await local.run('status')).stdout).not.toContain('earlier');
  });

  test('is not taken for a file that the trials themselves change', async ({ local }) => {
    local.write('all.csv', 'head');
    const { stderr } = await local.submit([...SEEDS, `sh -c 'echo $0 >> "$1"' $seed all.csv`], '--procs', 1);
    expect(stderr).toMatch(/^Run \S+ succeeded: 4 succeeded$/);
  });

  test('is named for the right trials where they read the original beside a snapshot', async ({ local }) => {
    local.write('train.sh', script(1));
    await editMeanwhile(
      local,
      local.submit(
        ['#HPC snapshot=*.sh', ...SEEDS, ': "$SLURMRUNNER_SNAPSHOT"; bash train.sh $seed'],
        '--procs',
        1,
      ),
    );
    expect((await local.status()).commands.map(({ earlier_files }) => earlier_files?.length)).toEqual([
      1,
      1,
      undefined,
      undefined,
    ]);
  });

  test('does not reach the trials that run a snapshot, until update takes it', async ({ local }) => {
    local.write('train.sh', script(1));
    const lines = ['#HPC snapshot=*.sh', ...SEEDS, 'bash "$SLURMRUNNER_SNAPSHOT/train.sh" $seed'];
    const { stderr } = await editMeanwhile(local, local.submit(lines, '--procs', 1));
    expect([metricsOf(await local.status()), stderr.includes('earlier')]).toEqual([[1, 1, 1, 1], false]);
    local.write('again.sh', (await local.run('show', '--id', 1)).stdout);
    expect((await local.exec('bash', ['again.sh'])).stdout).toBe('loss=1');
    local.remove('again.sh');
    expect((await local.run('resume')).stderr).toContain('older than your changes to train.sh');
    const updated = await local.json('update', 'cmds.in');
    expect([updated.reasons.map(({ file }) => file), metricsOf(updated)]).toEqual([
      Array(4).fill('train.sh'),
      [2, 2, 2, 2],
    ]);
  });

  test('reaches the queued ones through a live update, which names the running one', async ({ local }) => {
    local.write('train.sh', script(1));
    const running = local.submit(
      [
        '#HPC snapshot=*.sh',
        '#TASK each=seed in 2 3',
        SEEDS[1],
        'bash "$SLURMRUNNER_SNAPSHOT/train.sh" $seed',
      ],
      '--procs',
      1,
    );
    let updating;
    const { stderr } = await editMeanwhile(local, running, async () => {
      const before = local.read('logs/latest/snapshots/latest.json');
      updating = local.run('update', 'cmds.in');
      await local.until(() => local.read('logs/latest/snapshots/latest.json') !== before);
    });
    expect((await updating).stderr).toContain('Running commands began before a change of train.sh');
    expect([stderr, metricsOf(await local.status())]).toEqual([
      expect.stringContaining('1 of 2 ran with an earlier train.sh'),
      [1, 2],
    ]);
  });
});

describe.concurrent('a snapshot', () => {
  test('is judged by the originals that each command used', async ({ local }) => {
    const files = {
      'fit.py': 'import model\ntry:\n  import extra\nexcept ImportError: pass',
      'model.py': 'a = 1',
      'plot.py': 'pass',
      'conf/a.yml': 'a',
      'cmds.in': [
        '#HPC snapshot=*.py,conf',
        'python3 "$SLURMRUNNER_SNAPSHOT/fit.py"',
        'cat "$SLURMRUNNER_SNAPSHOT"/conf/*',
      ],
    };
    const reasonsAfter = async (changes) => {
      for (const [name, text] of Object.entries(changes)) local.write(name, text);
      const { state, reasons, unknown } = await local.json('update', 'cmds.in', '--local');
      expect([state, unknown]).toEqual(['succeeded', []]);
      return reasons.map(({ id, file }) => `${id} ${file}`);
    };
    await reasonsAfter(files);
    expect(await reasonsAfter({ 'model.py': 'a = 1', 'notes.txt': '' })).toEqual([]);
    expect(await reasonsAfter({ 'model.py': 'a = 2' })).toEqual(['1 model.py', '2 model.py']);
    expect(await reasonsAfter({ 'plot.py': '# other' })).toEqual(['2 plot.py']);
    expect(await reasonsAfter({ 'conf/b.yml': 'b' })).toEqual(['2 conf/b.yml']);
    expect(await reasonsAfter({ 'extra.py': '' })).toEqual(['1 extra.py', '2 extra.py']);
    expect(await reasonsAfter({})).toEqual([]);
  });

  test('of a file that the run itself writes is named as out of date', async ({ local }) => {
    local.write('conf/made', 'old');
    local.write('cmds.in', [
      '#HPC snapshot=conf',
      'echo new > conf/made',
      'wait',
      'cat "$SLURMRUNNER_SNAPSHOT/conf/made"',
    ]);
    expect((await local.run('update', 'cmds.in', '--local')).stderr).toMatch(
      /1 of \d ran with an earlier conf\/made/,
    );
  });

  test('keeps equal files once, and needs nothing outside its run', async ({ local }) => {
    local.write('tool', '#!/bin/sh\necho ran >> trace', 0o755);
    const lines = ['#HPC snapshot=tool', '"$SLURMRUNNER_SNAPSHOT/tool"'];
    await local.submit(lines);
    await local.plan(lines);
    const inodes = await local.exec('sh', ['-c', 'stat -c %i logs/job-*/snapshots/*/tool | uniq -c']);
    expect(inodes.stdout).toMatch(/^ *2 \d+$/);
    local.remove('logs/.programs');
    expect([(await local.run('resume')).exitCode, local.trace()]).toEqual([0, ['ran', 'ran']]);
  });

  test.for([
    ['*.R', 'snapshot names *.R, which matches no file'],
    ['../x', 'outside the project'],
    ['*.bin', 'more than 100M'],
  ])('of %s is refused, and no run is made', async ([patterns, words], { local }) => {
    await local.exec('truncate', ['-s', '101M', 'data.bin']);
    const { exitCode, stderr } = await local.submit([
      `#HPC snapshot=${patterns}`,
      'ls "$SLURMRUNNER_SNAPSHOT"',
    ]);
    expect([exitCode, stderr, local.exists('logs')]).toEqual([
      2,
      expect.stringMatching(/^cmds.in:1: error/),
      false,
    ]);
    expect(stderr).toContain(words);
  });

  test('draws a warning if no command uses it, and so does its variable without it', async ({ local }) => {
    expect((await local.submit(['#HPC snapshot=*.in', 'true'], '--nosubmit')).stderr).toContain(
      'no command uses the copy',
    );
    expect((await local.submit(['ls "$SLURMRUNNER_SNAPSHOT/a"'], '--nosubmit')).stderr).toContain(
      '$SLURMRUNNER_SNAPSHOT is empty here',
    );
  });
});

describe.concurrent('a program that runs out of memory by itself', () => {
  const saying = (line) =>
    `${mark('$SLURMRUNNER_MEM_MB')}; [ $SLURMRUNNER_MEM_MB -ge 200 ] || { echo '${line}'; exit 1; }`;
  const HEAP = 'Exception in thread "main" java.lang.OutOfMemoryError: Java heap space';

  test.for([
    ['retry_mem', ['--mem', '100M', '--retry_mem', '2x', '--procs', 1]],
    ['a share', ['--command_mem', '100M', '--retry_mem', '2x']],
  ])('is tried with more under %s', async ([, flags], { slurm }) => {
    const line = `${mark('try')}; python3 -c 'import os; bytearray(1 << (10 if int(os.environ["SLURMRUNNER_MEM_MB"]) >= 200 else 60))'`;
    expect([(await slurm.submit([line], '--wait', ...flags)).exitCode, slurm.trace()]).toEqual([
      0,
      ['try', 'try'],
    ]);
  });

  test.for([
    [saying('torch.OutOfMemoryError: CUDA out of memory.'), 'exit', "the GPU's memory ran out"],
    [`: -Xmx64m; ${saying(HEAP)}`, 'out_of_memory', '-Xmx64m holds Java to that size'],
  ])('gets a hint, and no retry, where more would not help: %#', async ([line, reason, hint], { local }) => {
    const { stderr } = await local.submit([line], '--command_mem', '100M', '--retry_mem', '2x');
    expect([await local.states(), local.trace(), stderr]).toEqual([
      [`failed:${reason}`],
      ['100'],
      expect.stringContaining(hint),
    ]);
    expect(stderr).not.toContain('--command_mem');
  });
});

test('retry_delay lies between two tries, and not after the last', async ({ local }) => {
  await local.submit(['#TASK retries=1 retry_delay=2', 'false', '#TASK retries=0 retry_delay=1h', 'false']);
  const [first, second] = (await local.status()).commands[0].attempts;
  expect(Date.parse(second.start) - Date.parse(first.end)).toBeGreaterThanOrEqual(2000);
});
