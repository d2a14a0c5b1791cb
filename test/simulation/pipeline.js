// A random infile, and what each of its commands needs by the manual's rules. None of the product's code is asked.

export class Pipeline {
  /** By name. */
  commands = new Map();
  stages = [];

  constructor(chance) {
    this.chance = chance;
    this.workers = chance.pick([[0], [0], [2], [1, 3], [0, 2]]);
    // Some faults take several failures in one run.
    this.failureRate = chance.pick([0.05, 0.15, 0.5]);
    this.flags = {
      syntax_check: false,
      procs: chance.between(1, 2),
      commands_per_node: chance.between(1, 3),
      mem: '1G',
    };
    if (chance.of(0.4)) this.flags.retry_mem = '2x';
    if (chance.of(0.2)) this.flags.array = true;
    if (chance.of(0.2)) this.flags.keep_logs = 'packed';
    this.hasSizes = chance.of(0.35);
    if (this.hasSizes) {
      delete this.flags.procs;
      if (chance.of(0.6)) this.flags.cpus_per_task = 4;
      else delete this.flags.commands_per_node;
    }
    for (let count = chance.between(1, 4); count > 0; count--) this.addStage(true);
  }

  get text() {
    const directivesOf = ({ tag, isIgnored, cpus, mem, lists }) => [
      ...(cpus ? [`#TASK cpus=${cpus} mem=${mem}`] : []),
      ...lists.map(({ file }) => `#TASK out=${file}`),
      `#TASK failure_action=${isIgnored ? 'ignore' : 'abort_deps'}${tag ? ` tags=${tag}` : ''}`,
    ];
    const linesOf = ({ name, waits, deps, serial, workers, commands, file }) => [
      ...(waits ? ['wait'] : []),
      `#HPC jobname=${name} serial=${Number(serial)} workers=${workers}${deps ? ` deps=${deps.name}` : ''}`,
      ...(file
        ? [`#TASK each=item from ${file}`, '#TASK failure_action=abort_deps', this.textOf(commands[0])]
        : commands.flatMap((command) => [...directivesOf(command), this.textOf(command)])),
    ];
    return `${this.stages.flatMap(linesOf).join('\n')}\n`;
  }

  /** A command's line. Those of a late list share one. */
  textOf({ name, version, isLate }) {
    return `work ${isLate ? '"$item"' : name} ${version}`;
  }

  /** With `mayBeLate`, its commands may come from a list that a command of the stage before makes. */
  addStage(mayBeLate) {
    const { chance, stages } = this;
    const before = stages.at(-1);
    const waits = before !== undefined && chance.of(0.4);
    const stage = {
      name: 'abcdefgh'[stages.length],
      segment: (before?.segment ?? 0) + Number(waits),
      waits,
      deps: before && !waits && chance.of(0.8) ? chance.pick(stages) : undefined,
      serial: chance.of(0.15),
      workers: chance.pick(this.workers),
      hasTags: chance.of(0.6),
      commands: [],
    };
    const parent = waits ? before : stage.deps;
    if (mayBeLate && parent && !parent.file && chance.of(0.4)) {
      const producer = chance.pick(parent.commands);
      Object.assign(stage, { file: `list.${stage.name}`, hasTags: false });
      producer.isIgnored = false;
      producer.lists.push(stage);
    }
    stages.push(stage);
    for (let count = chance.between(1, 4); count > 0; count--) this.addCommand(stage);
  }

  addCommand(stage) {
    const { chance } = this;
    const isPlain = !stage.file;
    const command = {
      name: `${stage.name}${stage.commands.length + 1}`,
      stage,
      version: 1,
      ...(isPlain &&
        this.hasSizes &&
        chance.of(0.8) && { cpus: chance.pick([1, 1, 2, 3, 4]), mem: chance.pick(['200M', '600M', 'auto']) }),
      tag: stage.hasTags ? chance.pick(['x', 'y', 'z']) : undefined,
      isLate: !isPlain,
      /** The stages whose lists it makes. */
      lists: [],
      isIgnored: isPlain && chance.of(this.failureRate),
      failuresLeft: chance.of(this.failureRate) ? 1 : 0,
      milliseconds: chance.pick([20, 500, 3000, 8000, 25_000]),
      /** It catches SIGTERM and exits 0. */
      hidesTermination: chance.of(0.5),
      executions: [],
    };
    stage.commands.push(command);
    this.commands.set(command.name, command);
    this.link();
  }

  /** Works out each command's prerequisites: the `direct` ones, and all its `ancestors`. */
  link() {
    for (const [index, stage] of this.stages.entries()) {
      const barrier = this.stages.filter(
        (other, at) =>
          other.segment === stage.segment - 1 || (at === index - 1 && other.serial && stage.serial),
      );
      for (const [position, command] of stage.commands.entries()) {
        const named = stage.deps?.commands ?? [];
        const sharing = named.filter((other) => command.tag && other.tag === command.tag);
        const direct = [
          ...barrier.flatMap(({ commands }) => commands),
          ...(sharing.length > 0 ? sharing : named),
          ...(stage.serial ? stage.commands.slice(0, position).slice(-1) : []),
        ];
        const names = (commands) => commands.map(({ name }) => name).join();
        command.wasRelinked ||= command.direct !== undefined && names(command.direct) !== names(direct);
        // Until an edit has taken effect, only what holds before and after it can be asked for.
        command.always = direct.filter((other) => command.always?.includes(other) ?? true);
        Object.assign(command, {
          direct,
          ancestors: new Set(direct.flatMap((other) => [other, ...other.ancestors])),
        });
      }
    }
  }
}
