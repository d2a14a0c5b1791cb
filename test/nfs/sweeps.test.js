// Steering a sweep from the login host, which shares only NFS with the nodes.
import { expect } from 'vitest';
import { test } from '../support/guest.js';

const SWEEP = [
  ...['#HPC jobname=fit snapshot=fit.sh', '#TASK each=lr in 9 1', '#TASK metric=loss'],
  'sh "$SLURMRUNNER_SNAPSHOT/fit.sh" $lr 3> res.$lr',
  ...['#HPC jobname=best deps=fit', 'cat res.* > best'],
];
/** Prints a second loss when the test says so. The hopeless trial never ends. */
const FIT = [
  'echo loss=5; echo result $1 >&3; touch began.$1',
  'until ls | grep -qx go; do sleep 1; done; echo loss=$1; touch printed.$1',
  'until [ $1 = 1 ] && ls | grep -qx end; do sleep 1; done',
];

test.for([
  [4, '--procs 2'],
  [3, '--procs 2 --workers 1 --worker_idle 5'],
])('a trial is watched and stopped under NFS %i, with %s', async ([version, flags], { folderOn }) => {
  const folder = await folderOn(version);
  await folder.output(`cat > fit.sh <<'END'\n${FIT.join('\n')}\nEND`);
  await folder.submit(SWEEP, `-c 1 --mem 600M ${flags}`);
  await folder.output('echo false > fit.sh');
  await folder.untilOnServer('[ -e began.9 -a -e began.1 ]');
  const losses = async () =>
    JSON.parse(await folder.output('slurmrunner report --json')).commands.map(({ metrics }) => metrics?.loss);
  await losses();

  // Left to itself, a node keeps what it writes for half a minute.
  await folder.onServer('touch go');
  await folder.untilOnServer('[ -e printed.9 -a -e printed.1 ]');
  await folder.onServer(
    'until [ $(cat logs/latest/logs/*/CMD_[12].* | grep -c "^loss=[19]") -ge 2 ]; do ((SECONDS < 10)); sleep 1; done; touch flushed',
  );
  expect([await folder.onServer('ls flushed'), await losses()]).toEqual(['flushed', [9, 1, undefined]]);

  await folder.output('slurmrunner cancel --where lr=9');
  await folder.onServer('touch end');
  expect(await folder.states('wait')).toEqual(['stopped', 'succeeded', 'succeeded']);
  expect(await folder.onServer('cat best logs/.aside/res.9.partial')).toBe('result 1\nresult 9');
});
