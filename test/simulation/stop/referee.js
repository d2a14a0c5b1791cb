// Plays the commands of a sweep, with their files, and holds `cancel --where` to its promise.
import { Execution, isRunning } from '../execution.js';
import { recordOf } from '../update/records.js';

export const nameOf = ({ command: { text, values } }) =>
  `${text.split(' ')[1]}.${values ? values.lr + values.seed : 'all'}`;

export class StopReferee {
  /** The commands that the user has tried to stop. */
  chosen = new Set();
  /** Those that a run at rest has shown as stopped. */
  stopped = new Set();

  constructor(world, sweep) {
    Object.assign(this, { world, sweep });
  }

  begin({ text, variables }, part, finish) {
    const [, stage, version] = /work (\w+) (\d)/.exec(text);
    const [, lr = 'all', seed = ''] = /lr=(\w) seed=(\d)/.exec(text) ?? [];
    const command = this.sweep.commands.get(`${stage}.${lr}${seed}`);
    const write = (content) => part.host.nfs.overwrite(`/project/${command.name}`, content);
    const execution = new Execution(this.world, command, part, variables, (exit) => {
      if (execution.isWhole) write(`whole ${version}`);
      finish(exit);
    });
    execution.records = [recordOf('wrote', command.name, this.world)];
    execution.saw = this.#files();
    execution.version = Number(version);
    write('half');
    // A copy of an old job knows nothing of later plans.
    this.#require(
      !this.stopped.has(command) || part.task.job.isCopy,
      `${command.name} starts although it is stopped`,
    );
    execution.overlapped = command.direct.some(isRunning);
    return execution;
  }

  /** For a run that is at rest. */
  checkEnd({ state, statuses }) {
    const { commands, gather } = this.sweep;
    const states = new Map(statuses.map((status) => [commands.get(nameOf(status)), status.state]));
    this.#require(states.size === commands.size, 'the run has lost a command');
    for (const [command, said] of states) {
      const { name, executions } = command;
      const last = executions.at(-1);
      this.#require(said === 'stopped' || !this.stopped.has(command), `${name} is no longer stopped`);
      this.#require(
        said !== 'stopped' || this.chosen.has(command),
        `${name} is stopped, and nobody asked for that`,
      );
      if (said === 'stopped') this.stopped.add(command);
      if (said !== 'succeeded') {
        this.#require(
          state !== 'succeeded' || said === 'stopped',
          `the run succeeded, and ${name} is ${said}`,
        );
        continue;
      }
      this.#require(last?.isWhole || last?.isBeyondKnowing, `${name} is a false success`);
      this.#require(!last?.overlapped || this.#mayBeTakenBack(), `${name} began while a prerequisite ran`);
    }
    if (states.get(gather) === 'succeeded' && state === 'succeeded' && !this.#mayBeTakenBack()) {
      this.#checkGather(states);
    }
  }

  #checkGather(states) {
    const { gather, version } = this.sweep;
    const { saw } = gather.executions.at(-1);
    for (const [{ name }, said] of [...states].filter(([command]) => command !== gather)) {
      const expected = said === 'stopped' ? undefined : `whole ${name.startsWith('train') ? version : 1}`;
      this.#require(
        saw.get(name) === expected,
        `the gather saw ${saw.get(name)} in ${name}, which is ${said}`,
      );
    }
  }

  /** After a kill for memory that nothing counted, the record cannot tell which results are whole. */
  #mayBeTakenBack() {
    return [...this.sweep.commands.values()].some(({ executions }) =>
      executions.some((each) => each.isBeyondKnowing),
    );
  }

  #files() {
    return new Map([...this.sweep.commands.keys()].map((name) => [name, this.world.read(name)]));
  }

  #require(holds, complaint) {
    if (!holds) this.world.fail(complaint);
  }
}
