import { Command } from 'commander';
import { plural } from '../common/words.js';
import { cancel } from '../control/cancel.js';
import { statusJson } from '../output/json.js';
import { formatHeadline } from '../output/status.js';
import { EXIT, namedRun, printJson, RUN_ARGUMENT, type Subcommand } from './context.js';

export const cancelCommand: Subcommand = {
  define: () =>
    new Command('cancel')
      .description("End all of a run's jobs")
      .argument(...RUN_ARGUMENT)
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const { narrator, session, command } = context;
    narrator.quiet = true;
    const { jobs, snapshot } = await cancel(await namedRun(context), session);
    narrator.say(
      `${jobs > 0 ? `Cancelled ${plural(jobs, 'job')}.` : 'No job was queued or running.'}\n${formatHeadline(narrator.style, snapshot)}`,
    );
    if (command.opts<{ json?: true }>().json) printJson(statusJson(snapshot));
    return EXIT.done;
  },
};
