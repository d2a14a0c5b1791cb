// Measures slurmrunner beside its peers, and prints the tables of docs/performance.md.
//   npm run bench [-- PART...]      parts: local update changes observing slurm pool short sizes nodes late worker plan status start
// Needs root on Debian, to install the peers and start a private Slurm.
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { changes } from './changes.js';
import { late } from './late.js';
import { nodes } from './nodes.js';
import { OBSERVED_PACKAGES, observing } from './observing.js';
import { pool, shortCommands } from './pool.js';
import { racer, row } from './race.js';
import { sizes } from './sizes.js';

const project = join(import.meta.dirname, '..');
const dir = mkdtempSync(join(tmpdir(), 'bench-'));
const env = {
  SLURM_CONF: `${dir}/slurm/slurm.conf`,
  PATH: `${dir}/slurm/bin:${process.env.PATH}`,
  SR: `${project}/bin/slurmrunner.cjs`,
  XDG_CONFIG_HOME: dir,
  NODE_EXTRA_CA_CERTS: undefined,
};
const sh = (script) => execa('bash', ['-c', script], { cwd: dir, env, maxBuffer: 1e9 });
const write = (name, count, line) =>
  writeFileSync(join(dir, name), Array.from({ length: count }, (_, index) => `${line(index)}\n`).join(''));
const race = racer(sh);
const startSlurm = () => sh(`PORT=27900 '${project}/test/support/slurm-cluster' up "$PWD/slurm"`);
const ratio = (a, b) => `${(a / b).toFixed(2)}×`;

function compare(title, times) {
  const [ours] = Object.values(times);
  console.log(`\n${title}\n`);
  row('Way', 'Seconds', "Time, over slurmrunner's");
  row('---', '---', '---');
  for (const [name, seconds] of Object.entries(times)) {
    row(name, seconds.toFixed(seconds < 1 ? 3 : 2), ratio(seconds, ours));
  }
}

const PARTS = {
  async local() {
    write('echo.in', 2000, (index) => `/bin/echo ${index}`);
    write('numbers', 2000, String);
    writeFileSync(join(dir, 'each.in'), '#TASK each=i in {1..2000}\n/bin/echo "$i"\n');
    writeFileSync(
      join(dir, 'files.in'),
      '#TASK each=i in {1..2000}\ngrep -c "$i" numbers > "$i.count" || true\n',
    );
    writeFileSync(join(dir, 'startup'), 'module() { echo "$@"; }; export -f module\n');
    const times = await race(
      5,
      {
        'slurmrunner, with `each` and `"$i"`': '$SR --local -j 2 each.in',
        'The same with `BASH_ENV` exported': 'BASH_ENV=$PWD/startup $SR --local -j 2 each.in',
        'The same under `update`, observed': '$SR update --local -j 2 each.in',
        'The same as a one-liner, printed': `$SR --local -j 2 --each 'i from -' -- '/bin/echo "$i"' < numbers`,
        'slurmrunner, with 2,000 lines': '$SR --local -j 2 echo.in',
        'A sweep that reads a file and writes one': '$SR --local -j 2 files.in',
        'That, with `--nofind_files`': '$SR --local -j 2 files.in --nofind_files',
        '`xargs -P2 /bin/echo`': 'xargs -P2 -n1 /bin/echo < numbers',
        '`xargs -P2 bash -c`': "xargs -P2 -n1 -d '\\n' bash -c < echo.in",
        'That, with `BASH_ENV`': "BASH_ENV=$PWD/startup xargs -P2 -n1 -d '\\n' bash -c < echo.in",
        'Perl MCE, `system` for each':
          "perl -MMCE::Loop -e 'MCE::Loop->init(max_workers => 2, chunk_size => 1); mce_loop_f { chomp; system $_ } q(echo.in)'",
        '`parallel --joblog`': 'parallel --will-cite -j2 --joblog joblog < echo.in',
      },
      'rm -rf logs *.count',
    );
    compare('2,000 × `/bin/echo`, two at a time', times);
  },

  async update() {
    write('ids.csv', 10_001, (index) => (index === 0 ? 's' : `s${index}`));
    const steps = [
      ['raw', 'a'],
      ['a', 'b'],
      ['b', 'c'],
    ];
    const save = (name, head, each) => writeFileSync(join(dir, name), head + steps.map(each).join(''));
    save(
      'three.in',
      '',
      ([from, to], at) =>
        `#HPC jobname=${to} deps=${at > 0 ? from : ''}\n#TASK each=ids.csv\ncp "${from}/$s" "${to}/$s"\n`,
    );
    save(
      'Makefile',
      'all: $(addprefix c/,$(shell tail -n +2 ids.csv))\n.SECONDARY:\n',
      ([from, to]) => `${to}/%: ${from}/%\n\tcp $< $@\n`,
    );
    save(
      'three.smk',
      'rule all:\n  input: expand("c/{s}", s=open("ids.csv").read().split()[1:])\n',
      ([from, to]) =>
        `rule ${to}:\n  input: "${from}/{s}"\n  output: "${to}/{s}"\n  shell: "cp {input} {output}"\n`,
    );
    await sh('mkdir raw a b c; for s in $(tail -n +2 ids.csv); do echo $s > raw/$s; done');
    await sh('$SR update three.in --local --procs 2 --outdir three');
    const times = await race(3, {
      'slurmrunner update': '$SR update three.in --outdir three 2>&1 | grep "up to date"',
      make: 'make',
      'Snakemake 7, `-n`': 'snakemake -s three.smk -n',
    });
    compare('Nothing to do, for 10,000 samples in three stages', times);
  },

  changes: () => changes({ dir, sh, row }),
  observing: () => observing({ dir, sh, row, race, project }),

  async pool() {
    await startSlurm();
    await pool({ dir, race, row });
  },

  async short() {
    await startSlurm();
    await shortCommands({ dir, sh, race, row });
  },

  async sizes() {
    await startSlurm();
    await sizes({ dir, sh, race });
  },

  async nodes() {
    await startSlurm();
    await nodes({ dir, sh, race, project });
  },

  async late() {
    await startSlurm();
    await late({ dir, sh, race });
  },

  async worker() {
    await startSlurm();
    // A command's parent is its slot's shell, whose parent is the worker.
    const probe = `w=$(ps -o ppid= -p $PPID); awk -v now="$(< /proc/uptime)" 'FNR == NR { t = now - $22 / 100 } /VmHWM/ { print t, $2 / 1024 }' /proc/$((w))/{stat,status} > probe; sleep 600`;
    const stage = (name, deps, count) =>
      `#HPC jobname=${name} deps=${deps}\n#TASK each=i in {1..${count}}\n${name === 'a' ? probe : 'true "$i"'}\n`;
    console.log("\nA pool's worker at its first command, in three joined stages");
    row('Commands', 'Seconds', 'Peak MB');
    for (const count of [2000, 200_000]) {
      writeFileSync(
        join(dir, 'joined.in'),
        stage('a', '', count) + stage('b', 'a', count) + stage('c', 'b', count),
      );
      await sh(
        'rm -f probe; $SR joined.in --workers 1 --cpus_per_task 1 --outdir joined; until [ -s probe ]; do sleep 0.2; done; $SR cancel joined',
      );
      const [seconds, megabytes] = readFileSync(join(dir, 'probe'), 'utf8').split(' ').map(Number);
      row(3 * count, seconds.toFixed(2), Math.round(megabytes));
    }
  },

  async slurm() {
    await startSlurm();
    write('short.in', 200, (index) => `echo ${index} > out/${index}`);
    writeFileSync(
      join(dir, 'task.sh'),
      '#!/bin/bash\nsed -n "$((SLURM_ARRAY_TASK_ID + 1))p" short.in | bash\n',
    );
    writeFileSync(
      join(dir, 'Snakefile'),
      'rule all:\n  input: expand("out/{n}", n=range(200))\nrule one:\n  output: "out/{n}"\n  shell: "echo {wildcards.n} > {output}"\n',
    );
    const checked = (script) => `${script}; [ $(ls out | wc -l) = 200 ]`;
    // Asking squeue all along would slow the array down, and asking seldom would add to its time.
    const untilDone = (last) =>
      `until [ -e ${last} ]; do sleep 0.1; done; while squeue -h | grep -q .; do sleep 0.05; done`;
    // Slurm often starts jobs only on its one-second tick, so each round begins at a random point of it.
    const reset = 'rm -rf out slurm-*.out; mkdir out; sleep 0.$((RANDOM % 10))';
    const times = await race(
      11,
      {
        'slurmrunner `--wait`': checked('$SR --infile short.in --wait'),
        'bare `sbatch --array`': checked(`sbatch --array=0-199 task.sh; ${untilDone('out/199')}`),
        'for scale: 25 tasks of 4 CPUs that only run `node -e 0`': `sbatch --array=0-24 -c4 -o out/%a --wrap 'node -e 0'; ${untilDone('out/24')}`,
      },
      reset,
    );
    const slow = await race(
      1,
      { 'Snakemake 7, `--cluster sbatch`': checked('snakemake --quiet --jobs 32 --cluster sbatch') },
      reset,
    );
    compare('200 short commands through Slurm, default settings', { ...times, ...slow });

    write('many.in', 100_000, () => 'true');
    await sh(
      `mkdir spy; printf '#!/bin/sh\\necho "$1" >> calls; exec ${dir}/slurm/bin/sbatch "$@"' > spy/sbatch; chmod +x spy/sbatch`,
    );
    await sh(
      'PATH=$PWD/spy:$PATH $SR --infile many.in --commands_per_node 100 --scheduler_args --hold && $SR cancel',
    );
    const calls = readFileSync(join(dir, 'calls'), 'utf8').trim().split('\n');
    console.log(
      `\n100,000 commands, 100 a batch: ${calls.length} sbatch calls, ${calls.filter((call) => call === '--test-only').length} of them --test-only`,
    );
  },

  async plan() {
    console.log('\nDry run, 1,000 commands a batch, syntax check included\n');
    row('Commands', 'Seconds', 'Peak MB', 'Files');
    row('---', '---', '---', '---');
    const plain = (index) => `align --in "s_${index}.fq" | sort > s_${index}.bam`;
    // The worst case: bash must parse each, since it is not plain and differs from the others in more than digits.
    const letters = (index) => index.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[digit]);
    const unlike = (index) => `align --in "$(ls s_${letters(index)}.*)" | sort > s_${letters(index)}.bam`;
    const product =
      '#TASK each=a in {1..1000}\n#TASK each=b in {1..1000}\nalign --in "$a.fq" | sort > "$a.$b.bam"\n';
    write('sheet.csv', 100_001, (index) => (index === 0 ? 'sample,reads' : `s${index},s${index}.fq`));
    const step = (name, deps) =>
      `#HPC jobname=${name} deps=${deps}\n#TASK each=sheet.csv\n${name} "$reads" > "$sample.${name}"\n`;
    const joined = step('align', '') + step('call', 'align') + step('merge', 'call');
    for (const [count, kind, line] of [
      [100_000, 'pipelines', plain],
      [1_000_000, 'pipelines', plain],
      [1_000_000, 'worst case', unlike],
      [1_000_000, '`each` of 1,000 × 1,000', product],
      [300_000, 'three joined stages of 100,000 samples', joined],
    ]) {
      if (typeof line === 'string') writeFileSync(join(dir, 'big.in'), line);
      else write('big.in', count, line);
      const dryRun =
        '/usr/bin/time -f %M -o peak $SR --infile big.in --outdir big --commands_per_node 1000 --nosubmit';
      const { ours } = await race(3, { ours: dryRun }, 'rm -rf big');
      const files = readdirSync(join(dir, 'big/latest/'), { recursive: true }).filter((file) =>
        statSync(join(dir, 'big/latest', file)).isFile(),
      );
      row(
        `${count.toLocaleString('en')}, ${kind}`,
        ours.toFixed(2),
        Math.round((readFileSync(join(dir, 'peak'), 'utf8') * 1024) / 1e6),
        files.length,
      );
    }
  },

  async status() {
    write('many.in', 100_000, () => 'true');
    await sh('$SR --local --procs 2 --infile many.in --outdir finished');
    const { text, json } = await race(5, { text: '$SR status finished', json: '$SR status finished --json' });
    console.log(
      `\nstatus of a finished run of 100,000 commands in 12,500 batches: ${text.toFixed(2)} s, or ${json.toFixed(2)} s with --json`,
    );
  },

  async start() {
    write('one.in', 1, () => 'true');
    await sh('$SR --local --infile one.in --outdir one; cp -rL one/latest settled');
    // Its one command has succeeded, so it loads, reads its job spec, takes the batch and ends.
    const worker = 'node settled/engine/*/worker.cjs "$PWD/settled" 1';
    // Each start adds a turn to the journal, which the next would have to read.
    const reset = 'rm -f settled/plan/1/journals/*/1.2.jsonl';
    const times = await race(
      101,
      {
        node: 'node -e 0',
        version: 'node $SR --version',
        worker,
        one: 'node $SR --local --outdir ones -- true',
      },
      `${reset}; rm -rf ones`,
    );
    console.log(
      `\nOver \`node -e 0\` (${Math.round(times.node * 1000)} ms): --version ${ratio(times.version, times.node)}, the worker's start ${ratio(times.worker, times.node)}, one local command ${ratio(times.one, times.node)} (${times.one.toFixed(2)} s)`,
    );
  },
};

try {
  const peers = [
    'parallel',
    'libmce-perl',
    'snakemake',
    'time',
    'make',
    'slurmctld',
    'slurmd',
    'slurm-client',
    'slurmdbd',
    'munge',
    'mariadb-server',
    'patchelf',
    'openmpi-bin',
    'libopenmpi-dev',
    ...OBSERVED_PACKAGES,
  ];
  await execa(`${project}/test/support/install-tools`, peers);
  await sh('id hpcuser || useradd --create-home --shell /bin/bash hpcuser');
  console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
  const chosen = process.argv.slice(2);
  for (const name of chosen.length > 0 ? chosen : Object.keys(PARTS)) await PARTS[name]();
} finally {
  await sh(`'${project}/test/support/slurm-cluster' down "$PWD/slurm"`);
  rmSync(dir, { recursive: true, force: true });
}
