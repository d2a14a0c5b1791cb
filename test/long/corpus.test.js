// Holds the observer against strace on real command lines, which run on Slurm as the ordinary user.
import { readdirSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, test } from 'vitest';
import { CORPUS, MAKE_GENOME } from '../support/corpus.js';
import { tracesOf } from '../support/observing.js';
import { bash, writeFiles } from '../support/updates.js';
import { machine, PROJECT, Workspace } from '../support/workspace.js';

const PACKAGES = [
  'strace',
  'make',
  'r-base-core',
  'default-jdk-headless',
  'golang-go',
  'python3-yaml',
  'python3-sklearn',
];
const cases = Object.entries(CORPUS).map(([title, each], at) => ({
  ...each,
  title,
  id: at + 1,
  dir: `c${at + 1}`,
}));

/** The files in a folder that strace saw used, by their names from there. It shows the path of each descriptor. */
function filesInStrace(text, folder) {
  const succeeded = text.split('\n').filter((line) => !/ = -1 /.test(line));
  const paths = succeeded.flatMap((line) =>
    [...line.matchAll(/(?:<(\/[^>]*)>, )?"([^"]+)"|= \d+<(\/[^>]*)>/g)].map(([, at = folder, name, opened]) =>
      resolve(at, opened ?? name),
    ),
  );
  const isFile = (path) =>
    path.startsWith(`${folder}/`) && statSync(path, { throwIfNoEntry: false })?.isFile();
  return [...new Set(paths)]
    .filter((path) => isFile(path) && !path.includes('__pycache__'))
    .map((path) => relative(folder, path));
}

describe.runIf(machine.clusters)('on real command lines', () => {
  const ws = new Workspace();
  const update = (...flags) => ws.json('update', 'cmds.in', '-c', 2, '--procs', 2, ...flags);
  const idsIn = (entries) => new Set(entries.map(({ id }) => id));
  /** By case. */
  const [used, inputs, missedChanges] = [new Map(), new Map(), new Map(cases.map(({ id }) => [id, []]))];
  let traces, idle, edited, idleAgain;

  async function runUnderStrace({ id, dir, command }) {
    const [copy, logs] = [`${ws.home}/plain/${dir}`, ws.mkdir(`../strace/${dir}`)];
    const had = new Set(ws.list(copy));
    const options = ['-ff', '-y', '-s', 4096, '-e', 'trace=%file', '-e', 'abbrev=all', '-o', `${logs}/log`];
    await ws.exec('strace', [...options, 'bash', '-c', command], { cwd: copy, reject: true });
    // The arguments of a program are no files that it used.
    const text = readdirSync(logs).map((name) =>
      ws.read(join(logs, name)).replace(/(execve\("[^"]*").*\)/g, '$1)'),
    );
    used.set(id, filesInStrace(text.join('\n'), copy));
    inputs.set(
      id,
      used.get(id).filter((name) => had.has(name)),
    );
  }

  /** Each round changes one input of every case, asks what would run, and undoes that. */
  async function changeEachInput() {
    for (let round = 0; cases.some(({ id }) => inputs.get(id)[round]); round++) {
      const changed = cases.flatMap(({ id, dir }) =>
        inputs.get(id)[round] ? { id, file: `${dir}/${inputs.get(id)[round]}` } : [],
      );
      const resize = (by) =>
        ws.exec('truncate', ['-s', by, ...changed.map(({ file }) => file)], { reject: true });
      await resize('+1');
      const reruns = idsIn((await update('--nosubmit')).reasons);
      for (const { id, file } of changed) if (!reruns.has(id)) missedChanges.get(id).push(file);
      await resize('-1');
    }
  }

  beforeAll(async () => {
    await execa(`${PROJECT}/test/support/install-tools`, PACKAGES);
    ws.useSlurm().copy('examples/variants/make-data.mjs', 'genome/make-data.mjs');
    await bash(ws, MAKE_GENOME);
    for (const { dir, files, before = ':' } of cases) {
      writeFiles(
        ws,
        Object.fromEntries(Object.entries(files).map(([name, text]) => [`${dir}/${name}`, text])),
      );
      await bash(ws, `cd ${dir}; ${before}`);
    }
    await bash(ws, 'cp -a . ../plain');
    for (const each of cases) await runUnderStrace(each);

    ws.write(
      'cmds.in',
      cases.flatMap(({ dir, command }) => [`#TASK cwd=${dir}`, command]),
    );
    expect((await update('--wait')).counts).toEqual({ succeeded: cases.length });
    [traces, idle] = [tracesOf(ws), await update('--wait')];
    await changeEachInput();
    for (const { dir, files, edit = `echo >> ${Object.keys(files)[0]}` } of cases) {
      await bash(ws, `cd ${dir}; ${edit}`);
    }
    [edited, idleAgain] = [await update('--wait'), await update('--wait')];
  }, 900_000);

  describe.for(cases.map((each) => [each.title, each]))('%s', ([, { id, dir, isUnseen = false }]) => {
    test('has every file that strace sees, or is called unknown', () => {
      const seen = traces.get(id).files.map(({ path }) => relative(dir, path));
      expect([inputs.get(id).length > 0, idsIn(idle.unknown).has(id)]).toEqual([true, isUnseen]);
      if (!isUnseen) expect(seen).toEqual(expect.arrayContaining(used.get(id)));
    });

    test('would run again after a change of any one input that is known', () => {
      // The Go programs read a file that no word names.
      expect(missedChanges.get(id)).toEqual(
        isUnseen && used.get(id).includes('settings') ? [`${dir}/settings`] : [],
      );
    });

    test('runs again after an edit, and a second update does nothing', () => {
      expect(
        [idle, edited, idleAgain].map(({ reasons }) => reasons.find((each) => each.id === id)?.cause),
      ).toEqual([undefined, 'input', undefined]);
      expect(edited.commands[id - 1].state).toBe('succeeded');
    });
  });
});
