export const isRunning = ({ executions }) => executions.some(({ ended }) => ended === undefined);

/** One run of a command. It `isWhole` if it did all its work, whatever its exit status says. */
export class Execution {
  /** `variables` are those that the worker sets for it. `finish` is given its exit. */
  constructor(world, command, part, variables, finish) {
    const { task } = part;
    Object.assign(this, { world, command, part, task, finish, began: world.clock.now });
    this.id = /\d+/.exec(variables)[0];
    this.neighbours = part.executions;
    world.log(`${command.name} begins in ${task.id}`);
    this.#checkRoom();
    command.executions.push(this);
    this.endIn(command.milliseconds);
  }

  /** The manual's limit: without a count of kills, another command's bad end is taken for the victim's. */
  get isBeyondKnowing() {
    if (!this.lostAProcess || this.world.hasCgroups) return false;
    return this.task.wasDisturbed || this.neighbours.some(({ status }) => status !== 0);
  }

  /** Its job had a kill for memory that nothing counted, so its success may be taken back. */
  get sharedAKill() {
    return !this.world.hasCgroups && this.task.hadAKill;
  }

  /** Whether a journal on the server has its success. */
  wasRecorded(before = Infinity) {
    if (this.status !== 0) return false;
    const { id, task } = this;
    const success = new RegExp(
      `^{"type":"end","command":${id},"time":(\\d+),"outcome":"succeeded".*\\n`,
      'gm',
    );
    return [...this.world.server]
      .filter(
        ([path, { data }]) =>
          path.endsWith('.jsonl') && data.toString().split('\n')[0].includes(`"id":"${task.id}"`),
      )
      .flatMap(([, { data }]) => [...data.toString().matchAll(success)])
      .some(([, time]) => time >= this.ended && time <= before);
  }

  endIn(milliseconds) {
    this.cancel?.();
    this.due = this.world.clock.now + milliseconds;
    this.cancel = this.world.clock.after(milliseconds, () => {
      const fails = this.command.failuresLeft-- > 0;
      this.#end({ status: Number(fails) }, !fails && !this.lostAProcess);
    });
  }

  terminate() {
    this.wasCutShort = this.ended === undefined;
    this.#end(this.command.hidesTermination ? { status: 0 } : { status: 143, signal: 'SIGTERM' }, false);
  }

  kill() {
    this.wasCutShort = true;
    this.#end({ status: 137, signal: 'SIGKILL' }, false);
  }

  #checkRoom() {
    const { world, command, part, task } = this;
    if (isRunning(command)) world.fail(`${command.name} runs twice at once`);
    const cpus = [this, ...part.running].reduce((all, each) => all + (each.command.cpus ?? 1), 0);
    if (cpus > task.job.request.settings.cpus_per_task) {
      world.fail(`${command.name} overfills job ${task.id}`);
    }
  }

  #end(exit, isWhole) {
    if (this.ended !== undefined) return;
    this.cancel();
    Object.assign(this, { ended: this.world.clock.now, status: exit.status, isWhole });
    this.world.log(`${this.command.name} exits ${exit.status}${isWhole || exit.status ? '' : ', half done'}`);
    this.finish(exit);
  }
}
