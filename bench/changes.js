// What a small change costs `update`, beside an update with nothing to do, and how the record grows.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const ROUNDS = 5;

export async function changes({ dir, sh, row }) {
  /** Two stages of `samples` commands and a gather. `word` is a part of the gather's text. */
  const writeInfile = (name, samples, word = 0) =>
    writeFileSync(
      join(dir, name, 'p.in'),
      [
        `#HPC jobname=a\n#TASK each=s in {1..${samples}}\ncp "raw/$s" "a/$s"`,
        `#HPC jobname=b deps=a\n#TASK each=s in {1..${samples}}\ncp "a/$s" "b/$s"`,
        `#HPC jobname=all deps=b\necho ${word} > all\n`,
      ].join('\n'),
    );
  async function finish(name, samples) {
    await sh(`mkdir -p ${name}/{raw,a,b}; cd ${name}; for s in {1..${samples}}; do echo $s > raw/$s; done`);
    writeInfile(name, samples);
    await sh(`cd ${name}; $SR update p.in --local --procs 2`);
  }
  async function costOfUpdate(name, before = ':') {
    await sh(`cd ${name}; ${before}; /usr/bin/time -f '%U %S %M' -o cost $SR update p.in`);
    const [user, system, kilobytes] = readFileSync(join(dir, name, 'cost'), 'utf8')
      .split(' ')
      .map(Number);
    return { seconds: user + system, megabytes: kilobytes / 1000 };
  }

  await finish('large', 10_000);
  const costs = { Nothing: [], 'One input': [], 'One line of the infile': [] };
  for (let round = 1; round <= ROUNDS; round++) {
    costs.Nothing.push(await costOfUpdate('large'));
    costs['One input'].push(await costOfUpdate('large', `echo more >> raw/${round}`));
    writeInfile('large', 10_000, round);
    costs['One line of the infile'].push(await costOfUpdate('large'));
  }
  const median = (all) => all.toSorted((a, b) => a.seconds - b.seconds)[ROUNDS >> 1];
  console.log('\nA local update of 20,001 commands\n');
  row('What has changed', 'CPU seconds', 'Over nothing', 'Peak MB');
  row('---', '---', '---', '---');
  for (const [name, all] of Object.entries(costs)) {
    const { seconds, megabytes } = median(all);
    row(
      name,
      seconds.toFixed(2),
      (seconds / median(costs.Nothing).seconds).toFixed(2),
      Math.round(megabytes),
    );
  }

  await finish('small', 1000);
  const size = async () => (Number.parseInt((await sh('du -sk small/logs')).stdout) / 1000).toFixed(1);
  const sizes = [await size()];
  for (let round = 1; round <= 30; round++) await costOfUpdate('small', `echo more >> raw/${round}`);
  sizes.push(await size());
  for (let round = 1; round <= 30; round++) {
    writeInfile('small', 1000, round);
    await costOfUpdate('small');
  }
  sizes.push(await size());
  console.log(
    `\nMB of a run of 2,001 commands, then after 30 changed inputs, then after 30 edits: ${sizes.join(', ')}`,
  );
}
