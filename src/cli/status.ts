import { Command } from 'commander';
import { failuresOf } from '../control/inspect.js';
import { observe, type Snapshot } from '../control/observe/snapshot.js';
import { type Wanted, where } from '../control/observe/where.js';
import { watch } from '../control/watch.js';
import { statusJson } from '../output/json.js';
import { formatFailures, formatStatus } from '../output/status.js';
import { styleOf } from '../output/style.js';
import { EXIT, namedRun, print, printJson, RUN_ARGUMENT, type Subcommand, WHERE_OPTION } from './context.js';

/** Writes over the last frame: clearing the screen each time would fill the scrollback with frames. */
function frame(text: string, isFirst: boolean): string {
  return `${isFirst ? '\x1b[2J' : ''}\x1b[H${text.replace(/$/gm, '\x1b[K')}\x1b[J`;
}

export const statusCommand: Subcommand = {
  define: () =>
    new Command('status')
      .description('Show how far a run is, and what failed')
      .argument(...RUN_ARGUMENT)
      .option('--failed', 'Show every failure, and nothing else')
      .option(...WHERE_OPTION)
      .option('--watch', 'Keep showing it until the run ends')
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const {
      failed,
      json,
      watch: watching,
      where: wanted,
    } = context.command.opts<{ failed?: true; json?: true; watch?: true; where?: Wanted }>();
    const run = await namedRun(context);
    const style = styleOf(process.stdout);
    let shown = '';
    const show = (whole: Snapshot) => {
      const snapshot = where(whole, wanted);
      const failures = failuresOf(snapshot.run, snapshot.statuses, failed ? Infinity : 10, 3);
      const text = failed
        ? formatFailures(style, snapshot, failures) || 'No command has failed.'
        : formatStatus(style, snapshot, failures);
      if (text !== shown) print(watching && style.live ? frame(text, !shown) : (shown && '\n') + text);
      shown = text;
    };

    const snapshot = await (watching
      ? watch(run, context.session, { passive: true, onSnapshot: json ? undefined : show })
      : observe(run, context.session));
    if (json) {
      const chosen = where(snapshot, wanted);
      printJson(
        statusJson(
          chosen,
          chosen.statuses.filter(({ state }) => !failed || state === 'failed'),
        ),
      );
    } else show(snapshot);
    return EXIT.done;
  },
};
