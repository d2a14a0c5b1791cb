// What an `each` costs when its list is made by a command, and how soon a pool starts on it.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export async function late({ dir, sh, race }) {
  const save = (name, lines) => writeFileSync(join(dir, name), `${lines.join('\n')}\n`);
  const rest = (command) => ['wait', '#TASK each=n from list', command, 'wait', 'true'];
  // The many commands are held, so that only planning and submitting count.
  const held = ['#HPC commands_per_node=1000 scheduler_args=--hold', ...rest('echo "$n"')];
  save('early.in', ['true', ...held]);
  save('late.in', ['#TASK out=list', 'seq 100000 > list', ...held]);
  const cancel = (outdir) => `$SR cancel ${outdir} 2> /dev/null || true`;
  const { early } = await race(
    3,
    { early: '$SR early.in --outdir early' },
    `${cancel('early')}; seq 100000 > list`,
  );
  const { submit } = await race(3, { submit: '$SR late.in --outdir late' }, cancel('late'));
  // The follow-up job is cancelled, and its program is run here in its place.
  const producerEnded = `${cancel('late')}; $SR late.in --outdir late --scheduler_args=--hold --json > submitted; scancel $(grep -oP 'follow_up":"\\K\\d+' submitted); scontrol release $(grep -oP '"id":"\\K\\d+' submitted); until $SR status late | grep -q '1 succeeded'; do sleep 0.2; done`;
  const { read } = await race(
    3,
    { read: 'node late/latest/engine/*/follow-up.cjs "$(realpath late/latest)"' },
    producerEnded,
  );
  const { commands } = JSON.parse(
    (await sh(`$SR status late --json; ${cancel('late')}; ${cancel('early')}`)).stdout,
  );
  console.log(
    `\nAn each of 100,000 values (${commands.length} commands in all): ${early.toFixed(2)} s early; late ${submit.toFixed(2)} s to submit and ${read.toFixed(2)} s to read, or ${((submit + read) / early).toFixed(2)} times as much`,
  );

  for (const count of [10, 100_000]) {
    save('pool.in', [
      '#TASK out=list',
      `seq ${count} > list; date +%s.%N > ended`,
      ...rest('date +%s.%N > "began.$n"; sleep 100'),
    ]);
    await sh(
      'rm -f began.*; $SR pool.in --workers 1 -c 1 --outdir pooled; until [ -s began.1 ]; do sleep 0.2; done; $SR cancel pooled',
    );
    const [ended, began] = ['ended', 'began.1'].map((name) => Number(readFileSync(join(dir, name), 'utf8')));
    console.log(
      `In a pool, the first of ${count} starts ${(began - ended).toFixed(2)} s after its producer's end`,
    );
  }
}
