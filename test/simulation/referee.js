// Plays the commands, so it knows what really ran, and holds the product to its guarantee.

/** One run of a command. It `isWhole` if it did all its work, whatever its exit status says. */
class Execution {
  constructor(world, command, task, finish) {
    Object.assign(this, { world, command, task, finish, began: world.clock.now, version: command.version });
    this.neighbours = task.executions;
    this.endIn(command.milliseconds);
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

  #end(exit, isWhole) {
    if (this.ended !== undefined) return;
    this.cancel();
    Object.assign(this, { ended: this.world.clock.now, status: exit.status, isWhole });
    this.world.log(`${this.command.name} exits ${exit.status}${isWhole || exit.status ? '' : ', half done'}`);
    this.finish(exit);
  }
}

export class Referee {
  /** When the user last asked for ignored failures to be tried again while the run was live. */
  resumedLiveAt = -1;

  constructor(world, pipeline) {
    Object.assign(this, { world, pipeline });
  }

  begin(text, task, finish) {
    const command = this.pipeline.commands.get(/work (\w+)/.exec(text)[1]);
    const { name, executions, direct, ancestors } = command;
    this.world.log(`${name} begins in ${task.id}`);
    const isRunning = (other) => other.executions.some(({ ended }) => ended === undefined);
    this.#require(!isRunning(command), `${name} runs twice at once`);
    for (const other of direct) {
      const hasPassed = ({ status, wasCutShort }) =>
        !wasCutShort && (status === 0 || (status && other.isIgnored));
      this.#require(other.executions.some(hasPassed), `${name} starts before ${other.name} has passed`);
    }
    for (const other of [...ancestors].filter(isRunning)) {
      // A worker may not have heard yet that a result no longer counts. What it starts then runs again.
      const isExcused = this.#mayBeInvalid(other) || this.#wasRetriedLive(other);
      this.#require(isExcused, `${name} starts while ${other.name} is running`);
    }
    const cpus = [command, ...task.running.map((each) => each.command)].reduce(
      (all, each) => all + (each.cpus ?? 1),
      0,
    );
    this.#require(cpus <= task.job.request.settings.cpus_per_task, `${name} overfills job ${task.id}`);
    const execution = new Execution(this.world, command, task, finish);
    executions.push(execution);
    return execution;
  }

  /** For a run that is said to have ended. */
  checkEnd({ state, statuses }) {
    const commands = [...this.pipeline.commands.values()];
    const names = statuses.map(({ command }) => command.text.split(' ')[1]);
    this.#require(names.join() === commands.map(({ name }) => name).join(), `the run has only ${names}`);
    for (const [index, command] of commands.entries()) {
      const { name, executions, direct, isIgnored } = command;
      const [said, last] = [statuses[index], executions.at(-1)];
      if (said.state === 'succeeded') {
        this.#require(last?.isWhole || this.#isBeyondKnowing(last), `${name} is a false success`);
        for (const other of direct.filter((each) => !each.isIgnored)) {
          this.#require(
            other.executions.at(-1).ended <= last.began,
            `${name} rests on an old result of ${other.name}`,
          );
        }
      } else {
        this.#require(state !== 'succeeded' || isIgnored, `the run succeeded, and ${name} is ${said.state}`);
        this.#require(
          said.reason !== 'exit' || executions.some(({ status }) => status === 1),
          `${name} never exited 1`,
        );
        this.#require(
          !this.#wasRecorded(last) || this.#mayBeInvalid(command),
          `${name} is a false failure: ${said.state}`,
        );
      }
      const repeated = executions
        .slice(0, -1)
        .some((each, at) => this.#wasRecorded(each, executions[at + 1].began));
      this.#require(!repeated || this.#mayBeInvalid(command), `${name} ran again after its success`);
    }
  }

  /** Whether a journal on the server has its success. */
  #wasRecorded(execution, before = Infinity) {
    if (execution?.status !== 0) return false;
    const id = [...this.pipeline.commands.values()].indexOf(execution.command) + 1;
    const success = new RegExp(
      `^{"type":"end","command":${id},"time":(\\d+),"outcome":"succeeded".*\\n`,
      'gm',
    );
    return [...this.world.server]
      .filter(([path]) => path.endsWith('.jsonl'))
      .flatMap(([, { data }]) => [...data.toString().matchAll(success)])
      .some(([, time]) => time >= execution.ended && time <= before);
  }

  /** It or a prerequisite was edited, or shared a job with a kill for memory that nothing counted. */
  #mayBeInvalid(command) {
    const sharedAKill = ({ task }) => !this.world.hasCgroups && task.hadAKill;
    return [command, ...command.ancestors].some(
      (each) =>
        each.version > 1 ||
        each.executions.some(sharedAKill) ||
        (each !== command && each.wasUnfinishedAtEdit),
    );
  }

  #wasRetriedLive({ isIgnored, executions }) {
    return isIgnored && executions.length > 1 && this.resumedLiveAt >= executions[0].began;
  }

  /** The manual's limit: without a count of kills, another command's bad end is taken for the victim's. */
  #isBeyondKnowing(execution) {
    if (!execution?.lostAProcess || this.world.hasCgroups) return false;
    return execution.task.wasDisturbed || execution.neighbours.some(({ status }) => status !== 0);
  }

  #require(holds, complaint) {
    if (!holds) this.world.fail(complaint);
  }
}
