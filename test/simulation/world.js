// One seed's cluster, pipeline, user and faults.
import { Chance, Clock } from './clock.js';
import { FAULTS } from './faults.js';
import { newServer } from './nfs.js';
import { Pipeline } from './pipeline.js';
import { Host, Process } from './process.js';
import { nameOf, Referee } from './referee.js';
import { Scheduler } from './scheduler.js';

const LONGEST_MS = 3600_000;
/** Once the faults are over, each `resume` gets past at least one failure. */
const MOST_RESUMES = 12;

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
    Object.assign(this, { programs, chance, began: clock.now });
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
    this.pipeline = new Pipeline(chance);
    this.referee = new Referee(this, this.pipeline);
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
    const { task } = process;
    task?.processes.add(process);
    if (this.clock.now >= this.faultsEnd || !this.chance.of(this.killRate)) return;
    process.writesLeft = this.chance.between(1, 40);
    process.on('ended', () => task && process.writesLeft <= 0 && (task.wasDisturbed = true));
  }

  /** Gives what broke the guarantee, if anything did. */
  async play() {
    const { clock, chance, pipeline } = this;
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
    this.#use().then(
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

  /** What the user does: starts the run, meddles while it goes, and then resumes it until it succeeds. */
  async #use() {
    const { clock, chance, pipeline } = this;
    for (let tries = 0; !this.dir; tries++) {
      if (tries === 100) return this.fail('the run does not start');
      await this.#type('start', pipeline.flags);
      this.dir = [...this.server.keys()].find((path) => path.endsWith('/run.json'))?.replace('/run.json', '');
    }
    const meddling = Array.from({ length: chance.between(0, 3) }, () =>
      clock.sleep(chance.between(0, 40_000)).then(() => this.#meddle()),
    );
    if (chance.of(0.35)) meddling.push(clock.sleep(chance.between(0, 30_000)).then(() => this.#grow()));
    const isCalm = this.faultsEnd <= clock.now && meddling.length === 0;
    if (isCalm) {
      // With no faults, it must end with nobody's help.
      this.referee.checkEnd(await this.#type('wait', { passive: true }));
    } else if (chance.of(0.5)) await this.#type('wait');
    await Promise.all([...meddling, clock.sleep(this.faultsEnd - clock.now)]);

    for (let resumes = 0, mayEdit = chance.of(0.2); resumes < MOST_RESUMES; resumes++) {
      const ended = await this.#untilQuiet();
      this.referee.checkEnd(ended);
      if (mayEdit) await this.#edit(ended);
      else if (ended.state === 'succeeded') return;
      else await Promise.all([this.#type('resume'), chance.of(0.3) && this.#type('resume')]);
      mayEdit = false;
    }
    this.fail('resume does not finish the run');
  }

  async #meddle() {
    const command = this.chance.pick(['status', 'status', 'resume', 'resume', 'cancel']);
    if (command === 'cancel') for (const task of this.scheduler.tasks) task.wasDisturbed = true;
    if (command === 'resume') this.referee.resumedLiveAt = Infinity;
    await this.#type(command);
    if (command === 'resume') this.referee.resumedLiveAt = this.clock.now;
  }

  /** An edit, whether or not the run is still live. */
  async #grow() {
    const { pipeline, chance } = this;
    const stage = chance.pick(pipeline.stages.filter(({ file }) => !file));
    const edits = [
      () => pipeline.addStage(),
      () => pipeline.addCommand(stage),
      () => chance.pick(stage.commands).version++,
    ];
    chance.pick(edits)();
    for (const command of pipeline.commands.values()) command.wasUnfinishedAtEdit ||= command.isIgnored;
    this.save('/project/cmds.in', pipeline.text);
    this.log(`the infile is edited:\n${pipeline.text}`);
    this.referee.resumedLiveAt = Infinity;
    const edit = () => this.#type('resume', { infile: 'cmds.in', yes: true });
    while (!(await Promise.all([edit(), chance.of(0.2) && edit()]))[0]) await this.clock.sleep(5000);
    this.referee.resumedLiveAt = this.clock.now;
  }

  /** Waits for the run, and then for any copies of its jobs, of which it may know nothing. */
  async #untilQuiet() {
    for (;;) {
      const ended = await this.#type('wait');
      const isBusy = this.scheduler.tasks.some(({ job, report }) => job.isCopy && report.phase !== 'ended');
      if (ended && !isBusy) return ended;
      await this.clock.sleep(5000);
    }
  }

  async #edit({ statuses }) {
    const commands = [...this.pipeline.commands.values()];
    const succeeded = statuses.filter(({ state }) => state === 'succeeded').map(nameOf);
    for (const command of commands) command.wasUnfinishedAtEdit ||= !succeeded.includes(command.name);
    this.chance.pick(commands.filter(({ isLate }) => !isLate)).version++;
    this.save('/project/cmds.in', this.pipeline.text);
    while (!(await this.#type('resume', { infile: 'cmds.in' }))) await this.clock.sleep(5000);
  }

  /** Runs a command of slurmrunner on the login host. Undefined if that fails. */
  #type(command, given) {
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

  save(path, text, host = this.login) {
    host.nfs.remove(path);
    host.nfs.create(path, { type: 'file', data: Buffer.from(text) });
  }
}
