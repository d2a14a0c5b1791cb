// `show` prints a script that does by hand what a worker did.
import fc from 'fast-check';
import { describe, expect } from 'vitest';
import { bash, succeed, test, writeFiles } from '../support/updates.js';

/** Runs the script with nothing of the test's environment, from another directory. */
async function byHand(ws, args, env = []) {
  ws.write(`${ws.home}/by-hand.sh`, (await succeed(ws, 'show', ...args)).stdout);
  return ws.exec('env', ['-i', '-C', '/', ...env, 'bash', `${ws.home}/by-hand.sh`], { input: 'typed\n' });
}

const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;
const filesIn = async (ws) => (await bash(ws, 'find out -type f -print0 | sort -z | xargs -0 md5sum')).stdout;

describe.concurrent('the script of show', () => {
  test('makes the same files as the worker, for any values and settings', async ({ ws }) => {
    const awkward = fc.string({
      unit: fc.constantFrom(...' \'"$`\\*?;&#(){}!~=,-aé\t', '$(id)', '$HOME'),
      maxLength: 8,
    });
    const command = fc.record({
      value: awkward,
      variable: awkward,
      env: awkward,
      pipefail: fc.boolean(),
      cwd: fc.boolean(),
      rename: fc.boolean(),
      cpus: fc.nat(1),
      setup: fc.nat(3),
      scratch: fc.boolean(),
    });
    const SETUPS = [
      'true',
      'said() { echo "said $*"; }; LOCAL=(1 "2 3"); cd /',
      'set -eu; umask 077; trap "exit 9" EXIT; trap - EXIT',
      'shopt -s expand_aliases extglob; alias said="echo alias"',
    ];
    const cases = fc.sample(command, { seed: 35, numRuns: Number(process.env.SHOW_CASES ?? 12) });
    const lines = cases.flatMap((each, index) => [
      `VAR=${quote(each.variable)}; MADE="$VAR:$GIVEN"`,
      `#HPC setup=${SETUPS[each.setup]}`,
      `#HPC setup=export ODD=${quote(each.env)}`,
      `#HPC pipefail=${each.pipefail} scratch=${each.scratch}`,
      `#HPC env=PLAIN=a "b" $c ${index}`,
      `#TASK each=v in ${quote(`<${each.value}`)}`,
      ...(each.cwd ? ['#TASK cwd=out/$v.d'] : []),
      ...(each.cpus ? ['#TASK cpus=1 mem=200M'] : []),
      ...(each.rename ? [`#TASK rename=${ws.path(`out/${index}`)}:${ws.path(`out/moved/${index}`)}`] : []),
      `{ printf '[%s]' "$v" "$VAR" "$MADE" "$ODD" "$PLAIN" "$PWD" "\${LOCAL[@]-}" "$(cat)" $SLURMRUNNER_{ID,RUN,CPUS} $OMP_NUM_THREADS "\${TMPDIR:+scratch}"; umask; said it 2>/dev/null || :; false | true && echo piped; env | grep -cE '^(v|VAR)=' || :; } > ${ws.path(`out/${index}`)}`,
    ]);
    ws.mkdir('out');
    const { exitCode, stderr } = await ws.submit(lines, '--local', 'GIVEN=$(x) "\n\'');
    expect(exitCode, stderr).toBe(0);
    const ofWorker = await filesIn(ws);
    expect(ofWorker.split('\n')).toHaveLength(cases.length);
    await bash(ws, 'rm -r out; mkdir out');
    for (const index of cases.keys()) {
      expect(await byHand(ws, ['--id', index + 1])).toMatchObject({ exitCode: 0, stderr: '' });
    }
    expect(await filesIn(ws)).toBe(ofWorker);
  });

  test("demands the variables of the user's shell, and fails as the command did on Slurm", async ({
    slurm,
  }) => {
    Object.assign(slurm.env, { DATA: 'data', TOOLS: 'tools' });
    writeFiles(slurm, { 'tools/lib.sh': 'fail() { echo "no $1" >&2; return 3; }' });
    const lines = [
      'IN=$DATA/x',
      '#HPC setup=. "$TOOLS/lib.sh"',
      '#HPC teardown=touch torn',
      'true',
      'fail "$IN${UNSET:-}"',
    ];
    const { stderr } = await slurm.submit(lines, '--wait');
    expect(stderr).toMatch(/by hand: slurmrunner show logs\/job-\S+ --id 2$/m);
    slurm.remove('torn');
    expect((await byHand(slurm, [])).stderr).toContain('TOOLS: export it');
    expect((await byHand(slurm, [], ['TOOLS=tools'])).stderr).toContain('DATA: export it');
    expect(await byHand(slurm, [], ['TOOLS=tools', 'DATA=data'])).toMatchObject({
      exitCode: 3,
      stderr: 'no data/x',
    });
    expect(slurm.exists('torn')).toBe(true);
  });

  test('is for one command', async ({ ws }) => {
    await ws.plan(['#TASK each=x in a b', 'echo "$x"']);
    expect((await byHand(ws, ['--where', 'x=b'])).stdout).toBe('b');
    expect((await ws.run('show')).stderr).toContain('2 commands fit: 1 (line 2), 2 (line 2)');
    expect((await ws.run('show', '--id', 3)).stderr).toContain('numbered 1 to 2');
  });
});

test.for(['show', 'why', 'clean'])(
  'an infile called %s is still run',
  { concurrent: true },
  async (name, { ws }) => {
    ws.write(name, 'echo $X > ran');
    await succeed(ws, name, '--local', '--yes', 'X=1');
    expect(ws.read('ran')).toBe('1\n');
    expect((await succeed(ws, name, name === 'why' ? 'ran' : 'logs')).stdout).toMatch(
      /^(#!\/bin\/bash|ran was made|There is nothing)/,
    );
  },
);
