import { Command } from 'commander';
import { hasEnded } from '../control/observe/snapshot.js';
import { watch } from '../control/watch.js';
import { seconds } from '../settings/kinds.js';
import {
  EXIT,
  namedRun,
  readWith,
  reportEnding,
  RUN_ARGUMENT,
  type Subcommand,
  warnOfStalls,
} from './context.js';
import { OUTPUT_OPTION } from './report-files.js';

export const waitCommand: Subcommand = {
  define: () =>
    new Command('wait')
      .description('Wait for a run to end; exit 1 unless it succeeded')
      .argument(...RUN_ARGUMENT)
      .option(
        '--timeout <seconds>',
        'Give up after this long (90, 10m, 2h), with exit 124; the run goes on',
        readWith('--timeout', seconds),
      )
      .option(...OUTPUT_OPTION)
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const { timeout, json = false } = context.command.opts<{ timeout?: number; json?: boolean }>();
    context.narrator.quiet = json;
    const snapshot = await watch(await namedRun(context), context.session, {
      timeoutSeconds: timeout,
      onSnapshot: warnOfStalls(context),
    });
    const status = reportEnding(context, snapshot, json);
    if (hasEnded(snapshot)) return status;
    context.narrator.say('The timeout has passed. The run goes on.');
    return EXIT.timeout;
  },
};
