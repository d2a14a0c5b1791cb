import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, extname } from 'node:path';
import type { Command } from 'commander';
import { describeFileError, InputError } from '../common/errors.js';
import { logTailOf } from '../control/inspect.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { statusJson } from '../output/json.js';
import type { Narrator } from '../output/progress.js';
import { toHtml } from '../output/report/html.js';
import { toJunit } from '../output/report/junit.js';
import { toTsv } from '../output/report/tsv.js';
import { usageOf } from '../output/report/usage.js';
import type { CommandStatus } from '../record/rules/states.js';

// `--output`, for `report` and for whoever waits.

const OUTPUT_LINES = 20;

export const reportJson = (snapshot: Snapshot, shown?: CommandStatus[]) => ({
  ...statusJson(snapshot, shown),
  stages: usageOf(snapshot),
});

/** `shown` are the rows of a table, if not all. */
const FORMATS: Record<string, (snapshot: Snapshot, shown?: CommandStatus[]) => string> = {
  '.html': (snapshot) => toHtml(snapshot, logTailOf(snapshot.run, OUTPUT_LINES)),
  '.tsv': (snapshot, statuses = snapshot.statuses) => toTsv({ ...snapshot, statuses }),
  '.xml': (snapshot) => toJunit(snapshot, logTailOf(snapshot.run, OUTPUT_LINES)),
  '.json': (snapshot, shown) => `${JSON.stringify(reportJson(snapshot, shown))}\n`,
};

export const OUTPUT_OPTION = [
  '--output <file>',
  'Write a report: a page (.html), a table (.tsv), JUnit (.xml) or .json (repeatable)',
  (path: string, earlier: string[] = []): string[] => {
    if (extname(path).toLowerCase() in FORMATS) return [...earlier, path];
    throw new InputError({
      place: { source: '--output' },
      message: `the name ${path} does not say which format to write`,
      mend: `End it with one of ${Object.keys(FORMATS).join(', ')}`,
    });
  },
] as const;

export function outputsOf(command: Command): string[] {
  return command.opts<{ output?: string[] }>().output ?? [];
}

export function writeReports(
  paths: string[],
  narrator: Narrator,
  snapshot: Snapshot,
  shown?: CommandStatus[],
): void {
  for (const path of paths) {
    const content = FORMATS[extname(path).toLowerCase()]?.(snapshot, shown) ?? '';
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
    } catch (error) {
      throw new InputError({ message: `cannot write ${path}: ${describeFileError(error)}` });
    }
    narrator.say(`Wrote ${path}`);
  }
}
