// What users are told of work in the background, of GPUs, and at the end of a run.
import { describe, expect } from 'vitest';
import { review } from '../support/advice.js';
import { mark, test } from '../support/workspace.js';

describe.concurrent('work in the background', () => {
  test('is refused by --strict unless the command waits for it or kills it', async ({ ws }) => {
    const unseen = ['fit & sleep 1', '(a &); b', 'a & b & c', 'a & wait $!; b & c', 'a & b & wait "$!"'];
    const seen = [
      'a & b; kill %1',
      'a & p=$!; b && wait $p',
      "trap 'kill $!' EXIT; a & b",
      'curl "a&b" 2>&1 &> c && d',
      'a &',
    ];
    const { reports } = await review(ws, [...unseen, ...seen], '--strict');
    expect(reports.map(({ line, severity }) => `${line} ${severity}`)).toEqual(
      unseen.map((_, at) => `${at + 1} error`),
    );
  });

  test('fails its command if it must be killed, and is never a success in silence', async ({ local }) => {
    local.tool('starts', '(sleep 2; exit 1) &');
    const lines = [
      'sleep 600 & true',
      'false & sleep 0.1',
      'starts',
      "trap 'kill $!' EXIT; sleep 600 & true",
      'wait',
      mark('a'),
    ];
    const { stderr } = await local.submit(lines, '--retries', 1);
    expect(await local.states()).toEqual([
      'failed:background',
      'succeeded',
      'succeeded',
      'succeeded',
      'blocked',
    ]);
    expect(stderr).toContain(
      'cmds.in:2, 3: warning: exit 0, but it did not wait for its work in the background',
    );
    expect(stderr).not.toContain('2 attempts');
  });

  test('is pointed out when a bare wait hides its failure', async ({ ws }) => {
    const { stderr, exitCode } = await review(ws, ['a & b & wait'], '--strict');
    expect([stderr, exitCode]).toEqual([expect.stringContaining('succeeds even if'), 0]);
  });
});

describe.concurrent('GPUs', () => {
  test.for([
    [['#HPC gpus=1', 'CUDA_VISIBLE_DEVICES=0 a', 'CUDA_VISIBLE_DEVICES=3 a'], [3]],
    [['#HPC gres=gpu:a100:2', '#TASK each=g in 0 1 2', 'export CUDA_VISIBLE_DEVICES="$g"; a'], [3]],
    [['#TASK gpus=1', 'CUDA_VISIBLE_DEVICES=0 a', 'CUDA_VISIBLE_DEVICES= a'], [2]],
    [['#HPC gpus=1', '#HPC env=CUDA_VISIBLE_DEVICES=0,1', 'a', 'b'], [2]],
    [['#HPC command_gpus=1', 'export CUDA_VISIBLE_DEVICES=0', 'a'], [2]],
    [['#HPC command_gpus=2', 'CUDA_VISIBLE_DEVICES=1 a'], [2]],
    [['#HPC gpus=4', 'CUDA_VISIBLE_DEVICES=3 a'], []],
  ])(
    'that a line chooses by number draw a warning if the job lacks them: %j',
    async ([lines, warned], { ws }) => {
      expect((await review(ws, lines)).reports.map(({ line }) => line)).toEqual(warned);
      expect((await review(ws, lines, '--local')).stderr).not.toMatch(/GPUs? that/);
    },
  );

  test.for([
    ['--gpus', 'a100:2'],
    ['--gres', 'gpu:2'],
    ['--command_gpus', 2],
  ])('are in the plan: %j', async (flags, { ws }) => {
    expect((await ws.submit(['a'], '--nosubmit', ...flags)).stdout).toMatch(/001_job .* CPUs? 2 GPUs/);
  });

  test('are shared as the error for half of one says', async ({ local }) => {
    const { stderr } = await review(local, ['#TASK gpus=0.5', 'a']);
    const [, advised] = /write (#HPC .*) in its place/.exec(stderr);
    local.env.CUDA_VISIBLE_DEVICES = '5';
    const together = (name, other) =>
      `touch ${name}; until [ -e ${other} ]; do sleep 0.1; done; ${mark('$CUDA_VISIBLE_DEVICES')}`;
    await local.submit([advised, together('a', 'b'), together('b', 'a')]);
    expect([advised, local.trace()]).toEqual(['#HPC gpus=1 procs=2', ['5', '5']]);
  });
});

describe.concurrent('the end of a run', () => {
  test("gives on_end the infile's env", async ({ local }) => {
    await local.submit(['#HPC env=WHO=me', `#HPC on_end=${mark('$WHO')}`, 'true']);
    expect(local.trace()).toEqual(['me']);
  });

  test('names the cell from which a command had too little memory, and that edit is enough', async ({
    local,
  }) => {
    local.write('s.csv', ['sample,Mem MB', 'a,100M', 'b,101M']);
    const fit = `[ $SLURMRUNNER_MEM_MB != 101 ] || { echo MemoryError; exit 1; }; ${mark('$sample')}`;
    const { stderr } = await local.submit(['#TASK each=s.csv', '#TASK mem=$Mem_MB', fit]);
    expect(stderr).toContain('more memory in the column Mem MB of s.csv, for sample=b.');
    local.write('s.csv', ['sample,Mem MB', 'a,100M', 'b,200M']);
    const [, hint] = /did not succeed: slurmrunner (.*)/.exec(stderr);
    expect([(await local.run(...hint.split(' '))).exitCode, local.trace()]).toEqual([0, ['a', 'b']]);
  });
});
