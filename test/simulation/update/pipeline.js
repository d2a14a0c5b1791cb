// A random infile whose commands name files, with the inputs that the user keeps beside it.
import { Pipeline } from '../pipeline.js';
import { parseWork, resultsOf, sourceOfList } from './work.js';

const SHARED_INPUT = 'reference';

export class PipelineWithFiles extends Pipeline {
  /** By name, for each input that no command makes: how often the user has changed it. */
  inputVersions = new Map();
  /** By name: a line of an input that changes no output. */
  comments = new Map();

  constructor(chance) {
    super(chance);
    for (const stage of this.stages) {
      Object.assign(stage, {
        /** Its `commands`, and those that have left the infile. */
        rows: [...stage.commands],
        sharesInput: chance.of(0.25),
        readsPrerequisites: chance.of(0.8),
        outputMark: chance.pick(['>', '-o']),
      });
      for (const { name } of stage.rows) this.inputVersions.set(inputOf(stage, name), 0);
    }
  }

  /** Those that are in the infile now, each after its prerequisites. */
  get present() {
    return this.stages.flatMap(({ commands }) => commands);
  }

  /** The content of each file that the user writes, by name. */
  get sources() {
    const lines = (commands) => commands.map(({ name }) => `${name}\n`).join('');
    const lists = this.stages.filter(({ file }) => file);
    return new Map([
      ['cmds.in', this.text],
      ...[...this.inputVersions].map(([file, version]) => [
        file,
        `${file} ${version}\n${this.comments.get(file) ?? ''}`,
      ]),
      ...lists.map(({ file, commands }) => [sourceOfList(file), lines(commands)]),
    ]);
  }

  textOf(command) {
    const { stage, isLate, version, lists } = command;
    const name = isLate ? '$item' : command.name;
    const { direct } = isLate ? stage.commands[0] : command;
    const sources = [inputOf(stage, name), ...lists.map(({ file }) => sourceOfList(file))];
    const words = [
      ...['work', name, version],
      // Only after `<` does the manual promise to notice a change that is made while the command runs.
      ...sources.flatMap((file) => ['<', file]),
      ...(stage.readsPrerequisites ? new Set(direct.map((other) => `${other.name}.out`)) : []),
      ...lists.flatMap(({ file }) => ['-o', file]),
      ...[stage.outputMark, `${name}.out`],
    ];
    return words.join(' ').replace(/\$item\S*/g, '"$&"');
  }

  workOf(command) {
    return parseWork(this.textOf(command), command.name);
  }

  setPresent(row, isPresent) {
    const { stage } = row;
    stage.commands = stage.rows.filter((each) => (each === row ? isPresent : stage.commands.includes(each)));
    this.link();
  }

  /** The content of each file after a first run of the infile as it is now, by name. */
  filesOfFirstRun() {
    const files = this.sources;
    for (const command of this.present) {
      const results = resultsOf(this.workOf(command), (file) => files.get(file));
      for (const [file, content] of results) files.set(file, content);
    }
    return files;
  }
}

const inputOf = ({ sharesInput }, name) => (sharesInput ? SHARED_INPUT : `${name}.in`);
