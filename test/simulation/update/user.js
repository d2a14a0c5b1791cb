// A user who runs everything by `update`: changes the project a few times, and then updates until all has succeeded.
import { CHANGES } from './changes.js';
import { PipelineWithFiles } from './pipeline.js';
import { UpdateReferee } from './referee.js';

/** Once the faults are over, each `update` gets past at least one failure. */
const MOST_UPDATES = 12;
/** Faults can make a few in a row fail. */
const MOST_TRIES = 40;

export class UpdatingUser {
  constructor(world) {
    const { clock, chance } = world;
    const pipeline = new PipelineWithFiles(chance);
    Object.assign(this, { world, clock, chance, pipeline, referee: new UpdateReferee(world, pipeline) });
  }

  async play() {
    const { world, clock, chance, referee } = this;
    this.#saveSources();
    await this.#update(this.#choosePart());
    for (let count = chance.between(1, 2); count > 0; count--) {
      for (const step of chance.pick(Object.values(CHANGES))(this)) {
        await this.#letTimePass(step.needsRest);
        world.log(`CHANGE: ${step()}`);
        this.#saveSources();
        await this.#update(this.#choosePart());
      }
    }
    await clock.sleep(world.faultsEnd - clock.now);
    await world.untilQuiet();

    await this.#updateUntilAllSucceed();
    referee.checkFiles();
    referee.expectsNothingToRun = true;
    await this.#update();
    await world.untilQuiet();
  }

  /** The next update finds the run ended, cancelled, or perhaps still live. */
  async #letTimePass(needsRest) {
    const { world, clock, chance } = this;
    const manner = chance.pick(['wait', 'wait', 'cancel', 'interrupt', 'interrupt']);
    if (manner !== 'wait') await clock.sleep(chance.between(0, chance.pick([5000, 30_000])));
    if (manner === 'cancel') {
      for (const task of world.scheduler.tasks) task.wasDisturbed = true;
      await world.type('cancel');
    }
    if (manner === 'wait' || needsRest) await world.untilQuiet();
  }

  /** A run also succeeds with failures that it ignores, which the next update tries again. */
  async #updateUntilAllSucceed() {
    for (let count = 0; count < MOST_UPDATES; count++) {
      await this.#update();
      const { statuses } = await this.world.untilQuiet();
      if (statuses.every(({ state }) => state === 'succeeded')) return;
    }
    this.world.fail('update does not finish the run');
  }

  #choosePart() {
    return this.chance.of(0.2) ? { until: [this.chance.pick(this.pipeline.stages).name] } : {};
  }

  /** Types it again until it gets through. */
  async #update(options = {}) {
    const { world, clock, pipeline, referee } = this;
    referee.updateBegins();
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const result = await world.type('update', { ...pipeline.flags, infile: 'cmds.in', yes: true, options });
      if (result) {
        world.dir = result.run.paths.dir;
        return referee.updateEnds();
      }
      await clock.sleep(5000);
    }
    world.fail('update keeps failing');
  }

  #saveSources() {
    const { world, pipeline } = this;
    for (const [file, content] of pipeline.sources) {
      if (world.read(file) === content) continue;
      world.login.nfs.overwrite(`/project/${file}`, content);
      if (file === 'cmds.in') world.log(`the infile is now:\n${content}`);
    }
  }
}
