import { Command, Option } from 'commander';
import { sum } from '../common/collections.js';
import { BadValue, InputError } from '../common/errors.js';
import { carryOut, planCleaning, type Removal } from '../control/clean/clean.js';
import { describeSpace, formatCleaning } from '../output/clean.js';
import { type Kind, seconds } from '../settings/kinds.js';
import {
  EXIT,
  OUTDIR_ARGUMENT,
  print,
  printJson,
  readWith,
  type Subcommand,
  usualOutdir,
} from './context.js';

interface Options {
  older_than?: number;
  olderThan?: number;
  leftovers?: true;
  yes?: true;
  nosubmit?: true;
  json?: true;
}

/** A bare `30` is surely meant as days, and would be read as seconds. */
const age: Kind<number> = {
  read(raw) {
    if (!/^[\d.]+ ?[dhms]/i.test(String(raw))) {
      throw new BadValue('expected an age with its unit, such as 30d or 12h');
    }
    return seconds.read(raw);
  },
};

export const cleanCommand: Subcommand = {
  yieldsToInfile: true,
  define: () =>
    new Command('clean')
      .summary('Remove dry runs, old runs and leftovers')
      .description('Lists what it would remove, and asks. It removes dry runs, and more only if you say so.')
      .argument(...OUTDIR_ARGUMENT)
      .option(
        '--older_than <age>',
        'Also the runs in which nothing has happened for so long: 30d, 12h',
        readWith('--older_than', age),
      )
      .addOption(new Option('--older-than <age>').argParser(readWith('--older_than', age)).hideHelp())
      .option(
        '--leftovers',
        'Also what update set aside, and the outputs of commands that no infile has any more',
      )
      .option('--nosubmit', 'Only list it')
      .option('-y, --yes', 'Do not ask')
      .option('--json', 'Print one JSON document'),

  async run({ command, session, narrator }) {
    const { older_than, olderThan, leftovers, yes, nosubmit, json } = command.opts<Options>();
    const outdir = command.args[0] ?? (await usualOutdir());
    const cleaning = await planCleaning(
      outdir,
      { olderThanSeconds: older_than ?? olderThan, leftovers },
      session,
    );
    const { removals, kept } = cleaning;
    const end = (removed: Removal[], line: string) => {
      const isRemoved = new Set(removed);
      const all = removals.map((removal) => ({ ...removal, removed: isRemoved.has(removal) }));
      if (json) printJson({ removals: all, kept, bytes: sum(removals, ({ bytes }) => bytes) });
      else print(line);
      return EXIT.done;
    };
    const list = formatCleaning(cleaning);
    if (list && !json) print(list);
    else if (list && !yes && !nosubmit) narrator.say(list);
    if (removals.length === 0) return end([], 'There is nothing to remove.');
    if (nosubmit) return end([], `That would free ${describeSpace(removals)}. Nothing has been removed.`);

    const answer = yes ?? (await session.ask(`Remove these, and free ${describeSpace(removals)}?`));
    if (answer === undefined) {
      throw new InputError({
        message: `nothing was removed, because nobody is there to agree`,
        mend: `To remove these and free ${describeSpace(removals)}, add --yes.`,
      });
    }
    if (!answer) return end([], 'Nothing has been removed.');
    const removed = await carryOut(cleaning, session);
    return end(removed, `Removed, which freed ${describeSpace(removed)}.`);
  },
};
