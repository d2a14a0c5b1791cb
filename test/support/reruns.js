// For the tests in test/reruns. `npm test` runs them locally, and `npm run test:long` in batches and in pools.
import { describe, expect } from 'vitest';
import { MODES } from './modes.js';
import { attempt, succeed, test as base, withNotes, writeFiles } from './updates.js';

/** Files in a cache are nobody's input, so these tools stage faults and races unseen. */
const TOOLS = {
  // Fails or hangs, if the test has asked for that.
  trouble: '[ -e ~/.cache/hang ] && touch ~/.cache/hanging && sleep 600; [ ! -e ~/.cache/fail ]',
  signal: 'touch ~/.cache/"$1"',
  signalled: '[ -e ~/.cache/"$1" ]',
  after: 'until signalled "$1"; do sleep 0.1; done',
};

export const [HANG, HANGING, FAIL] = ['hang', 'hanging', 'fail'].map((name) => `../.cache/${name}`);

/** Calls `define` with a `test` for each mode. Its fixture `project` has `note` and the tools above. */
export function inEachMode(title, define) {
  for (const [mode, prepare] of process.env.TESTS === 'long' ? MODES.slice(1) : MODES.slice(0, 1)) {
    const test = base.extend({
      project: ({ ws, skip }, use) => {
        prepare(withNotes(ws), skip).mkdir('../.cache');
        for (const [name, body] of Object.entries(TOOLS)) ws.tool(name, body);
        return use(ws);
      },
    });
    describe.concurrent(`${title}, ${mode}`, () => define(test));
  }
}

const updateOf = (ws, flags) => ['update', 'cmds.in', ...ws.flags, '--wait', ...flags];

export const update = (ws, ...flags) => succeed(ws, ...updateOf(ws, flags));

export const preview = (ws, ...flags) => ws.json('update', 'cmds.in', ...ws.flags, '--nosubmit', ...flags);

/** Writes the files, and updates. */
export function updateWith(ws, files, ...flags) {
  writeFiles(ws, files);
  return update(ws, ...flags);
}

/** An update that must not succeed. */
export async function failingUpdate(ws, ...flags) {
  const result = await attempt(ws, ...updateOf(ws, flags));
  expect(result.exitCode, result.output).not.toBe(0);
  return result;
}

/** An update in which `trouble` fails. */
export async function troubledUpdate(ws) {
  ws.write(FAIL);
  const result = await failingUpdate(ws);
  ws.remove(FAIL);
  return result;
}

const CUTS = {
  cancel: (ws) => ws.run('cancel'),
  'Ctrl-C': (ws, running) => (ws.flags.includes('--local') ? running.kill('SIGINT') : ws.run('cancel')),
  'a kill': async (ws) => {
    // All are frozen first, or the worker may live to record the end of its command.
    await ws.exec('kill', ['-STOP', ...ws.processes()]);
    await ws.exec('kill', ['-KILL', ...ws.processes()]);
    await ws.run('cancel');
  },
};

/** An update that is cut short while `trouble` hangs. */
export async function cutUpdate(ws, how = 'cancel') {
  ws.write(HANG);
  const running = ws.run(...updateOf(ws, []));
  await ws.until(() => ws.exists(HANGING));
  await CUTS[how](ws, running);
  await running;
  await ws.until(() => ws.processes().length === 0);
  if (ws.env.SLURM_CONF) await ws.until(async () => (await ws.queue()).length === 0);
  for (const name of [HANG, HANGING]) ws.remove(name);
}

/** What has been set aside, as names with their contents. */
export function filesAside(ws) {
  const names = ws.exists('logs/.aside') ? ws.list('logs/.aside') : [];
  const copies = names.filter((name) => /\.(old|partial|killed)(\.\d+)?$/.test(name));
  return Object.fromEntries(copies.map((name) => [name, ws.read(`logs/.aside/${name}`)]));
}

export const lastLines = ({ stderr }) => stderr.split('\n').slice(-3).join('\n');
