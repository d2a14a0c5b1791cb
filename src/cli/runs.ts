import { basename, dirname, resolve } from 'node:path';
import { Command } from 'commander';
import { messageOf } from '../common/errors.js';
import { locateRun, runsIn } from '../control/inspect.js';
import { observe } from '../control/observe/snapshot.js';
import { formatCounts } from '../output/status.js';
import { clip, paintState, shortPath, styleOf, table } from '../output/style.js';
import { EXIT, namedDirectory, print, printJson, type Subcommand, usualOutdir } from './context.js';

export const runsCommand: Subcommand = {
  define: () =>
    new Command('runs')
      .description("List an outdir's runs")
      .argument('[outdir]', 'where the runs are (default: logs)')
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const runs = [];
    for (const dir of runsIn(await namedDirectory(context))) {
      try {
        const { run, state, counts, statuses } = await observe(locateRun(dir), context.session);
        runs.push({
          run: dir,
          created: run.manifest.created,
          infile: run.manifest.infile,
          state,
          commands: statuses.length,
          counts,
        });
      } catch (error) {
        // One unreadable run must not hide the others.
        context.session.warn({ message: messageOf(error) });
      }
    }
    const style = styleOf(process.stdout);
    // Each run is shown as the other commands take it.
    const outdir = resolve(await usualOutdir());
    const rows = runs.map(({ run, infile, state, counts }) => [
      dirname(run) === outdir ? basename(run) : shortPath(run),
      clip(basename(infile), 24),
      paintState(style, state),
      formatCounts(style, counts),
    ]);
    if (context.command.opts<{ json?: true }>().json) printJson({ runs });
    else print(table(style, [['Run', 'Infile', 'State', 'Commands'], ...rows]));
    return EXIT.done;
  },
};
