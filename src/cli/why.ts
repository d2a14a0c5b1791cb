import { Command } from 'commander';
import { why } from '../control/why.js';
import { styleOf } from '../output/style.js';
import { whyJson } from '../output/why-json.js';
import { formatWhy } from '../output/why.js';
import { EXIT, OUTDIR_ARGUMENT, print, printJson, type Subcommand, usualOutdir } from './context.js';

export const whyCommand: Subcommand = {
  yieldsToInfile: true,
  define: () =>
    new Command('why')
      .summary('Show where a file came from')
      .description(
        'Shows the command that made a file, and whether its result still holds. Exits 1 if no command made it.',
      )
      .argument('<file>', 'a file, or a folder for all the files in it')
      .argument(...OUTDIR_ARGUMENT)
      .option('--all', 'Follow its inputs back to the raw data')
      .option('--json', 'Print one JSON document'),

  async run({ command, session }) {
    const [file = '', outdir = await usualOutdir()] = command.args;
    const { all, json } = command.opts<{ all?: true; json?: true }>();
    const answer = await why(file, { outdir, all }, session);
    if (json) printJson(whyJson(answer));
    else print(formatWhy(styleOf(process.stdout), whyJson(answer), answer.mayBeUnseen));
    return answer.makers.length > 0 ? EXIT.done : EXIT.failed;
  },
};
