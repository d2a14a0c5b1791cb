import { resolve } from 'node:path';
import { Command } from 'commander';
import { messageOf } from '../common/errors.js';
import { plural } from '../common/words.js';
import { locateRun, provenanceOfRun, runsIn } from '../control/inspect.js';
import { observe } from '../control/observe/snapshot.js';
import { isUnusedDryRun } from '../control/observe/submitted-runs.js';
import { type Wanted, whereInAnyRun } from '../control/observe/where.js';
import { formatRuns, runSummary, type RunSummary } from '../output/runs.js';
import { styleOf } from '../output/style.js';
import {
  directoryNamed,
  EXIT,
  OUTDIR_ARGUMENT,
  print,
  printJson,
  type Subcommand,
  usualOutdir,
  WHERE_OPTION,
} from './context.js';

export const runsCommand: Subcommand = {
  define: () =>
    new Command('runs')
      .description("List an outdir's runs")
      .argument(...OUTDIR_ARGUMENT)
      .option(
        WHERE_OPTION[0],
        'Only the runs that have such a variable, or such a value from each (repeatable)',
        WHERE_OPTION[2],
      )
      .option('--all', 'List dry runs too')
      .option('--json', 'Print one JSON document'),

  async run({ command, session, narrator }) {
    const { json, all, where: wanted } = command.opts<{ json?: true; all?: true; where?: Wanted }>();
    const choose = whereInAnyRun(wanted);
    const runs: RunSummary[] = [];
    for (const dir of runsIn(await directoryNamed(command.args[0]))) {
      try {
        const snapshot = await observe(locateRun(dir), session);
        const isDry = isUnusedDryRun(snapshot);
        if (choose(snapshot).length > 0) {
          runs.push(runSummary(snapshot, provenanceOfRun(snapshot.run).at(-1), isDry));
        }
      } catch (error) {
        // One unreadable run must not hide the others.
        session.warn({ message: messageOf(error) });
      }
    }
    const shown = runs.filter(({ dry_run }) => all ?? !dry_run);
    if (json) printJson({ runs });
    else if (shown.length > 0) {
      print(formatRuns(styleOf(process.stdout), shown, resolve(await usualOutdir())));
    } else if (wanted) narrator.say('No run has such values.');
    if (!json && shown.length < runs.length) {
      narrator.say(
        `To list ${plural(runs.length - shown.length, 'dry run')} too, add --all. slurmrunner clean removes those.`,
      );
    }
    return EXIT.done;
  },
};
