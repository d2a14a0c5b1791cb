import { Command } from 'commander';
import { byId } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { observe, type Snapshot } from '../control/observe/snapshot.js';
import { isUnusedDryRun } from '../control/observe/submitted-runs.js';
import { type Wanted, where, whereInAnyRun } from '../control/observe/where.js';
import { formatRanking, ranked, rowsOf } from '../output/report/metrics.js';
import { formatSeveralRuns } from '../output/report/several-runs.js';
import { formatReport } from '../output/report/text.js';
import { usageOf } from '../output/report/usage.js';
import { styleOf } from '../output/style.js';
import { count } from '../settings/kinds.js';
import {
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

function reportOne(whole: Snapshot, { command, narrator }: Context): void {
  const { json, sort, top, where: wanted } = command.opts<Options>();
  const snapshot = where(whole, wanted);
  const best = (sort ?? top) ? ranked(rowsOf(snapshot), sort, top).map(({ status }) => status) : undefined;
  const [outputs, style] = [outputsOf(command), styleOf(process.stdout)];
  writeReports(outputs, narrator, snapshot, best);
  if (json) printJson(reportJson(snapshot, best));
  else if (outputs.length === 0) {
    print(best ? formatRanking(style, snapshot, best) : formatReport(style, snapshot, usageOf(snapshot)));
  }
}

function reportSeveral(snapshots: Snapshot[], { command, narrator }: Context): void {
  const { json, sort, top, where: wanted } = command.opts<Options>();
  const real = snapshots.filter((snapshot) => !isUnusedDryRun(snapshot));
  const choose = whereInAnyRun(wanted);
  const all = (real.length > 0 ? real : snapshots).flatMap((snapshot) => rowsOf(snapshot, choose(snapshot)));
  if (all.length === 0) {
    throw new InputError({
      place: { source: '--where' },
      message: 'no command of these runs has such values',
    });
  }
  const rows = (sort ?? top) ? ranked(all, sort, top) : all;
  const outputs = outputsOf(command);
  writeReportsOfSeveral(outputs, narrator, snapshots, rows);
  if (json) printJson(severalRunsJson(snapshots, rows));
  else if (outputs.length === 0) print(formatSeveralRuns(styleOf(process.stdout), rows));
}
