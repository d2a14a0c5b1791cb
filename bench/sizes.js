// Commands of different sizes in one pool, and memory that is learnt.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const [SAMPLES, WORKERS, CPUS, QUEUE_SECONDS] = [24, 4, 8, 20];
const STAGES = [
  { cpus: 1, seconds: 4 },
  { cpus: 4, seconds: 3 },
  { cpus: 1, seconds: 4 },
  { cpus: 8, seconds: 2 },
];

/** With no overhead: whenever a command ends, each worker takes the largest ready commands that fit. */
function greedySeconds() {
  const free = Array(WORKERS).fill(CPUS);
  let [now, ready, running] = [0, Array(SAMPLES).fill(0), []];
  for (;;) {
    ready = ready
      .sort((a, b) => STAGES[b].cpus - STAGES[a].cpus)
      .filter((stage) => {
        const worker = free.findIndex((cpus) => cpus >= STAGES[stage].cpus);
        if (worker < 0) return true;
        free[worker] -= STAGES[stage].cpus;
        running.push({ stage, worker, end: now + STAGES[stage].seconds });
        return false;
      });
    if (running.length === 0) return now;
    now = Math.min(...running.map(({ end }) => end));
    for (const { stage, worker } of running.filter(({ end }) => end === now)) {
      free[worker] += STAGES[stage].cpus;
      if (stage + 1 < STAGES.length) ready.push(stage + 1);
    }
    running = running.filter(({ end }) => end > now);
  }
}

export async function sizes({ dir, sh, race }) {
  const linesOf = ({ cpus, seconds }, at) =>
    `#HPC jobname=s${at} deps=${at > 0 ? `s${at - 1}` : ''}\n#TASK each=n in {1..${SAMPLES}}\n#TASK cpus=${cpus}\nsleep ${seconds}\n`;
  writeFileSync(join(dir, 'mixed.in'), STAGES.map(linesOf).join(''));
  mkdirSync(join(dir, 'slow'));
  writeFileSync(
    join(dir, 'slow/sbatch'),
    `#!/bin/sh\nexec ${dir}/slurm/bin/sbatch --begin=now+${QUEUE_SECONDS} "$@"\n`,
    { mode: 0o755 },
  );
  const { pool } = await race(1, {
    pool: `PATH=$PWD/slow:$PATH $SR mixed.in --workers ${WORKERS} --outdir mixed --wait`,
  });
  const [{ running, pending, gone }] = JSON.parse((await sh('$SR status mixed --json')).stdout).pools;
  const greedy = QUEUE_SECONDS + greedySeconds();
  console.log(
    `\nStages of 1, 4, 1 and 8 CPUs: ${pool.toFixed(1)} s in ${running + pending + gone} workers, or ${(pool / greedy).toFixed(2)} times a greedy packing's ${greedy} s`,
  );

  // Lognormal round 100M, always the same.
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const normal = () => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  const rows = Array.from({ length: 200 }, (_, id) => `${id},${Math.round(100 * Math.exp(normal() / 2))}\n`);
  writeFileSync(join(dir, 'uneven.csv'), `id,size\n${rows.join('')}`);
  writeFileSync(
    join(dir, 'uneven.in'),
    `#TASK each=uneven.csv\n#TASK mem=auto\nperl -e '$x = "x"; $x x= shift() * 2**20; sleep 2' "$size"\n`,
  );
  for (const which of ['first', 'second']) {
    const { stdout } = await sh('$SR uneven.in --workers 2 -c 8 --mem 1200M --outdir uneven --wait --json');
    const { commands } = JSON.parse(stdout);
    const total = (amountOf) =>
      commands.flatMap(({ attempts }) => attempts).reduce((all, attempt) => all + amountOf(attempt), 0);
    // What a command takes beyond its share is not counted as used.
    const used = total(({ max_rss_bytes, given }) => Math.min(max_rss_bytes / 2 ** 20, given.megabytes));
    const twice = commands.filter(({ attempts }) => attempts.length > 1).length;
    console.log(
      `mem=auto, ${which} run: ${Math.round((100 * used) / total(({ given }) => given.megabytes))}% of the memory given was used, and ${twice} of 200 ran twice`,
    );
  }
}
