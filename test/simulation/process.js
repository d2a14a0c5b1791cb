// A simulated process: the real program, with the simulation's timers, files and signals.
import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { failure, NfsClient } from './nfs.js';
import { nodeFs } from './node-fs.js';
import { GLOBALS } from './programs.js';

const realRequire = createRequire(import.meta.url);

export class Host {
  processes = new Map();
  #boots = 0;

  constructor(world, name) {
    Object.assign(this, { name, boot: name, nfs: new NfsClient(world) });
  }

  losePower() {
    this.nfs.losePower();
    for (const process of [...this.processes.values()]) process.end(137);
    this.boot = `${this.name}.${++this.#boots}`;
  }
}

export class Process extends EventEmitter {
  openFiles = new Map();
  isAlive = true;
  frozenUntil = 0;
  /** It is killed at this write. */
  writesLeft = Infinity;
  /** The timers and children that keep it alive. */
  #awaited = new Set();

  /** `part` is what its task has on this host. */
  constructor(world, host, program, args = [], part = undefined) {
    super();
    Object.assign(this, { world, host, program, args, part, task: part?.task });
    Object.assign(this, { pid: ++world.lastPid, began: world.clock.now });
    host.processes.set(this.pid, this);
    world.onProcess(this);
  }

  /** Loads the program, and gives its exports. */
  load() {
    const globals = this.#globals();
    this.world.programs[this.program](...GLOBALS.map((name) => globals[name]));
    return globals.module.exports;
  }

  start(action = () => this.load()) {
    this.setTimeout(action, this.world.chance.between(30, 500));
    return this;
  }

  end(status) {
    if (!this.isAlive) return;
    this.isAlive = false;
    this.host.processes.delete(this.pid);
    for (const file of this.openFiles.values()) this.host.nfs.flush(file);
    this.world.log(`${this} exits ${status}`);
    this.emit('ended', status);
  }

  signal(name) {
    this.setTimeout(() => this.emit(name) || name === 'SIGCONT' || this.end(143), 0);
  }

  requireAlive() {
    if (!this.isAlive) throw failure('EKILLED', this.pid);
  }

  beforeWrite(path, writeAPart) {
    if (--this.writesLeft <= 0) {
      writeAPart?.();
      this.world.log(`FAULT: ${this} is killed as it writes ${path}`);
      this.end(137);
    }
    this.requireAlive();
    if (this.world.clock.now < this.world.diskFullUntil) throw failure('ENOSPC', path);
  }

  kernelFile(path) {
    const { part } = this;
    if (!part || !this.world.hasCgroups || !/^\/(proc\/self\/cgroup|sys\/)/.test(path)) return undefined;
    return {
      get data() {
        return Buffer.from(
          path.startsWith('/sys') ? `oom_kill ${part.memoryKills}\n` : '0::/job_1/step_batch',
        );
      },
    };
  }

  /** An error that nobody caught ends it, as it would end Node. */
  crash(error) {
    if (!this.isAlive) return;
    if (error instanceof TypeError || error instanceof RangeError) {
      this.world.fail(`${this} crashed: ${error.stack}`);
    }
    this.world.log(`${this} crashes: ${error.message}`);
    this.end(1);
  }

  setTimeout(action, milliseconds = 0, repeats = false) {
    const { clock } = this.world;
    const timer = { unref: () => (this.#awaited.delete(timer), timer) };
    const fire = () => {
      if (!this.isAlive) return;
      const frozenMs = this.frozenUntil - clock.now;
      if (frozenMs > 0 || repeats) timer.cancel = clock.after(frozenMs > 0 ? frozenMs : milliseconds, fire);
      if (frozenMs > 0) return;
      if (!repeats) this.#awaited.delete(timer);
      this.#run(action);
    };
    timer.cancel = clock.after(milliseconds, fire);
    this.#awaited.add(timer);
    return timer;
  }

  /** Keeps it alive until the function that this gives is called. */
  expect(action) {
    const token = {};
    this.#awaited.add(token);
    return (...args) => {
      this.#awaited.delete(token);
      this.setTimeout(() => action(...args));
    };
  }

  toString() {
    return `${this.program} ${this.pid} on ${this.host.name}${this.task ? ` in ${this.task.id}` : ''}`;
  }

  #run(action) {
    this.world.current = this;
    try {
      action();
    } catch (error) {
      this.crash(error);
    }
    if (this.#awaited.size > 0) return;
    this.world.clock.after(0, () => this.#awaited.size === 0 && this.end(this.exitCode ?? 0));
  }

  #globals() {
    const { clock, chance, Date } = this.world;
    const clear = (timer) => (timer?.cancel(), this.#awaited.delete(timer));
    const say = (text) => {
      if (!this.isAlive) return;
      this.world.log(`${this} says: ${text}`);
      if (/Cannot read prop|is not a function|there is no item/.test(text)) {
        this.world.fail(`${this}: ${text}`);
      }
    };
    const modules = this.#modules(clear);
    const process = Object.assign(this, {
      argv: ['node', `/engine/${this.program}.cjs`, ...this.args],
      execPath: '/node',
      env: this.task ? { SLURM_JOB_ID: this.task.id, SLURMRUNNER_PREPARED: '1' } : {},
      cwd: () => '/project',
      uptime: () => (clock.now - this.began) / 1000,
      cpuUsage: () => ({ user: 0, system: 0 }),
      exit: this.end,
    });
    return {
      simulated: this,
      process,
      require: (name) => modules[name] ?? realRequire(name),
      module: { exports: {} },
      console: { log: say, error: say },
      Date,
      Math: Object.create(Math, { random: { value: () => chance.next() } }),
      Atomics: { wait: () => undefined },
      performance: { now: () => clock.now },
      setTimeout: (action, milliseconds) => this.setTimeout(action, milliseconds),
      setInterval: (action, milliseconds) => this.setTimeout(action, milliseconds, true),
      clearTimeout: clear,
      clearInterval: clear,
    };
  }

  #modules(clear) {
    const { world, host, part } = this;
    const sleep = (milliseconds, value, { signal } = {}) =>
      new Promise((resolve, reject) => {
        if (signal?.aborted) return reject(signal.reason);
        const abort = () => (clear(timer), reject(signal.reason));
        const timer = this.setTimeout(
          () => (signal?.removeEventListener('abort', abort), resolve()),
          milliseconds,
        );
        signal?.addEventListener('abort', abort);
      });
    const spawn = (_, [, ...args], { signal }) => {
      const events = new EventEmitter();
      const child = new Process(world, host, 'follow-up', args, part).start();
      child.on(
        'ended',
        this.expect(() => events.emit('exit')),
      );
      signal.addEventListener('abort', () => child.end(137));
      return events;
    };
    const path = realRequire('node:path');
    const util = realRequire('node:util');
    return {
      'node:fs': nodeFs(this),
      'node:path': { ...path, resolve: (...parts) => path.resolve('/project', ...parts) },
      'node:os': { ...realRequire('node:os'), hostname: () => host.name },
      'node:timers/promises': { setTimeout: sleep, setImmediate: () => sleep(0) },
      'node:crypto': {
        createHash: realRequire('node:crypto').createHash,
        randomUUID: () => String(world.chance.next()),
      },
      'node:util': { ...util, parseArgs: (options) => util.parseArgs({ ...options, args: this.args }) },
      // A compute node's own questions to Slurm get no answer.
      'node:child_process': { spawn, execFile: (...args) => args.at(-1)(new Error('no answer')) },
    };
  }
}
