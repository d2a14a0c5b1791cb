// What the observer costs a command and its worker, and what a record of observed commands costs `update`.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const ROUNDS = 5;
export const OBSERVED_PACKAGES = ['python3-sklearn', 'r-base-core', 'bwa', 'samtools'];

/** Each with how many times it runs in one round. */
const WORK = {
  'Python with sklearn': ['/usr/bin/python3 fit.py', 6],
  R: ['Rscript fit.R', 20],
  'bwa and samtools': ['bwa mem ref.fa many.fq | samtools sort -o "$i.bam"', 6],
  'Python that opens 50,000 files': ['/usr/bin/python3 load.py', 6],
  '`/bin/echo`': ['/bin/echo "$i"', 2000],
};

/** The last command of a run. The worker is the parent of the slot's shell. */
const NOTE_WORKERS_TIME = `cut -d' ' -f14,15 "/proc/$(cut -d' ' -f4 /proc/$PPID/stat)/stat" > ticks`;

const FILES = {
  'fit.py':
    'import sklearn.datasets as d, sklearn.ensemble as e\ne.RandomForestClassifier(20).fit(*d.load_iris(return_X_y=True))',
  'fit.R': 'summary(lm(mpg ~ wt, mtcars))',
  'load.py':
    'import os\nfor d, _, names in os.walk("images"):\n  for n in names: open(f"{d}/{n}", "rb").read()',
  'train.py':
    'import sys\nfrom net import a, b, c, d, e\nopen("config").read()\nopen(f"out/{sys.argv[1]}", "w")',
};

export async function observing({ dir: top, sh: inTop, row, race, project }) {
  const dir = join(top, 'observing');
  const sh = (script) => inTop(`mkdir -p observing; cd observing; ${script}`);
  await sh(`node '${project}/examples/variants/make-data.mjs'; bwa index ref.fa
    for _ in {1..100}; do cat reads/ant_L1_1.fq; done > many.fq
    mkdir -p net out images/{1..100}; touch config net/{__init__,a,b,c,d,e}.py
    for d in images/*; do for n in {1..500}; do echo $n > $d/$n.jpg; done; done`);
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(dir, name), `${text}\n`);

  /** The CPU seconds of the commands alone, and with those of the worker. */
  async function costOf(flag) {
    const { stdout } = await sh(`rm -rf logs; $SR p.in --local --procs 1 --json ${flag}`);
    const commands = JSON.parse(stdout).commands.reduce(
      (all, { attempts }) => all + attempts[0].cpu_seconds,
      0,
    );
    const [user, system] = readFileSync(join(dir, 'ticks'), 'utf8').split(' ').map(Number);
    return { commands, whole: commands + (user + system) / 100 };
  }

  console.log('\nCPU time of observed commands\n');
  row(
    'Command',
    'Milliseconds, unobserved',
    'Observed, over that',
    'With the worker',
    'Milliseconds more',
    'Bytes of record',
  );
  row('---', '---', '---', '---', '---', '---');
  for (const [name, [text, count]] of Object.entries(WORK)) {
    writeFileSync(join(dir, 'p.in'), `#TASK each=i in {1..${count}}\n${text}\n${NOTE_WORKERS_TIME}\n`);
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) {
      rounds.push([await costOf('--noobserve'), await costOf('--observe')]);
    }
    const median = (of) => rounds.map((pair) => of(...pair)).sort((a, b) => a - b)[ROUNDS >> 1];
    const { stdout: bytes } = await sh('cat logs/latest/files/*/* 2>/dev/null | wc -c');
    row(
      name,
      median((plain) => (1000 * plain.commands) / count).toFixed(1),
      median((plain, seen) => seen.commands / plain.commands).toFixed(2),
      median((plain, seen) => seen.whole / plain.whole).toFixed(2),
      median((plain, seen) => (1000 * (seen.whole - plain.whole)) / count).toFixed(1),
      bytes,
    );
  }

  writeFileSync(join(dir, 'many.in'), '#TASK each=i in {1..10000}\n/usr/bin/python3 -S train.py "$i"\n');
  await sh('rm -rf logs; $SR update many.in --local --procs 2');
  const { update } = await race(5, {
    update: 'cd observing; $SR update many.in 2>&1 | grep "Everything is up"',
  });
  console.log(`\nSeconds of an update with nothing to do, over 10,000 Python commands: ${update.toFixed(2)}`);
}
