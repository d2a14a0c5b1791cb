// A user who stops a part of a sweep while it runs, edits its code, and at last runs the stopped commands after all.
import { nameOf, StopReferee } from './referee.js';
import { Sweep } from './sweep.js';

const [MOST_UPDATES, MOST_TRIES] = [12, 40];

export class StoppingUser {
  constructor(world) {
    const { clock, chance } = world;
    const pipeline = new Sweep(chance);
    Object.assign(this, { world, clock, chance, pipeline, referee: new StopReferee(world, pipeline) });
  }

  async play() {
    const { world, chance, referee } = this;
    await this.#update();
    const isCalm = world.faultsEnd <= this.clock.now;
    await this.#stopSome();
    if (chance.of(0.3)) await this.#stopSome();
    // With no faults, the gather must go on with nobody's help.
    if (isCalm) referee.checkEnd(await world.type('wait', { passive: true }));
    if (chance.of(0.5)) {
      if (chance.of(0.5)) await world.untilQuiet();
      this.pipeline.version++;
      world.save('/project/cmds.in', this.pipeline.text);
      await this.#update();
      if (chance.of(0.5)) await this.#stopSome();
    }
    await this.clock.sleep(world.faultsEnd - this.clock.now);
    await this.#untilSuccess();

    if (referee.stopped.size === 0) return;
    referee.stopped.clear();
    referee.chosen.clear();
    await this.#update({ force: [] });
    await this.#untilSuccess();
  }

  /** One row of the first rate always stays, so that the gather has something to go on with. */
  async #stopSome() {
    const { world, clock, chance, pipeline, referee } = this;
    await clock.sleep(chance.between(0, chance.pick([5000, 30_000])));
    const lr = chance.pick(pipeline.rates.slice(1));
    const manner = chance.pick(['where', 'train', 'test']);
    const commands = pipeline.commandsOf(
      manner === 'where' ? [`${lr}1`, `${lr}2`] : [`${lr}1`],
      manner !== 'test',
    );
    for (const command of commands) referee.chosen.add(command);
    const { statuses } = await this.#type('status');
    const ids = statuses
      .filter((status) => nameOf(status) === `${manner}.${lr}1`)
      .map(({ command }) => command.id);
    const { snapshot } = await this.#type('stop', manner === 'where' ? { where: `lr=${lr}` } : { ids });
    const chosen = snapshot.statuses.filter(
      (status) => nameOf(status) === commands[0].name && !status.command.standing,
    );
    // A success that it had then may have been taken back since.
    if (
      chosen.some(
        ({ state, reason }) =>
          !['stopped', 'succeeded', 'running'].includes(state) && reason !== 'out_of_memory',
      )
    ) {
      world.fail(`${commands[0].name} is not stopped`);
    }
  }

  async #untilSuccess() {
    for (let count = 0; count < MOST_UPDATES; count++) {
      const ended = await this.world.untilQuiet();
      this.referee.checkEnd(ended);
      if (ended.state === 'succeeded') return;
      // The manual's limit: a half file that is not proven to be a stopped command's is the user's to remove.
      for (const { detail = '' } of ended.statuses) {
        const [, file] = /it would take in (\S+),/.exec(detail) ?? [];
        if (file && this.world.faultsEnd === this.world.began) this.world.fail(`${file} was not set aside`);
        if (file) this.world.login.nfs.remove(`/project/${file}`);
      }
      await (this.chance.of(0.5) ? this.#update() : this.#type('resume'));
    }
    this.world.fail('the run does not succeed');
  }

  async #update(options = {}) {
    const { run } = await this.#type('update', {
      ...this.pipeline.flags,
      infile: 'cmds.in',
      yes: true,
      options,
    });
    this.world.dir = run.paths.dir;
  }

  /** Types it again until it gets through. */
  async #type(command, given) {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const result = await this.world.type(command, given);
      if (result) return result;
      await this.clock.sleep(5000);
    }
    throw new Error(`${command} keeps failing`);
  }
}
