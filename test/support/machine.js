// Runs once before the tests: packs and installs the product, and starts the real schedulers if it can.
// Under KEEP_CLUSTERS=1 it leaves them up, for the next run to use, until `npm run test:stop`.
// SLURM names the Debian suite that Slurm comes from, or is `debian` for the installed one, which `old` always has.
import { chmodSync, copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';

const PACKAGES = [
  ...['slurmctld', 'slurmd', 'slurm-client', 'slurmdbd', 'munge', 'mariadb-server', 'environment-modules'],
  ...[
    'gridengine-master',
    'gridengine-exec',
    'gridengine-client',
    'iproute2',
    'openssh-server',
    'openssh-client',
  ],
  ...['shellcheck', 'parallel', 'rsync', 'zsh', 'fish', 'man-db', 'chromium', 'procps', 'git'],
  ...['bwa', 'samtools', 'bcftools', 'bash-static', 'busybox-static'],
  ...['gcc', 'libc6-dev', 'gdb', 'python3'],
  ...['patchelf', 'openmpi-bin', 'libopenmpi-dev'],
];
const support = (name) => join(import.meta.dirname, name);
const KEPT = join(tmpdir(), 'sr-kept-clusters');
const keeps = process.env.KEEP_CLUSTERS === '1';

export default async function setup(project) {
  const root = mkdtempSync(join(tmpdir(), 'sr-'));
  chmodSync(root, 0o755);
  const stops = [];
  const teardown = async () => {
    await Promise.all(stops.map((stop) => stop()));
    rmSync(root, { recursive: true, force: true });
  };
  try {
    const canHost = process.getuid() === 0 && existsSync('/etc/debian_version');
    if (!canHost && process.env.CI === 'true') {
      throw new Error('CI needs root on Debian, for the real schedulers');
    }
    const start = async (script, name, env) => {
      const dir = join(keeps ? KEPT : root, name);
      mkdirSync(dir, { recursive: true });
      const up = execa(support(script), ['up', dir], { env });
      const down = () => execa(support(script), ['down', dir], { reject: false });
      // When another cluster fails, this one may still be starting daemons.
      if (!keeps) stops.push(() => up.then(down, down));
      await up;
      return dir;
    };
    const startAll = process.env.TESTS === 'nfs' ? startGuest : startSchedulers;
    // A new machine spends its first minute on downloads, so `npm test` lints meanwhile.
    const lint = process.env.LINT && execa('npm', ['run', 'lint'], { stdio: 'inherit', reject: false });
    const [installed, hosted] = await Promise.all([install(root), canHost ? startAll(start) : {}]);
    if ((await lint)?.failed) throw new Error('npm run lint failed');
    if (hosted.guest) await execa(support('nfs-cluster'), ['install', hosted.guest, join(root, 'prefix')]);
    project.provide('machine', { root, ...installed, ...hosted });
  } catch (error) {
    await teardown();
    throw error;
  }
  return teardown;
}

/** Tests run the packed product, from a place that an ordinary user can read. */
async function install(root) {
  const { stdout } = await execa('npm', ['pack', '--silent', '--pack-destination', root]);
  const tarball = join(root, stdout.split('\n').at(-1));
  await execa('npm', ['install', '--global', '--prefer-offline', '--prefix', join(root, 'prefix'), tarball]);
  const bin = join(root, 'prefix', 'bin');
  copyFileSync(process.execPath, join(bin, 'node'));
  return { tarball, bin };
}

async function startGuest(start) {
  // The guest has no compiler.
  await execa(support('install-tools'), ['gcc', 'libopenmpi-dev'], { stderr: 'inherit' });
  return { guest: await start('nfs-cluster', 'nfs') };
}

async function startSchedulers(start) {
  await execa(support('install-tools'), PACKAGES, { stderr: 'inherit' });
  if ((await execa('id', ['hpcuser'], { reject: false })).failed) {
    await execa('useradd', ['--create-home', '--shell', '/bin/bash', 'hpcuser']);
  }
  const id = async (flag) => Number((await execa('id', [flag, 'hpcuser'])).stdout);

  const ports = await freePortBlocks(5);
  const SLURM = await obtainSlurm(process.env.SLURM || 'sid');
  const startSlurm = (name, env) => start('slurm-cluster', name, { SLURM, PORT: ports.shift(), ...env });
  const [main, small, stalling, preempting, old, sge] = await Promise.all([
    startSlurm('main'),
    startSlurm('small', { ACCOUNTING: '0', MAX_ARRAY: '10', MIN_JOB_AGE: '5' }),
    // Its controller gets frozen, so it serves one test at a time.
    startSlurm('stalling', { ACCOUNTING: '0' }),
    startSlurm('preempting', { ACCOUNTING: '0', GRACE_TIME: '25' }),
    startSlurm('old', { SLURM: 'debian' }),
    start('sge-cluster', 'sge'),
  ]);
  return {
    user: { uid: await id('-u'), gid: await id('-g') },
    clusters: { main, small, stalling, preempting, old, sge },
  };
}

/** Gives the suite if its Slurm can be had, and else `debian`. */
async function obtainSlurm(suite) {
  if (suite === 'debian') return suite;
  const { failed, stderr } = await execa(support('unpack-slurm'), [suite], { reject: false });
  if (!failed) return suite;
  const warning = `WARNING: THE SLURM OF DEBIAN ${suite} COULD NOT BE HAD. All tests use the installed, older Slurm.`;
  console.warn(`${stderr}\n${warning}`);
  // Again at the end, where it is read.
  process.on('exit', () => console.warn(warning));
  return 'debian';
}

async function freePortBlocks(count) {
  const isFree = (port) =>
    new Promise((resolve) => {
      const server = createServer().on('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
  const blocks = [];
  for (let first = 27000; blocks.length < count; first += 10) {
    const free = await Promise.all(Array.from({ length: 8 }, (_, offset) => isFree(first + offset)));
    if (free.every(Boolean)) blocks.push(String(first));
  }
  return blocks;
}
