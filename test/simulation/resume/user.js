// A user who starts a run, meddles while it goes, and then resumes it until it succeeds.
import { Pipeline } from '../pipeline.js';
import { nameOf, Referee } from './referee.js';

/** Once the faults are over, each `resume` gets past at least one failure. */
const MOST_RESUMES = 12;

export class ResumingUser {
  constructor(world) {
    const { clock, chance } = world;
    const pipeline = new Pipeline(chance);
    Object.assign(this, { world, clock, chance, pipeline, referee: new Referee(world, pipeline) });
  }

  async play() {
    const { clock, chance, pipeline } = this;
    for (let tries = 0; !this.world.dir; tries++) {
      if (tries === 100) return this.world.fail('the run does not start');
      await this.world.type('start', pipeline.flags);
      this.world.dir = [...this.world.server.keys()]
        .find((path) => path.endsWith('/run.json'))
        ?.replace('/run.json', '');
    }
    const meddling = Array.from({ length: chance.between(0, 3) }, () =>
      clock.sleep(chance.between(0, 40_000)).then(() => this.#meddle()),
    );
    if (chance.of(0.35)) meddling.push(clock.sleep(chance.between(0, 30_000)).then(() => this.#grow()));
    const isCalm = this.world.faultsEnd <= clock.now && meddling.length === 0;
    if (isCalm) {
      // With no faults, it must end with nobody's help.
      this.referee.checkEnd(await this.world.type('wait', { passive: true }));
    } else if (chance.of(0.5)) await this.world.type('wait');
    await Promise.all([...meddling, clock.sleep(this.world.faultsEnd - clock.now)]);

    for (let resumes = 0, mayEdit = chance.of(0.2); resumes < MOST_RESUMES; resumes++) {
      const ended = await this.world.untilQuiet();
      this.referee.checkEnd(ended);
      if (mayEdit) await this.#edit(ended);
      else if (ended.state === 'succeeded') return;
      else await Promise.all([this.world.type('resume'), chance.of(0.3) && this.world.type('resume')]);
      mayEdit = false;
    }
    this.world.fail('resume does not finish the run');
  }

  async #meddle() {
    const command = this.chance.pick(['status', 'status', 'resume', 'resume', 'cancel']);
    if (command === 'cancel') for (const task of this.world.scheduler.tasks) task.wasDisturbed = true;
    if (command === 'resume') this.referee.resumedLiveAt = Infinity;
    await this.world.type(command);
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
    this.world.save('/project/cmds.in', pipeline.text);
    this.world.log(`the infile is edited:\n${pipeline.text}`);
    this.referee.resumedLiveAt = Infinity;
    const edit = () => this.world.type('resume', { infile: 'cmds.in', yes: true });
    while (!(await Promise.all([edit(), chance.of(0.2) && edit()]))[0]) await this.clock.sleep(5000);
    this.referee.resumedLiveAt = this.clock.now;
  }

  async #edit({ statuses }) {
    const commands = [...this.pipeline.commands.values()];
    const succeeded = statuses.filter(({ state }) => state === 'succeeded').map(nameOf);
    for (const command of commands) command.wasUnfinishedAtEdit ||= !succeeded.includes(command.name);
    this.chance.pick(commands.filter(({ isLate }) => !isLate)).version++;
    this.world.save('/project/cmds.in', this.pipeline.text);
    while (!(await this.world.type('resume', { infile: 'cmds.in' }))) await this.clock.sleep(5000);
  }
}
