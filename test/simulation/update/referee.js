// Plays the commands, with their files, and holds `update` to its promise: the files end as a first run would have
// made them, and nothing runs needlessly. It judges by what really ran, and asks none of the product's code.
import { Execution } from '../execution.js';
import { recordOf } from './records.js';
import { parseWork, resultsOf } from './work.js';

export class UpdateReferee {
  /** The outputs that the user has deleted, and that no command has written since. */
  deleted = new Set();
  expectsNothingToRun = false;
  /** The commands whose results the update that is under way has a right to give up. */
  #outOfDate = new Set();
  /** By command: its prerequisites at the last update. A job of that plan may start it while the next is under way. */
  #plannedAfter = new Map();

  constructor(world, pipeline) {
    Object.assign(this, { world, pipeline });
  }

  begin({ text, variables }, part, finish) {
    const work = parseWork(/work .*/.exec(text)[0], /item=(\w+)/.exec(text)?.[1]);
    const command = this.pipeline.commands.get(work.name);
    const previous = command.executions.at(-1);
    const execution = new Execution(this.world, command, part, variables, (exit) => {
      execution.metReadErrors ||= part.host.nfs.errorRate > 0;
      // One that hides that it is only half done leaves empty files.
      for (const [file, content] of exit.status === 0 ? execution.results : []) {
        execution.records.push(recordOf('wrote', file, this.world));
        this.#write(file, execution.isWhole ? content : '', part);
      }
      finish(exit);
    });
    Object.assign(execution, {
      basis: this.#basisOf(command, work),
      results: resultsOf(work, (file) => this.world.read(file)),
      records: [
        ...work.inputs.map((file) => recordOf('read', file, this.world)),
        ...work.redirected.map((file) => recordOf('wrote', file, this.world)),
      ],
      metReadErrors: part.host.nfs.errorRate > 0,
      // A copy of an old job knows nothing of the updates since, so its results may not count.
      mayBeGivenUp: this.#outOfDate.has(command) || part.task.job.isCopy,
    });
    if (this.expectsNothingToRun) this.world.fail(`${work.name} runs although all was up to date`);
    else if (this.#shouldBeKept(previous, work)) this.world.fail(`${work.name} runs again needlessly`);
    for (const file of work.redirected) this.#write(file, '', part);
    return execution;
  }

  /** What an update finds out of date may run again, even if that run is cancelled and the change is undone. */
  updateBegins() {
    const { commands, present } = this.pipeline;
    for (const command of present) {
      const isCurrent = this.#isCurrent(command.executions.at(-1), this.pipeline.workOf(command));
      const after = command.direct.map(({ name }) => name).join();
      const hasMoved = (this.#plannedAfter.get(command) ?? after) !== after;
      this.#plannedAfter.set(command, after);
      if (!isCurrent || hasMoved || command.direct.some((other) => this.#outOfDate.has(other))) {
        this.#outOfDate.add(command);
      }
    }
    // A row that leaves keeps its success, but only one that it has already.
    for (const command of commands.values()) {
      if (!present.includes(command) && !command.executions.at(-1)?.wasRecorded()) {
        this.#outOfDate.add(command);
      }
    }
    for (const { executions } of this.#outOfDate) {
      if (executions.length > 0) executions.at(-1).mayBeGivenUp = true;
    }
  }

  updateEnds() {
    this.#outOfDate.clear();
  }

  /** For when an update of everything has succeeded. */
  checkFiles() {
    const { world, pipeline } = this;
    const { present } = pipeline;
    if (present.some(({ executions }) => executions.at(-1)?.isBeyondKnowing)) return;
    const inputs = new Set(present.flatMap((command) => pipeline.workOf(command).inputs));
    for (const [file, expected] of pipeline.filesOfFirstRun()) {
      const content = world.read(file);
      // The manual lets an intermediate file stay deleted.
      if (content === expected || (this.deleted.has(file) && inputs.has(file))) continue;
      world.fail(`${file} is ${content === undefined ? 'missing' : 'not what a first run would make'}`);
    }
  }

  #shouldBeKept(execution, work) {
    if (!execution?.isWhole || execution.mayBeGivenUp || !this.#isCurrent(execution, work)) return false;
    const { command } = execution;
    const mayBeTakenBack = [command, ...command.ancestors].some((each) =>
      each.executions.some((run) => run.sharedAKill),
    );
    // A file that the worker could not read counts as changed.
    return !mayBeTakenBack && !execution.metReadErrors && execution.wasRecorded();
  }

  /** Whether an execution has made, or is making, all that `work` would make now. */
  #isCurrent(execution, work) {
    if (!execution) return false;
    const { command, began, ended, isWhole, results } = execution;
    const stands = ([file, content]) => this.world.read(file) === content;
    const ranSince = ({ executions }) => executions.some((each) => !(each.ended <= began));
    return (
      execution.basis === this.#basisOf(command, work) &&
      (ended === undefined || (isWhole && [...results].every(stands))) &&
      ![...command.ancestors].some(ranSince)
    );
  }

  /** What a result rests on, in a form that can be compared. */
  #basisOf({ direct }, { text, inputs }) {
    const contents = inputs.map((file) => this.world.read(file));
    return JSON.stringify([text, contents, direct.map(({ name }) => name)]);
  }

  #write(file, content, part) {
    part.host.nfs.overwrite(`/project/${file}`, content);
    this.deleted.delete(file);
  }
}
