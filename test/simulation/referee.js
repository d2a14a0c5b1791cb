// Plays the commands, so it knows what really ran, and holds the product to its guarantee.

/** One run of a command. It `isWhole` if it did all its work, whatever its exit status says. */
class Execution {
  constructor(world, command, task, finish, { id, version }) {
    Object.assign(this, { world, command, task, finish, began: world.clock.now, id, version });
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
    // One that is only half done leaves half a list.
    for (const { file, commands } of exit.status === 0 ? this.command.lists : []) {
      const items = commands.slice(0, isWhole ? undefined : -1);
      this.world.save(`/project/${file}`, items.map(({ name }) => `${name}\n`).join(''), this.task.main.host);
    }
    this.finish(exit);
  }
}

export const nameOf = ({ command }) => command.values?.item ?? command.text.split(' ')[1];

export class Referee {
  /** When the user last asked for ignored failures to be tried again while the run was live. */
  resumedLiveAt = -1;

  constructor(world, pipeline) {
    Object.assign(this, { world, pipeline });
  }

  begin({ text, variables }, task, finish) {
    const command = this.pipeline.commands.get(/(?:work |item=)(\w+)/.exec(text)[1]);
    const { name, executions, always, ancestors } = command;
    this.world.log(`${name} begins in ${task.id}`);
    const isRunning = (other) => other.executions.some(({ ended }) => ended === undefined);
    this.#require(!isRunning(command), `${name} runs twice at once`);
    for (const other of always) {
      const hasPassed = ({ status, wasCutShort }) =>
        !wasCutShort && (status === 0 || (status && other.isIgnored));
      const mayBeUnlisted = other.isLate && this.#mayBeInvalid(other);
      this.#require(
        other.executions.some(hasPassed) || mayBeUnlisted,
        `${name} starts before ${other.name} has passed`,
      );
    }
    for (const other of [...ancestors].filter(isRunning)) {
      // A worker may not have heard yet that a result no longer counts. What it starts then runs again.
      const isExcused =
        this.#mayBeInvalid(other) || this.#wasRelinked(command) || this.#wasRetriedLive(other);
      this.#require(isExcused, `${name} starts while ${other.name} is running`);
    }
    const cpus = [command, ...task.running.map((each) => each.command)].reduce(
      (all, each) => all + (each.cpus ?? 1),
      0,
    );
    this.#require(cpus <= task.job.request.settings.cpus_per_task, `${name} overfills job ${task.id}`);
    const [id, version] = [/\d+/.exec(variables)[0], Number(/work \S+ (\d)/.exec(text)[1])];
    const execution = new Execution(this.world, command, task, finish, { id, version });
    executions.push(execution);
    return execution;
  }

  /** For a run that is said to have ended. */
  checkEnd({ state, statuses }) {
    const { commands } = this.pipeline;
    const byName = new Map(
      statuses.filter(({ command }) => !command.list).map((status) => [nameOf(status), status]),
    );
    const hasUnreadLists = statuses.some(({ command }) => command.list);
    this.#require(
      byName.size === statuses.length || state !== 'succeeded',
      'the run succeeded with an unread list, or has a command twice',
    );
    for (const command of commands.values()) {
      const { name, executions, direct, isIgnored } = command;
      const [said, last] = [byName.get(name), executions.at(-1)];
      if (!said) {
        this.#require(
          command.isLate && (hasUnreadLists || this.#hadHalfAList(command)),
          `the run has lost ${name}`,
        );
        continue;
      }
      if (said.state === 'succeeded') {
        this.#require(last?.isWhole || this.#isBeyondKnowing(last), `${name} is a false success`);
        this.#require(last?.version === command.version, `${name} has the success of an old text`);
        for (const other of direct.filter((each) => !each.isIgnored && byName.has(each.name))) {
          this.#require(
            other.executions.at(-1)?.ended <= last.began || (command.isLate && other.lists.length > 0),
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
    const { id, task } = execution;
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
      .some(([, time]) => time >= execution.ended && time <= before);
  }

  /** It or a prerequisite was edited, or shared a job with a kill for memory that nothing counted. */
  #mayBeInvalid(command) {
    const sharedAKill = ({ task }) => !this.world.hasCgroups && task.hadAKill;
    return [command, ...command.ancestors].some(
      (each) =>
        each.version > 1 ||
        each.wasRelinked ||
        each.executions.some(sharedAKill) ||
        (each !== command && each.wasUnfinishedAtEdit),
    );
  }

  #wasRelinked(command) {
    return [command, ...command.ancestors].some((each) => each.wasRelinked);
  }

  #hadHalfAList({ ancestors }) {
    return [...ancestors].some(
      ({ lists, executions }) => lists.length > 0 && this.#isBeyondKnowing(executions.at(-1)),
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
