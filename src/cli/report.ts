import { Command } from 'commander';
import { byId, unique } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { observe, type Snapshot } from '../control/observe/snapshot.js';
import { isUnusedDryRun } from '../control/observe/submitted-runs.js';
import { type Wanted, where, whereInAnyRun } from '../control/observe/where.js';
import { shortMeanTable } from '../output/report/mean-table.js';
import { type Mean, meansOver } from '../output/report/means.js';
import { comparisonWarnings, formatRanking, ranked, type Row, rowsOf } from '../output/report/metrics.js';
import { formatSeveralRuns } from '../output/report/several-runs.js';
import { formatReport } from '../output/report/text.js';
import { usageOf } from '../output/report/usage.js';
import { styleOf, table } from '../output/style.js';
import { count } from '../settings/kinds.js';
import {
  addNames,
  type Context,
  EXIT,
  namedRun,
  print,
  printJson,
  readWith,
  RUN_ARGUMENT,
  type Subcommand,
  WHERE_OPTION,
} from './context.js';
import {
  OUTPUT_OPTION,
  outputsOf,
  reportJson,
  severalRunsJson,
  writeReports,
  writeReportsOfSeveral,
} from './report-files.js';

interface Options {
  json?: true;
  sort?: string;
  top?: number;
  mean_over?: string[];
  where?: Wanted;
}

export const reportCommand: Subcommand = {
  define: () =>
    new Command('report')
      .description('Show what was used or which was best, or write a report')
      .argument('[runs...]', `${RUN_ARGUMENT[1]}; several give one table`)
      .option(...OUTPUT_OPTION)
      .option('--sort <metric>', 'List the commands by this metric, lowest first; -METRIC is highest first')
      .option('--top <n>', 'List only the first so many', readWith('--top', count(1)))
      .option(
        '--mean_over <NAME>',
        'Give the mean of each metric over this variable, such as seed (repeatable)',
        addNames,
      )
      .option(...WHERE_OPTION)
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const { command, session } = context;
    const snapshots = new Map<string, Snapshot>();
    // `report logs/*` also names `latest`, and the links to that run's scripts.
    const names =
      command.args.length > 1
        ? command.args.filter((name) => !/\/\d{3}_[^/]*\.(sh|in)$/.test(name))
        : command.args;
    for (const name of names.length > 0 ? names : [command.args[0]]) {
      const run = await namedRun(context, name);
      if (!snapshots.has(run.paths.dir)) snapshots.set(run.paths.dir, await observe(run, session));
    }
    const all = [...snapshots.values()];
    if (command.args.length > 1) reportSeveral(all, context);
    else reportOne(byId(all, 1), context);
    return EXIT.done;
  },
};

function reportOne(whole: Snapshot, context: Context): void {
  const { command, narrator } = context;
  const { json, where: wanted } = command.opts<Options>();
  const snapshot = where(whole, wanted);
  const { best, means } = compare(rowsOf(snapshot), context);
  const view = { shown: best?.map(({ status }) => status), means };
  const [outputs, style] = [outputsOf(command), styleOf(process.stdout)];
  writeReports(outputs, narrator, snapshot, view);
  if (json) printJson(reportJson(snapshot, view));
  else if (outputs.length > 0) return;
  else if (means) print(table(style, shortMeanTable(means)));
  else {
    print(
      view.shown
        ? formatRanking(style, snapshot, view.shown)
        : formatReport(style, snapshot, usageOf(snapshot)),
    );
  }
}

function reportSeveral(snapshots: Snapshot[], context: Context): void {
  const { command, narrator } = context;
  const { json, where: wanted } = command.opts<Options>();
  const real = snapshots.filter((snapshot) => !isUnusedDryRun(snapshot));
  const choose = whereInAnyRun(wanted);
  const all = (real.length > 0 ? real : snapshots).flatMap((snapshot) => rowsOf(snapshot, choose(snapshot)));
  if (all.length === 0) {
    throw new InputError({
      place: { source: '--where' },
      message: 'no command of these runs has such values',
    });
  }
  const { best: rows = all, means } = compare(all, context);
  const [outputs, style] = [outputsOf(command), styleOf(process.stdout)];
  writeReportsOfSeveral(outputs, narrator, snapshots, rows, means);
  if (json) printJson(severalRunsJson(snapshots, rows, means));
  else if (outputs.length === 0) {
    print(means ? table(style, shortMeanTable(means)) : formatSeveralRuns(style, rows));
  }
}

/** With `--mean_over`, the order and the limit apply to the means. It also warns of what makes a comparison unfair. */
function compare(rows: Row[], { command, session }: Context): { best?: Row[]; means?: Mean[] } {
  const { sort, top, mean_over: names } = command.opts<Options>();
  const compared = names
    ? { means: meansOver(names, rows, sort, top) }
    : { best: (sort ?? top) ? ranked(rows, sort, top) : undefined };
  for (const message of comparisonWarnings(unique(rows.map(({ snapshot }) => snapshot)))) {
    session.warn({ message });
  }
  return compared;
}
