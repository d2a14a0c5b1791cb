import { Command } from 'commander';
import { isUnfinished } from '../common/events.js';
import { logTailOf } from '../control/inspect.js';
import { observe, type Snapshot } from '../control/observe/snapshot.js';
import { type Wanted, where } from '../control/observe/where.js';
import { watch } from '../control/watch.js';
import { formatFailure } from '../output/failures/text.js';
import { statusJson } from '../output/json.js';
import { hasMetrics } from '../output/report/metrics.js';
import { formatStatus } from '../output/status.js';
import { styleOf } from '../output/style.js';
import { EXIT, namedRun, print, printJson, RUN_ARGUMENT, type Subcommand, WHERE_OPTION } from './context.js';

/** Writes over the last frame: clearing the screen each time would fill the scrollback with frames. */
function frame(text: string, isFirst: boolean): string {
  return `${isFirst ? '\x1b[2J' : ''}\x1b[H${text.replace(/$/gm, '\x1b[K')}\x1b[J`;
}

const withoutTimes = (text: string) => text.replace(/\d+\w so far.*/, '');

/** Metrics that are on show must be at most 10 s old, of which the log's flush takes a part. */
function slowestMs(snapshot: Snapshot): number | undefined {
  return snapshot.statuses.some((status) => isUnfinished(status) && hasMetrics(snapshot, status))
    ? 6000
    : undefined;
}

export const statusCommand: Subcommand = {
  define: () =>
    new Command('status')
      .description('Show how far a run is, and what failed')
      .argument(...RUN_ARGUMENT)
      .option('--failed', 'Show every failure, and nothing else')
      .option(...WHERE_OPTION)
      .option('--watch', 'Keep showing it until the run ends, with the latest metrics')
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
      const logTail = logTailOf(snapshot.run, 3);
      const listAll = () =>
        snapshot.statuses.flatMap((status) =>
          status.state === 'failed' ? formatFailure(style, snapshot.run, status, logTail) : [],
        );
      const text = failed
        ? listAll().join('\n\n') || 'No command has failed.'
        : formatStatus(style, snapshot, logTail);
      // In a log, the passing of time alone is no news.
      const isNews = style.live ? text !== shown : withoutTimes(text) !== withoutTimes(shown);
      if (isNews) print(watching && style.live ? frame(text, !shown) : (shown && '\n') + text);
      shown = text;
    };

    const snapshot = await (watching
      ? watch(run, context.session, { passive: true, ...(!json && { onSnapshot: show, slowestMs }) })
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
