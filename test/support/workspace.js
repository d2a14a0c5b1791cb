// A folder in which a test runs the installed command, as an ordinary user where there is one.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { test as base, expect, inject } from 'vitest';

export const machine = inject('machine');
export const PROJECT = join(import.meta.dirname, '..', '..');

export class Workspace {
  /** Flags that every submission gets. */
  flags = [];
  /** What goes before every program, to enter a namespace. */
  prefix = [];
  /** The folder of the cluster's own commands, for a `tool` that wraps one. Those in /usr/bin are of another version. */
  slurmBin;

  constructor(name = 'work') {
    this.home = fs.realpathSync(fs.mkdtempSync(join(machine.root, 'w')));
    this.own(this.home);
    fs.chmodSync(this.home, 0o755);
    this.dir = this.mkdir(join(this.home, name));
    const PATH = [this.mkdir(join(this.home, 'bin')), machine.bin, '/usr/bin', '/bin'].join(':');
    this.env = { PATH, HOME: this.home, LANG: 'C.UTF-8' };
  }

  own(path) {
    if (machine.user) fs.lchownSync(path, machine.user.uid, machine.user.gid);
  }

  path(name) {
    return name.startsWith('/') ? name : join(this.dir, name);
  }

  mkdir(name) {
    const path = this.path(name);
    if (fs.existsSync(path)) return path;
    this.mkdir(dirname(path));
    fs.mkdirSync(path);
    this.own(path);
    return path;
  }

  write(name, content = '', mode = 0o644) {
    this.mkdir(dirname(this.path(name)));
    fs.writeFileSync(this.path(name), Array.isArray(content) ? `${content.join('\n')}\n` : content, { mode });
    this.own(this.path(name));
  }

  /** Copies a file or folder of the project in. */
  copy(from, to) {
    const source = join(PROJECT, from);
    if (fs.lstatSync(source).isSymbolicLink()) {
      this.mkdir(dirname(this.path(to)));
      fs.symlinkSync(fs.readlinkSync(source), this.path(to));
    } else if (fs.statSync(source).isFile()) {
      this.write(to, fs.readFileSync(source), fs.statSync(source).mode);
    } else for (const name of fs.readdirSync(source)) this.copy(join(from, name), join(to, name));
  }

  /** Puts a bash script first on PATH. */
  tool(name, body) {
    this.write(join(this.home, 'bin', name), `#!/bin/bash\n${body}\n`, 0o755);
  }

  read(name) {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  exists(name) {
    return fs.existsSync(this.path(name));
  }

  remove(name) {
    fs.rmSync(this.path(name), { recursive: true });
  }

  list(name) {
    return fs.readdirSync(this.path(name), { recursive: true }).sort();
  }

  /** What the commands made by `mark` have written, in order. */
  trace() {
    return this.exists('trace') ? this.read('trace').split('\n').filter(Boolean) : [];
  }

  exec(program, args = [], { env, ...options } = {}) {
    const [file, ...rest] = [...this.prefix, program, ...args.map(String)];
    const user = this.prefix.length > 0 ? {} : machine.user;
    return execa(file, rest, {
      cwd: this.dir,
      env: { ...this.env, ...env },
      extendEnv: false,
      reject: false,
      ...user,
      ...options,
    });
  }

  run(...args) {
    return this.exec('slurmrunner', args);
  }

  /** Writes `cmds.in` and submits it. */
  submit(lines, ...flags) {
    this.write('cmds.in', lines);
    return this.run('--infile', 'cmds.in', ...this.flags, ...flags);
  }

  async json(...args) {
    const { stdout, stderr } = await this.run(...args, '--json');
    expect(stdout, stderr).not.toBe('');
    return JSON.parse(stdout);
  }

  async plan(lines, ...flags) {
    const { stdout, stderr, exitCode } = await this.submit(lines, '--nosubmit', '--json', ...flags);
    expect(exitCode, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  /** The values of `each` in an infile that draws no warning. */
  async valuesOf(lines, ...flags) {
    await this.plan(lines, '--strict', ...flags);
    return (await this.status()).commands.map(({ values }) => values);
  }

  status() {
    return this.json('status');
  }

  /** Each command's state, with the reason after a colon if it failed. */
  async states() {
    return statesOf(await this.status());
  }

  until(condition) {
    return soon(condition).toBeTruthy();
  }

  /** Waits for the run's end without `wait`, which would do a follow-up job's work. */
  async unattendedEnd() {
    return JSON.parse((await this.run('status', '--watch', '--json')).stdout);
  }

  /** The processes that work in this folder. */
  processes() {
    return fs.readdirSync('/proc').filter((pid) => {
      try {
        return /^\d+$/.test(pid) && fs.readlinkSync(`/proc/${pid}/cwd`) === this.dir;
      } catch {
        return false;
      }
    });
  }

  /** The pid of the worker that took a batch last. */
  workerOf(batch) {
    const turns = this.list('logs/latest/plan/1/journals/0000').filter((name) =>
      name.startsWith(`${batch}.`),
    );
    return JSON.parse(this.read(`logs/latest/plan/1/journals/0000/${turns.at(-1)}`).split('\n')[0]).process
      .pid;
  }

  useSlurm(cluster = 'main') {
    this.env.SLURM_CONF = join(machine.clusters[cluster], 'slurm.conf');
    const others = this.env.PATH.split(':').filter((folder) => folder !== this.slurmBin);
    this.slurmBin = join(machine.clusters[cluster], 'bin');
    this.env.PATH = others.toSpliced(others.indexOf('/usr/bin'), 0, this.slurmBin).join(':');
    // Small jobs, so that many tests fit on the cluster at once.
    this.flags = ['--cpus_per_task', 1];
    return this;
  }

  /** This folder's jobs in Slurm's queue, as `id state`. */
  async queue(...options) {
    const { stdout, stderr, exitCode } = await this.exec(
      'squeue',
      ['-h', '-r', '-o', '%Z|%i %T', ...options],
      { env: { SQUEUE_STATES: undefined } },
    );
    expect(exitCode, stderr).toBe(0);
    return stdout
      .split('\n')
      .flatMap((line) => (line.startsWith(`${this.dir}|`) ? line.slice(this.dir.length + 1) : []));
  }

  admin(program, ...args) {
    return execa(program, args.map(String), { env: this.env });
  }
}

/**
 * Like `expect.poll`, which loses track of its test when tests run concurrently. A costly look is followed by a longer
 * rest, or the tests that wait would take the CPUs from those that work.
 */
export function soon(read) {
  const matcher = (name) => async (expected) => {
    for (const deadline = Date.now() + 150_000; ;) {
      const began = Date.now();
      try {
        return expect(await read())[name](expected);
      } catch (error) {
        if (Date.now() > deadline) throw error;
      }
      await sleep(100 + Math.min(3 * (Date.now() - began), 1500));
    }
  };
  return Object.fromEntries(
    ['toBeTruthy', 'toContain', 'toEqual', 'toMatch'].map((name) => [name, matcher(name)]),
  );
}

export function statesOf({ commands }) {
  return commands.map(({ state, reason }) => (reason ? `${state}:${reason}` : state));
}

export function jobIds({ stdout }) {
  return [...stdout.matchAll(/With \w+ jobid (\S+)/g)].map(([, id]) => id);
}

export const mark = (name) => `echo ${name} >> trace`;

export const marks = (count, prefix = 'c') => names(count, prefix).map(mark);

export const names = (count, prefix = 'c') =>
  Array.from({ length: count }, (_, index) => `${prefix}${index + 1}`);

export const times = (count, value) => Array(count).fill(value);

/** A command that says when it has started, and goes on when the test writes the file `go`. */
export const gated = (name, go = 'go') =>
  `touch ${name}.started; until [ -e ${go} ]; do sleep 0.1; done; ${mark(name)}`;

export const allocate = (megabytes, seconds) =>
  `perl -e '$x = "x" x 1024; $x x= ${megabytes} * 1024; sleep ${seconds}'`;

/** Skips the test where the real schedulers and tools cannot be had. */
export function needsHost(skip) {
  if (!machine.clusters) skip('needs root on Debian');
}

async function lend(workspace, use) {
  await use(workspace);
  // A failed test may have left gated commands behind.
  if (workspace.processes().length > 0 || workspace.env.SLURM_CONF) await workspace.run('cancel');
}

/* eslint-disable no-empty-pattern -- vitest reads a fixture's needs from this pattern */
export const test = base.extend({
  ws: ({}, use) => lend(new Workspace(), use),
  local: ({}, use) => lend(Object.assign(new Workspace(), { flags: ['--local'] }), use),
  slurm: ({ skip }, use) => (needsHost(skip), lend(new Workspace().useSlurm(), use)),
  preempting: ({ skip }, use) => (needsHost(skip), lend(new Workspace().useSlurm('preempting'), use)),
  small: ({ skip }, use) => (needsHost(skip), lend(new Workspace().useSlurm('small'), use)),
  old: ({ skip }, use) => (needsHost(skip), lend(new Workspace().useSlurm('old'), use)),
});
