// Plays the commands, so it knows what really ran, and holds `start` and `resume` to their guarantee.
import { Execution, isRunning } from '../execution.js';

export const nameOf = ({ command }) => command.values?.item ?? command.text.split(' ')[1];

export class Referee {
  /** When the user last asked for ignored failures to be tried again while the run was live. */
  resumedLiveAt = -1;

  constructor(world, pipeline) {
    Object.assign(this, { world, pipeline });
  }

  begin({ text, variables }, part, finish) {
    const command = this.pipeline.commands.get(/(?:work |item=)(\w+)/.exec(text)[1]);
    const { name, always, ancestors } = command;
    const execution = new Execution(this.world, command, part, variables, (exit) => {
      if (exit.status === 0) this.#writeLists(execution);
      finish(exit);
    });
    execution.version = Number(/work \S+ (\d)/.exec(text)[1]);
    for (const other of always) {
      const hasPassed = ({ status, wasCutShort }) =>
        !wasCutShort && (status === 0 || (status && other.isIgnored));
      const mayBeUnlisted = other.isLate && this.#mayBeInvalid(other, other.executions.at(-1));
      this.#require(
        other.executions.some(hasPassed) || mayBeUnlisted,
        `${name} starts before ${other.name} has passed`,
      );
    }
    for (const other of [...ancestors].filter(isRunning)) {
      // A worker may not have heard yet that a result no longer counts. What it starts then runs again.
      const isExcused =
        this.#mayBeInvalid(other, execution) || this.#wasRelinked(command) || this.#wasRetriedLive(other);
      this.#require(isExcused, `${name} starts while ${other.name} is running`);
    }
    return execution;
  }

  /** A command that is only half done leaves half a list. */
  #writeLists({ command, part, isWhole }) {
    for (const { file, commands } of command.lists) {
      const items = commands.slice(0, isWhole ? undefined : -1);
      this.world.save(`/project/${file}`, items.map(({ name }) => `${name}\n`).join(''), part.host);
    }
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
        this.#require(last?.isWhole || last?.isBeyondKnowing, `${name} is a false success`);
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
          !last?.wasRecorded() || this.#mayBeInvalid(command, last),
          `${name} is a false failure: ${said.state}`,
        );
      }
      const repeated = executions
        .slice(0, -1)
        .some((each, at) => each.wasRecorded(executions[at + 1].began) && !this.#mayBeInvalid(command, each));
      this.#require(!repeated, `${name} ran again after its success`);
    }
  }

  /** Whether an edit, or a kill for memory that nothing counted, may have cost `execution` its result. */
  #mayBeInvalid(command, execution) {
    return [command, ...command.ancestors].some(
      (each) =>
        this.#predatesEdit(execution, each) ||
        each.wasRelinked ||
        each.executions.some(({ sharedAKill }) => sharedAKill) ||
        (each !== command && each.wasUnfinishedAtEdit),
    );
  }

  /** An edit excuses only a run of the old text, and what began before the new text had succeeded. */
  #predatesEdit(execution, edited) {
    if (edited.version === 1) return false;
    if (!execution) return true;
    if (execution.command === edited) return execution.version < edited.version;
    return !edited.executions.some(
      ({ version, isWhole, ended }) => version === edited.version && isWhole && ended <= execution.began,
    );
  }

  #wasRelinked(command) {
    return [command, ...command.ancestors].some((each) => each.wasRelinked);
  }

  #hadHalfAList({ ancestors }) {
    return [...ancestors].some(
      ({ lists, executions }) => lists.length > 0 && executions.at(-1)?.isBeyondKnowing,
    );
  }

  #wasRetriedLive({ isIgnored, executions }) {
    return isIgnored && executions.length > 1 && this.resumedLiveAt >= executions[0].began;
  }

  #require(holds, complaint) {
    if (!holds) this.world.fail(complaint);
  }
}
