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
    for (let count = chance.between(1, 4); count > 0; count--) this.addStage();
  }

  get text() {
    const linesOf = ({ name, waits, deps, serial, workers, commands }) => [
      ...(waits ? ['wait'] : []),
      `#HPC jobname=${name} serial=${Number(serial)} workers=${workers}${deps ? ` deps=${deps.name}` : ''}`,
      ...commands.flatMap(({ name, tag, isIgnored, version, cpus, mem }) => [
        ...(cpus ? [`#TASK cpus=${cpus} mem=${mem}`] : []),
        `#TASK failure_action=${isIgnored ? 'ignore' : 'abort_deps'}${tag ? ` tags=${tag}` : ''}`,
        `work ${name} ${version}`,
      ]),
    ];
    return `${this.stages.flatMap(linesOf).join('\n')}\n`;
  }

  addStage() {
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
      commands: [],
    };
    const barrier = stages.filter(
      (other) => other.segment === stage.segment - 1 || (other === before && other.serial && stage.serial),
    );
    const hasTags = chance.of(0.6);
    for (let number = 1, count = chance.between(1, 4); number <= count; number++) {
      const tag = hasTags ? chance.pick(['x', 'y', 'z']) : undefined;
      const named = stage.deps?.commands ?? [];
      const sharing = named.filter((other) => tag && other.tag === tag);
      const direct = [
        ...barrier.flatMap(({ commands }) => commands),
        ...(sharing.length > 0 ? sharing : named),
        ...(stage.serial ? stage.commands.slice(-1) : []),
      ];
      const command = {
        name: `${stage.name}${number}`,
        version: 1,
        ...(this.hasSizes &&
          chance.of(0.8) && {
            cpus: chance.pick([1, 1, 2, 3, 4]),
            mem: chance.pick(['200M', '600M', 'auto']),
          }),
        tag,
        direct,
        ancestors: new Set(direct.flatMap((other) => [other, ...other.ancestors])),
        isIgnored: chance.of(this.failureRate),
        failuresLeft: chance.of(this.failureRate) ? 1 : 0,
        milliseconds: chance.pick([20, 500, 3000, 8000, 25_000]),
        /** It catches SIGTERM and exits 0. */
        hidesTermination: chance.of(0.5),
        executions: [],
      };
      stage.commands.push(command);
      this.commands.set(command.name, command);
    }
    stages.push(stage);
  }
}
