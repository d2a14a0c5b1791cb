// Compares this checkout with a commit, in under a minute. It needs no cluster and no root.
//   npm run bench:quick [-- COMMIT]      the default is HEAD, which shows what your uncommitted changes cost
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { racer, row } from './race.js';

const [commit = 'HEAD'] = process.argv.slice(2);
const project = join(import.meta.dirname, '..');
const dir = mkdtempSync(join(tmpdir(), 'bench-'));
const env = { PROJECT: project, COMMIT: commit, XDG_CONFIG_HOME: dir, NODE_EXTRA_CA_CERTS: undefined };
const sh = (script) => execa('bash', ['-c', script], { cwd: dir, env });
const race = racer(sh);

const lines = (count, line) => Array.from({ length: count }, (_, index) => `${line(index)}\n`).join('');
const INFILES = {
  'one.in': 'true\n',
  'echo.in': lines(400, (index) => `/bin/echo ${index}`),
  'each.in': '#TASK each=i in {1..400}\ngrep -c e one.in > "out/$i"\n',
  'large.in': lines(200_000, (index) => `align --in "s_${index}.fq" | sort > s_${index}.bam`),
};

const WORK = [
  ['One local command', 11, '--local --infile one.in'],
  ['400 local echoes', 3, '--local --procs 2 --infile echo.in'],
  ['400 swept commands that write a file', 3, '--local --procs 2 --infile each.in'],
  ['The same under `update`', 3, 'update each.in --local --procs 2'],
  ['A dry run of 200,000 lines', 3, '--infile large.in --commands_per_node 1000 --nosubmit'],
];
const RESET = 'rm -rf logs out; mkdir out';
const USAGE_ERROR = 2;

async function buildBoth() {
  const { failed } = await sh('git -C "$PROJECT" cat-file -e "$COMMIT^{commit}"').catch((error) => error);
  if (failed) throw new Error(`there is no commit ${commit}`);
  await sh(
    'mkdir other; git -C "$PROJECT" archive "$COMMIT" | tar -x -C other; ln -s "$PROJECT/node_modules" other',
  );
  await Promise.all(
    ['other', '"$PROJECT"'].map((folder) => sh(`cd ${folder} && node scripts/build.js --quick`)),
  );
}

try {
  await buildBoth();
  for (const [name, text] of Object.entries(INFILES)) writeFileSync(join(dir, name), text);
  row('Work', 'Seconds here', `At ${commit}`, 'Here, over there');
  row('---', '---', '---', '---');
  for (const [work, rounds, args] of WORK) {
    const there = `node other/bin/slurmrunner.cjs ${args}`;
    const here = `node "$PROJECT/bin/slurmrunner.cjs" ${args}`;
    try {
      const times = await race(rounds, { here, there }, RESET);
      row(work, ...[times.here, times.there, times.here / times.there].map((number) => number.toFixed(2)));
    } catch (error) {
      // An old commit may lack a subcommand.
      if (error.exitCode !== USAGE_ERROR || !error.command.includes(there)) throw error;
      row(work, '', 'cannot do it', '');
    }
  }
} catch (error) {
  console.error(error.stderr || error.message);
  process.exitCode = 1;
} finally {
  rmSync(dir, { recursive: true, force: true });
}
