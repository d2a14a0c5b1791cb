// For the tests of `update`, which judge by the commands that really ran.
import { expect } from 'vitest';
import { test as base } from './workspace.js';

/**
 * Shell text that records that a command ran. Any word of a command may be taken for a file, or for the start of a
 * file's name. So the record is kept by a tool, outside the project, and the name gets a prefix that no file has.
 */
export const note = (name) => `note "ran_${name}"`;

/** Puts the tool behind `note` on the PATH. */
export function withNotes(ws) {
  ws.tool('note', 'echo "${1#ran_}" >> "$HOME/notes"');
  return ws;
}

/** The names that were noted since the last call, sorted. */
export function takeNotes(ws) {
  const file = `${ws.home}/notes`;
  const noted = ws.exists(file) ? ws.read(file).split('\n').filter(Boolean) : [];
  ws.write(file);
  return noted.sort();
}

/** Runs slurmrunner, and adds to its result which commands `ran`. */
export async function attempt(ws, ...args) {
  const { exitCode, stdout, stderr } = await ws.run(...args);
  return { exitCode, stdout, stderr, output: `${stdout}\n${stderr}`, ran: takeNotes(ws) };
}

/** Like `attempt`, and it must exit with 0. */
export async function succeed(ws, ...args) {
  const result = await attempt(ws, ...args);
  expect(result.exitCode, result.output).toBe(0);
  return result;
}

/** A local update of `cmds.in` that must succeed. */
export const update = (ws, ...flags) => succeed(ws, 'update', 'cmds.in', '--local', ...flags);

/** The JSON of a dry run of `update`. */
export const preview = (ws, ...flags) => ws.json('update', 'cmds.in', '--local', '--nosubmit', ...flags);

export function writeFiles(ws, files) {
  for (const [name, content] of Object.entries(files)) ws.write(name, content);
}

export const bash = (ws, script) => ws.exec('bash', ['-ec', script], { reject: true });

export const test = base.extend({ project: ({ ws }, use) => use(withNotes(ws)) });
