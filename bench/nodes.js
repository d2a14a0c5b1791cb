// MPI programs packed into one job of four nodes, and short commands in an allocation of four.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ON_ONE_HOST } from '../test/support/open-mpi.js';

const [NODES, CPUS, PROGRAMS, SHORT] = [4, 8, 32, 1000];

/** Four of each size from 1 to 8 ranks, which sleep for 8 to 20 s. */
const programs = Array.from({ length: PROGRAMS }, (_, at) => ({
  ranks: 1 + (at % CPUS),
  seconds: 8 + ((at * 5) % 13),
}));

/** No packing can beat this: every CPU is busy from start to end. */
const idealSeconds = programs.reduce((all, { ranks, seconds }) => all + ranks * seconds, 0) / (NODES * CPUS);

/** With no overhead: whenever a program ends, each node takes the largest that fit. */
function greedySeconds() {
  const free = Array(NODES).fill(CPUS);
  let [now, waiting, running] = [0, programs.toSorted((a, b) => b.ranks - a.ranks), []];
  for (;;) {
    waiting = waiting.filter(({ ranks, seconds }) => {
      const node = free.findIndex((cpus) => cpus >= ranks);
      if (node < 0) return true;
      free[node] -= ranks;
      running.push({ ranks, node, end: now + seconds });
      return false;
    });
    if (running.length === 0) return now;
    now = Math.min(...running.map(({ end }) => end));
    for (const { ranks, node } of running.filter(({ end }) => end === now)) free[node] += ranks;
    running = running.filter(({ end }) => end > now);
  }
}

export async function nodes({ dir, sh, race, project }) {
  const rows = programs.map(({ ranks, seconds }, id) => `${id},${ranks},${seconds}\n`);
  writeFileSync(join(dir, 'programs.csv'), `id,np,seconds\n${rows.join('')}`);
  writeFileSync(
    join(dir, 'mpi.in'),
    '#TASK each=programs.csv\n#TASK ntasks=$np\n[ "$(mpirun ./ranks "$seconds")" = "$np" ] # $id\n',
  );
  await sh(`mpicc -o ranks '${project}/test/support/ranks.c'`);
  const variables = { ...ON_ONE_HOST, OMPI_ALLOW_RUN_AS_ROOT: 1, OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: 1 };
  const exports = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  const { pool } = await race(3, {
    pool: `${exports.join(' ')} $SR mpi.in --workers 1 --nodes_count ${NODES} -c ${CPUS} --outdir mpi --wait`,
  });
  const over = (seconds) => `${(pool / seconds).toFixed(2)} times`;
  console.log(
    `\n${PROGRAMS} MPI programs in one job: ${pool.toFixed(1)} s. That is ${over(idealSeconds)} the ${idealSeconds.toFixed(1)} s of CPUs that are never idle, and ${over(greedySeconds())} a greedy packing's ${greedySeconds()} s`,
  );

  writeFileSync(
    join(dir, 'short.in'),
    Array.from({ length: SHORT }, (_, at) => `/bin/echo ${at}\n`).join(''),
  );
  const allocation = `salloc --quiet --nodes ${NODES} --ntasks ${NODES * CPUS}`;
  const { here, steps } = await race(3, {
    here: `${allocation} $SR short.in --here --outdir here`,
    steps: `${allocation} xargs -a short.in -P ${NODES * CPUS} -L 1 srun --nodes 1 --ntasks 1 --exact`,
  });
  console.log(
    `${SHORT} × /bin/echo in an allocation: ${here.toFixed(1)} s with --here, which is ${(steps / here).toFixed(1)} times the rate of one srun for each (${steps.toFixed(1)} s)`,
  );
}
