import { existsSync } from 'node:fs';
import { Command } from 'commander';
import { InputError } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { plural } from '../common/words.js';
import { cancel } from '../control/cancel.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { Wanted } from '../control/observe/where.js';
import { type StopChoice, stopCommands } from '../control/stop.js';
import { statusJson } from '../output/json.js';
import { formatHeadline } from '../output/status.js';
import { formatStopping } from '../output/stops.js';
import {
  type Context,
  EXIT,
  ID_OPTION,
  namedRun,
  printJson,
  RUN_ARGUMENT,
  type Subcommand,
  WHERE_OPTION,
} from './context.js';

interface Options {
  json?: true;
  where?: Wanted;
  id?: number[];
}

export const cancelCommand: Subcommand = {
  define: () =>
    new Command('cancel')
      .description("End all of a run's jobs, or stop some commands and let the others go on")
      .argument(...RUN_ARGUMENT)
      .option(...WHERE_OPTION)
      .option(...ID_OPTION)
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const { json, where, id: ids } = context.command.opts<Options>();
    const [name = ''] = context.command.args;
    if (/^\w+=/.test(name) && !existsSync(name)) {
      throw new InputError({
        message: `${name} is no run`,
        mend: `To stop the commands that have that value: slurmrunner cancel --where ${shellQuote(name)}`,
      });
    }
    context.narrator.quiet = true;
    const snapshot = await ((where ?? ids) ? stopSome({ where, ids }, context) : cancelAll(context));
    if (json) printJson(statusJson(snapshot));
    return EXIT.done;
  },
};

async function cancelAll(context: Context): Promise<Snapshot> {
  const { narrator, session } = context;
  const { jobs, snapshot } = await cancel(await namedRun(context), session);
  narrator.say(jobs > 0 ? `Cancelled ${plural(jobs, 'job')}.` : 'No job was queued or running.');
  narrator.say(formatHeadline(narrator.style, snapshot));
  return snapshot;
}

/** Called from a command or from `on_end`, it is about their own run. */
async function stopSome(choice: StopChoice, context: Context): Promise<Snapshot> {
  const { narrator, session, command } = context;
  const run = await namedRun(context, command.args[0] ?? process.env.SLURMRUNNER_RUN);
  const { stopped, succeeded, snapshot } = await stopCommands(run, choice, session);
  narrator.say(formatStopping(snapshot, stopped, succeeded));
  narrator.say(formatHeadline(narrator.style, snapshot));
  return snapshot;
}
