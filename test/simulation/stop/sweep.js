// A random sweep: `train` and `test` for each row, and a gather. None of the product's code is asked.

export class Sweep {
  /** By name, such as `train.a1`. */
  commands = new Map();
  version = 1;

  constructor(chance) {
    this.rates = ['a', 'b', 'c'].slice(0, chance.between(2, 3));
    this.hasBarrier = chance.of(0.3);
    this.workers = [0, 1, 2].map(() => chance.pick(chance.pick([[0], [2], [0, 1]])));
    this.flags = {
      syntax_check: false,
      procs: chance.between(1, 2),
      commands_per_node: chance.between(1, 3),
      mem: '1G',
    };
    if (chance.of(0.2)) this.flags.array = true;
    const add = (name, row, direct) => {
      const milliseconds = chance.pick([20, 3000, 8000, 25_000]);
      const habits = { milliseconds, hidesTermination: chance.of(0.5), failuresLeft: Number(chance.of(0.1)) };
      this.commands.set(name, { name, row, direct, executions: [], ...habits });
      return this.commands.get(name);
    };
    const rows = this.rates.flatMap((lr) => [`${lr}1`, `${lr}2`]);
    const trains = rows.map((row) => add(`train.${row}`, row, []));
    const tests = rows.map((row, at) => add(`test.${row}`, row, this.hasBarrier ? trains : [trains[at]]));
    this.gather = add('gather.all', undefined, tests);
  }

  get text() {
    const rows = [`#TASK each=lr in ${this.rates.join(' ')}`, '#TASK each=seed in 1 2'];
    const [ofTrain, ofTest, ofGather] = this.workers;
    return [
      ...[`#HPC jobname=train workers=${ofTrain}`, ...rows, `work train ${this.version} > train.$lr$seed`],
      ...(this.hasBarrier ? ['wait'] : []),
      `#HPC jobname=test workers=${ofTest}${this.hasBarrier ? '' : ' deps=train'}`,
      ...[...rows, 'work test 1 < train.$lr$seed > test.$lr$seed'],
      ...[
        `#HPC jobname=gather workers=${ofGather} deps=test`,
        'work gather 1 train.* test.* > gather.all',
        '',
      ],
    ].join('\n');
  }

  /** Those that a stop of these rows ends. With `isWholeRow` their `train` too, and otherwise only their `test`. */
  commandsOf(rows, isWholeRow) {
    return [...this.commands.values()].filter(
      ({ name, row }) => rows.includes(row) && (isWholeRow || name.startsWith('test')),
    );
  }
}
