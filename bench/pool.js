// A pool of 8 workers of 4 slots, beside a bare array and our batches, on a cluster of 32 CPUs.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const SLOTS = 32;

/** 400 times from 0.1 to 10 s, lognormal round 1 s, always the same. */
function sleeps() {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const normal = () => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  return Array.from({ length: 400 }, () =>
    Number(Math.min(10, Math.max(0.1, Math.exp(normal()))).toFixed(2)),
  );
}

/** How long a queue with no overhead would take, handing them out in order. */
function ideal(times) {
  const slots = Array(SLOTS).fill(0);
  for (const time of times) slots[slots.indexOf(Math.min(...slots))] += time;
  return Math.max(...slots);
}

const untilEmpty = 'while squeue -h | grep -q .; do sleep 0.2; done';

/** Gives a function that races the three ways through some lines. */
function measurer({ dir, race }) {
  writeFileSync(
    join(dir, 'line.sh'),
    '#!/bin/bash\nsed -n "$(($1 + SLURM_ARRAY_TASK_ID))p" work.in | bash\n',
  );
  // Slurm's usual limit on an array is 1,001 tasks.
  const arrays = (count) =>
    Array.from({ length: Math.ceil(count / 1000) }, (_, at) => at * 1000)
      .map((done) => `sbatch --array=1-${Math.min(1000, count - done)} -o array/%A_%a line.sh ${done}`)
      .join('; ');
  return (lines, rounds) => {
    writeFileSync(join(dir, 'work.in'), `${lines.join('\n')}\n`);
    const ways = {
      pool: '$SR work.in --workers 8 --wait',
      batches: '$SR work.in --wait',
      array: `${arrays(lines.length)}; ${untilEmpty}`,
    };
    return race(rounds, ways, `${untilEmpty}; rm -rf array logs; mkdir array`);
  };
}

const seconds = (times) => Object.values(times).map((time) => time.toFixed(1));

export async function pool({ dir, race, row }) {
  const measure = measurer({ dir, race });
  console.log('\nSeconds from submission to the end\n');
  row('Work', 'Ideal queue', 'Pool', 'Batches', 'Bare array');
  row(...Array(5).fill('---'));
  const orders = {
    shuffled: sleeps(),
    'longest first': sleeps().sort((a, b) => b - a),
    'longest last': sleeps().sort((a, b) => a - b),
  };
  for (const [name, times] of Object.entries(orders)) {
    row(
      `400 sleeps, ${name}`,
      ideal(times).toFixed(1),
      ...seconds(
        await measure(
          times.map((time) => `sleep ${time}`),
          1,
        ),
      ),
    );
  }
}

export async function shortCommands({ dir, sh, race, row }) {
  const times = await measurer({ dir, race })(Array(5000).fill('/bin/echo x'), 1);
  console.log('\n5,000 × `/bin/echo`, in seconds from submission to the end\n');
  row('Pool', 'Batches', 'Bare arrays', 'Arrays, over the pool');
  row(...Array(4).fill('---'));
  row(...seconds(times), (times.array / times.pool).toFixed(1));

  await sh(`rm -rf logs; $SR work.in --workers 8 --keep_logs packed --wait; ${untilEmpty}`);
  const [{ running, pending, gone }] = JSON.parse((await sh('$SR status --json')).stdout).pools;
  const { stdout: files } = await sh('find logs | wc -l');
  console.log(
    `\n5,000 × /bin/echo, packed: ${running + pending + gone} jobs, and ${files} files, links and directories`,
  );
}
