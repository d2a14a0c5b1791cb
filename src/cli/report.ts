import { writeFileSync } from 'node:fs';
import { extname } from 'node:path';
import { Command } from 'commander';
import { describeFileError, InputError } from '../common/errors.js';
import { failuresOf } from '../control/inspect.js';
import { observe, type Snapshot } from '../control/observe/snapshot.js';
import { statusJson } from '../output/json.js';
import { toHtml } from '../output/report/html.js';
import { toJunit } from '../output/report/junit.js';
import { formatReport } from '../output/report/text.js';
import { toTsv } from '../output/report/tsv.js';
import { usageOf } from '../output/report/usage.js';
import { styleOf } from '../output/style.js';
import { EXIT, namedRun, print, printJson, RUN_ARGUMENT, type Subcommand } from './context.js';

const failuresIn = ({ run, statuses }: Snapshot) => failuresOf(run, statuses, 1000, 20);
const toData = (snapshot: Snapshot) => ({ ...statusJson(snapshot), stages: usageOf(snapshot) });

const FORMATS: Record<string, (snapshot: Snapshot) => string> = {
  '.html': (snapshot) => toHtml(snapshot, usageOf(snapshot), failuresIn(snapshot)),
  '.tsv': toTsv,
  '.xml': (snapshot) => toJunit(snapshot, failuresIn(snapshot)),
  '.json': (snapshot) => `${JSON.stringify(toData(snapshot))}\n`,
};

function addOutput(path: string, earlier: string[] = []): string[] {
  if (extname(path).toLowerCase() in FORMATS) return [...earlier, path];
  throw new InputError({
    place: { source: '--output' },
    message: `the name ${path} does not say which format to write`,
    mend: `End it with one of ${Object.keys(FORMATS).join(', ')}`,
  });
}

export const reportCommand: Subcommand = {
  define: () =>
    new Command('report')
      .description('Compare what was used with what was asked for')
      .argument(...RUN_ARGUMENT)
      .option(
        '--output <file>',
        'Write a page (.html), a table (.tsv), JUnit (.xml) or .json; repeatable',
        addOutput,
      )
      .option('--json', 'Print one JSON document'),

  async run(context) {
    const { output = [], json } = context.command.opts<{ output?: string[]; json?: true }>();
    const snapshot = await observe(await namedRun(context), context.session);
    for (const path of output) {
      const content = FORMATS[extname(path).toLowerCase()]?.(snapshot) ?? '';
      try {
        writeFileSync(path, content);
      } catch (error) {
        throw new InputError({ message: `cannot write ${path}: ${describeFileError(error)}` });
      }
      context.narrator.say(`Wrote ${path}`);
    }
    if (json) printJson(toData(snapshot));
    else if (output.length === 0) print(formatReport(styleOf(process.stdout), snapshot, usageOf(snapshot)));
    return EXIT.done;
  },
};
