import { Command } from 'commander';
import { observe } from '../control/observe/snapshot.js';
import { type Wanted, where } from '../control/observe/where.js';
import { formatRanking, ranked } from '../output/report/metrics.js';
import { formatReport } from '../output/report/text.js';
import { usageOf } from '../output/report/usage.js';
import { styleOf } from '../output/style.js';
import { count } from '../settings/kinds.js';
import {
  EXIT,
  namedRun,
  print,
  printJson,
  readWith,
  RUN_ARGUMENT,
  type Subcommand,
  WHERE_OPTION,
} from './context.js';
import { OUTPUT_OPTION, outputsOf, reportJson, writeReports } from './report-files.js';

interface Options {
  json?: true;
  sort?: string;
  top?: number;
  where?: Wanted;
}

export const reportCommand: Subcommand = {
  define: () =>
    new Command('report')
      .description('Show what was used or which was best, or write a report')
      .argument(...RUN_ARGUMENT)
      .option(...OUTPUT_OPTION)
      .option('--sort <metric>', 'List the commands by this metric, lowest first; -METRIC is highest first')
      .option('--top <n>', 'List only the first so many', readWith('--top', count(1)))
      .option(...WHERE_OPTION)
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const { command, narrator, session } = context;
    const { json, sort, top, where: wanted } = command.opts<Options>();
    const snapshot = where(await observe(await namedRun(context), session), wanted);
    const best = (sort ?? top) ? ranked(snapshot, sort, top) : undefined;
    const [outputs, style] = [outputsOf(command), styleOf(process.stdout)];
    writeReports(outputs, narrator, snapshot, best);
    if (json) printJson(reportJson(snapshot, best));
    else if (outputs.length === 0) {
      print(best ? formatRanking(style, snapshot, best) : formatReport(style, snapshot, usageOf(snapshot)));
    }
    return EXIT.done;
  },
};
