// The observer as each compiler builds it.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { condaTools } from '../support/conda-tools.js';
import { machine, PROJECT, test } from '../support/workspace.js';

/** Builds in a copy, with only these programs on the PATH. Gives the folder of the libraries, and what was said. */
async function buildWith(programs) {
  const cwd = mkdtempSync(join(machine.root, 'b'));
  cpSync(join(PROJECT, 'observer'), join(cwd, 'observer'), { recursive: true });
  for (const folder of ['bin', 'dist']) mkdirSync(join(cwd, folder));
  for (const program of programs) symlinkSync(program, join(cwd, 'bin', program.split('/').at(-1)));
  const script = `import('${PROJECT}/scripts/build-observer.js').then((it) => it.buildObserver())`;
  const { stderr } = await execa(process.execPath, ['-e', script], { cwd, env: { PATH: join(cwd, 'bin') } });
  return { dist: join(cwd, 'dist'), stderr };
}

test('with no compiler, the build says so and goes on', async () => {
  const { dist, stderr } = await buildWith([]);
  expect([readdirSync(dist), stderr]).toEqual([[], expect.stringContaining('Neither zig nor cc')]);
});

test('zig builds it for both machines and for glibc 2.17, where it works', async ({ ws }) => {
  const tools = await condaTools('zig', 'zig');
  const old = await condaTools('glibc', 'sysroot_linux-64=2.17');
  const { dist } = await buildWith([`${tools}/bin/zig`]);
  for (const [name, processor] of Object.entries({ x64: 62, arm64: 183 })) {
    const library = readFileSync(`${dist}/observer-${name}.so`);
    const { stdout } = await execa('readelf', ['--version-info', '--wide', `${dist}/observer-${name}.so`]);
    const needed = [
      ...stdout
        .split('Version needs')
        .at(-1)
        .matchAll(/GLIBC_2\.(\d+)/g),
    ].map(([, minor]) => Number(minor));
    expect([library.readUInt16LE(18), needed.length > 0, Math.max(...needed) <= 17]).toEqual([
      processor,
      true,
      true,
    ]);
  }

  // The product with that library, and a program that runs on the old glibc.
  const installed = `${machine.bin}/../lib/node_modules/slurmrunner`;
  for (const folder of ['bin', 'dist']) {
    cpSync(`${installed}/${folder}`, `${ws.home}/product/${folder}`, { recursive: true });
  }
  cpSync(dist, `${ws.home}/product/dist`, { recursive: true });
  const root = `${old}/x86_64-conda-linux-gnu/sysroot`;
  ws.write('old.c', [
    ...['glob', 'stdio', 'stdlib', 'sys/stat'].map((name) => `#include <${name}.h>`),
    'int main(void) {',
    '  struct stat s;',
    '  glob_t g;',
    '  return !fopen("a", "r") || stat("b", &s) || !realpath("c", NULL) || glob("*.c", 0, NULL, &g);',
    '}',
  ]);
  const linking = [
    `--sysroot=${root}`,
    `-B${root}/usr/lib64`,
    `-Wl,-I${root}/lib64/ld-linux-x86-64.so.2`,
    `-Wl,--disable-new-dtags,-rpath=${root}/lib64`,
  ];
  await ws.exec('cc', ['old.c', '-o', 'old', '-no-pie', `-L${root}/usr/lib64`, ...linking], { reject: true });
  for (const name of ['a', 'b', 'c']) ws.write(name);
  ws.write('cmds.in', ['./old']);
  const update = async () => {
    const { stdout } = await ws.exec('node', [
      '../product/bin/slurmrunner.cjs',
      'update',
      'cmds.in',
      '--local',
      '--json',
    ]);
    const { state, reasons, unknown } = JSON.parse(stdout);
    return [state, reasons[0]?.file, unknown];
  };
  await update();
  for (const name of ['a', 'b', 'c']) {
    ws.write(name, 'other');
    expect(await update()).toEqual(['succeeded', name, []]);
  }
});
