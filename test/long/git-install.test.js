import { cpSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect } from 'vitest';
import { machine, PROJECT, test } from '../support/workspace.js';

const scratch = () => mkdtempSync(join(machine.root, 'p'));
const npm = (cwd, ...args) => execa('npm', [...args, '--prefer-offline'], { cwd });

describe('installed from a git URL', () => {
  let url;
  beforeAll(async () => {
    const repository = scratch();
    const { stdout } = await execa(
      'git',
      ['ls-files', '--cached', '--others', '--exclude-standard', '--', ':!test', ':!fixtures'],
      { cwd: PROJECT },
    );
    for (const file of stdout.split('\n')) cpSync(join(PROJECT, file), join(repository, file));
    await execa(
      'sh',
      ['-c', 'git init -q && git add -A && git -c user.name=t -c user.email=t@example.org commit -qm all'],
      { cwd: repository },
    );
    url = `git+file://${repository}`;
  });

  test.for([
    ['globally', ['--global', '--prefix', '.'], 'bin'],
    ['into a project', ['--prefix', '.'], 'node_modules/.bin'],
  ])('$0, the command runs an infile', { timeout: 400_000 }, async ([, flags, bin]) => {
    const cwd = scratch();
    await npm(cwd, 'install', ...flags, url);
    const { stdout } = await execa(join(cwd, bin, 'mcerunner'), ['--infile', '-', '--json'], {
      cwd,
      input: 'true\nwait\ntrue',
    });
    expect(JSON.parse(stdout).counts).toEqual({ succeeded: 2 });
  });
});
