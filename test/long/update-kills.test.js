// An update that sets files aside is killed at one write after another. KILL_STEP=1 tries them all.
import { statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { filesAside } from '../support/reruns.js';
import { attempt, bash, test, update, writeFiles } from '../support/updates.js';

const STEP = Number(process.env.KILL_STEP ?? 30);
const LANES = 2;

const lines = (samples) => [
  '#HPC jobname=make',
  `#TASK each=s in ${samples}`,
  'bash make.sh "$s"; [ "$s" != bad ]',
  '#HPC jobname=gather deps=make',
  'mkdir sum && cat out/*.txt > sum/all',
  '#HPC jobname=other deps=',
  'cat in > there; cat in > edited; cat in >> rows',
];
const MAKE = 'mkdir -p out; [ -e "out/$1.txt" ] || { cat in > "out/$1.tmp"; mv "out/$1.tmp" "out/$1.txt"; }';

/** Each result as it was, and as it will be. */
const RESULTS = { 'out/a.txt': ['1\n', '22\n'], 'sum/all': ['1\n', '22\n'], rows: ['1\n', '22\n'] };
const USERS_FILES = ['in', 'make.sh', 'out/notes', 'there', 'edited'];

async function prepare(ws) {
  ws.mkdir('../.cache');
  ws.copy('test/support/kill-at-write.cjs', '../.cache/kill-at-write.cjs');
  writeFiles(ws, { in: '1\n', there: 'mine', 'out/notes': 'mine', 'make.sh': MAKE, 'cmds.in': lines('a') });
  await update(ws);
  ws.write('cmds.in', lines('a bad'));
  await attempt(ws, 'update', 'cmds.in');
  writeFiles(ws, { in: '22\n', edited: 'by hand', 'cmds.in': lines('a') });
  await bash(ws, 'cp -a . ../before');
}

/** Gives false if the update has fewer writes. */
async function updateKilledAt(ws, write) {
  const env = { KILL_AT: String(write), NODE_OPTIONS: `--require ${ws.home}/.cache/kill-at-write.cjs` };
  await ws.exec('slurmrunner', ['update', 'cmds.in'], { env });
  await ws.until(() => ws.processes().length === 0);
  return ws.read('../.cache/writes').length >= write;
}

describe.concurrent('a kill at any write loses nothing', () => {
  test.for([...Array(LANES).keys()])(
    'lane %i',
    { timeout: 180_000 + 1_800_000 / STEP },
    async (lane, { project: ws }) => {
      await prepare(ws);
      let kills = 0;
      for (let write = 1 + lane * STEP; ; write += LANES * STEP, kills++) {
        await bash(ws, 'rm -rf ./* ../.cache/writes; cp -a ../before/. .');
        const inodes = () => USERS_FILES.map((name) => statSync(ws.path(name)).ino);
        const before = inodes();
        if (!(await updateKilledAt(ws, write))) break;

        expect(inodes(), `the user's files after write ${write}`).toEqual(before);
        for (const [name, versions] of Object.entries(RESULTS)) {
          const held = [ws.exists(name) && ws.read(name), filesAside(ws)[`${name}.old`]];
          expect(
            held.some((content) => versions.includes(content)),
            `${name} after write ${write}`,
          ).toBe(true);
        }

        // What a cut attempt has left may fail its command, or draw a doubt. Both tell the user to force it.
        const { exitCode, output } = await attempt(ws, 'update', 'cmds.in');
        if (exitCode !== 0 || output.includes('went on from')) await update(ws, '--force');
        for (const [name, [, content]] of Object.entries(RESULTS)) {
          expect(ws.read(name), `${name} at the end, after write ${write}: ${output}`).toBe(content);
        }
      }
      expect(kills).toBeGreaterThan(0);
    },
  );
});
