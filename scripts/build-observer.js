// Compiles the observer, which is the library in observer/, into dist/. Everything else works without it.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';

const SOURCES = 'observer';
/** By Node's names for the machines. glibc 2.17 is that of CentOS 7. */
const ZIG_TARGETS = { x64: 'x86_64-linux-gnu.2.17', arm64: 'aarch64-linux-gnu.2.17' };
const FLAGS = [
  ...['-std=gnu11', '-O2', '-D_GNU_SOURCE', '-U_FORTIFY_SOURCE', '-fPIC', '-fvisibility=hidden'],
  ...['-Wall', '-Wextra', '-Wno-missing-field-initializers', '-Werror'],
  // Every symbol is bound at the start, since a signal handler may have no stack to spare for that.
  ...['-shared', '-s', '-Wl,-z,now', '-Wl,--version-script=versions.map'],
];

const isInstalled = (program, ...args) => spawnSync(program, args).status === 0;

function compile([program, ...args], machine) {
  const files = readdirSync(SOURCES).filter((name) => name.endsWith('.c'));
  const output = ['-o', resolve('dist', `observer-${machine}.so`)];
  const options = { cwd: SOURCES, stdio: ['ignore', 2, 2] };
  return spawnSync(program, [...args, ...FLAGS, ...files.sort(), ...output, '-ldl'], options).status === 0;
}

/** With zig, for every cluster. With only cc, for this machine. */
export function buildObserver() {
  const forAll = () =>
    Object.entries(ZIG_TARGETS).every(([machine, target]) =>
      compile(['zig', 'cc', '-target', target], machine),
    );
  const isBuilt =
    (isInstalled('zig', 'version') && forAll()) ||
    (isInstalled('cc', '--version') && compile(['cc'], process.arch));
  if (!isBuilt) {
    console.error('Neither zig nor cc has compiled the observer, so update will judge files by their names.');
  }
}
