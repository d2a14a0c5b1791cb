import { Command } from 'commander';
import { observe } from '../control/observe/snapshot.js';
import type { Wanted } from '../control/observe/where.js';
import { chooseOne, scriptFor } from '../control/show.js';
import { count } from '../settings/kinds.js';
import { EXIT, namedRun, print, readWith, RUN_ARGUMENT, type Subcommand, WHERE_OPTION } from './context.js';

export const showCommand: Subcommand = {
  yieldsToInfile: true,
  define: () =>
    new Command('show')
      .summary('Print a script that runs one command by hand')
      .description(
        'Prints a bash script that does what the worker did for one command. Of several that fit, it takes the one that failed.',
      )
      .argument(...RUN_ARGUMENT)
      .option('--id <n>', 'The command of this number', readWith('--id', count(1)))
      .option(...WHERE_OPTION),

  async run(context) {
    const { id, where: wanted } = context.command.opts<{ id?: number; where?: Wanted }>();
    const snapshot = await observe(await namedRun(context), context.session);
    print(scriptFor(snapshot, chooseOne(snapshot, { id, wanted })));
    return EXIT.done;
  },
};
