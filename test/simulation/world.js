// One seed's cluster, user and faults.
import { Chance, Clock } from './clock.js';
import { FAULTS } from './faults.js';
import { newServer } from './nfs.js';
import { Host, Process } from './process.js';
import { ResumingUser } from './resume/user.js';
import { Scheduler } from './scheduler.js';
import { StoppingUser } from './stop/user.js';
import { UpdatingUser } from './update/user.js';

const LONGEST_MS = 3600_000;
const FIRST_STOPPING_SEED = 100_000;

export class World {
  clock = new Clock();
  server = newServer();
  story = [];
  lastPid = 0;
  lastInode = 1;
  diskFullUntil = 0;

  constructor(seed, programs) {
    const chance = new Chance(seed);
    const { clock } = this;
    Object.assign(this, { isObserved: seed % 4 === 3, programs, chance, began: clock.now });
    Object.assign(this, { hasCgroups: chance.of(0.4), hasAccounting: chance.of(0.7) });
    [this.login, this.schedulerHost, ...this.nodes] = ['login', 'ctl', 'n1', 'n2', 'n3'].map(
      (name) => new Host(this, name),
    );
    this.Date = class extends Date {
      static now = () => clock.now;
      constructor(time = clock.now) {
        super(time);
      }
    };
    // Not left to chance, since one more draw would change the story of each seed that `seeds.test.js` pins.
    const User = seed >= FIRST_STOPPING_SEED ? StoppingUser : seed % 2 === 0 ? ResumingUser : UpdatingUser;
    this.user = new User(this);
    // A third of the seeds give a pool's jobs a worker on each of several nodes.
    if (seed % 3 === 0) this.user.pipeline.flags.nodes_count = 2 + Number(seed % 9 === 0);
    this.scheduler = new Scheduler(this);
    this.faultsEnd = clock.now + (chance.of(0.1) ? 0 : 90_000);
    this.killRate = chance.pick([0, 0, 0.1, 0.3]);
  }

  log(text) {
    this.story.push(`${((this.clock.now - this.began) / 1000).toFixed(3).padStart(9)} ${text}`);
  }

  fail(complaint) {
    this.complaint ??= complaint;
    this.log(`BROKEN: ${complaint}`);
  }

  onProcess(process) {
    const { task, part } = process;
    part?.processes.add(process);
    if (this.clock.now >= this.faultsEnd || !this.chance.of(this.killRate)) return;
    process.writesLeft = this.chance.between(1, 40);
    process.on('ended', () => task && process.writesLeft <= 0 && (task.wasDisturbed = true));
  }

  /** Gives what broke the guarantee, if anything did. */
  async play() {
    const { clock, chance } = this;
    const { pipeline } = this.user;
    for (const path of ['/project', '/installed']) {
      this.login.nfs.create(path, { type: 'folder', names: new Set() });
    }
    for (const name of ['worker', 'follow-up']) this.save(`/installed/${name}.cjs`, name);
    this.save('/project/cmds.in', pipeline.text);
    this.log(`cgroups: ${this.hasCgroups}, ${JSON.stringify(pipeline.flags)}\n${pipeline.text}`);

    // A few kinds, each several times, find more than all kinds once. Kills for memory have the most cases.
    const choices = [...Object.keys(FAULTS), 'memoryKill', 'memoryKill', 'readErrors'];
    const kinds = Array.from({ length: chance.between(1, 4) }, () => chance.pick(choices));
    for (let count = chance.between(1, 6); count > 0; count--) {
      clock.after(chance.between(0, chance.pick([15_000, 60_000])), () => this.#strike(chance.pick(kinds)));
    }
    let isOver = false;
    this.user.play().then(
      () => (isOver = true),
      (error) => this.fail(error.stack),
    );
    clock.after(LONGEST_MS, () => this.fail('the run does not end'));
    await clock.runUntil(() => isOver || this.complaint);
    return this.complaint;
  }

  #strike(kind) {
    if (this.clock.now >= this.faultsEnd) return;
    const victim = FAULTS[kind](this);
    if (victim) this.log(`FAULT: ${kind} ${victim.id ?? ''}`);
    else this.clock.after(700, () => this.#strike(kind));
  }

  /** Waits for the run, and then for any copies of its jobs, of which it may know nothing. */
  async untilQuiet() {
    for (;;) {
      const ended = await this.type('wait');
      const isBusy = this.scheduler.tasks.some(({ job, report }) => job.isCopy && report.phase !== 'ended');
      if (ended && !isBusy) return ended;
      await this.clock.sleep(5000);
    }
  }

  /** Runs a command of slurmrunner on the login host. Undefined if that fails. */
  type(command, given) {
    const process = new Process(this, this.login, 'user');
    this.log(`${process} is: ${command} ${JSON.stringify(given) ?? ''}`);
    let result;
    process.start(async () => {
      result = await process.load().commands[command](this.dir, given);
      const states = result.statuses?.map(({ state, reason }) => reason ?? state);
      if (states) this.log(`${process} sees: ${result.state}: ${states.join(' ')}`);
      process.end(0);
    });
    return new Promise((resolve) => process.on('ended', () => resolve(result)));
  }

  /** What a file of the project really holds, whatever a host's cache says. Undefined if it is absent. */
  read(file) {
    return this.server.get(`/project/${file}`)?.data.toString();
  }

  save(path, text, host = this.login) {
    host.nfs.remove(path);
    host.nfs.create(path, { type: 'file', data: Buffer.from(text) });
  }
}
