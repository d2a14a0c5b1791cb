import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, extname } from 'node:path';
import type { Command } from 'commander';
import { byId } from '../common/collections.js';
import { describeFileError, InputError } from '../common/errors.js';
import { filesOfCommands, infileTextOf, logTailOf, provenanceOfRun } from '../control/inspect.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { commandJson, statusJson } from '../output/json.js';
import type { Narrator } from '../output/progress.js';
import { provenanceJson } from '../output/provenance.js';
import { toHtml } from '../output/report/html.js';
import { toJunit } from '../output/report/junit.js';
import { type Row, rowsOf } from '../output/report/metrics.js';
import { toTsv } from '../output/report/tsv.js';
import { usageOf } from '../output/report/usage.js';
import type { CommandStatus } from '../record/rules/states.js';

// `--output`, for `report` and for whoever waits.

const OUTPUT_LINES = 20;

export function reportJson(snapshot: Snapshot, shown = snapshot.statuses) {
  const { run } = snapshot;
  const [status, filesOf] = [statusJson(snapshot, shown), filesOfCommands(run)];
  return {
    ...status,
    commands: status.commands.map((command, index) => ({ ...command, ...filesOf(byId(shown, index + 1)) })),
    stages: usageOf(snapshot),
    infile: run.manifest.infile,
    provenance: provenanceOfRun(run).map((each) => provenanceJson(each, run.paths)),
  };
}

/** The runs without their commands, and then the commands of them all, each with its `run`. */
export function severalRunsJson(snapshots: Snapshot[], rows: Row[]) {
  const filesOf = new Map(snapshots.map((snapshot) => [snapshot, filesOfCommands(snapshot.run)]));
  return {
    runs: snapshots.map((snapshot) => ({ ...reportJson(snapshot, []), commands: undefined })),
    commands: rows.map(({ snapshot, status }) => ({
      run: snapshot.run.paths.dir,
      ...commandJson(snapshot, status),
      ...filesOf.get(snapshot)?.(status),
    })),
  };
}

/** `shown` are the rows of a table, if not all. */
const FORMATS: Record<string, (snapshot: Snapshot, shown?: CommandStatus[]) => string> = {
  '.html': (snapshot) => {
    const { run } = snapshot;
    const provenance = provenanceOfRun(run);
    return toHtml(snapshot, {
      logTail: logTailOf(run, OUTPUT_LINES),
      filesOf: filesOfCommands(run),
      provenance,
      infileText: infileTextOf(run, provenance.at(-1)),
    });
  },
  '.tsv': (snapshot, shown) => toTsv(rowsOf(snapshot, shown)),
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
    writeReport(path, FORMATS[extname(path).toLowerCase()]?.(snapshot, shown) ?? '', narrator);
  }
}

export function writeReportsOfSeveral(
  paths: string[],
  narrator: Narrator,
  snapshots: Snapshot[],
  rows: Row[],
): void {
  const other = paths.find((path) => !/\.(tsv|json)$/i.test(path));
  if (other) {
    throw new InputError({
      place: { source: '--output' },
      message: `${other} can only be a report of one run`,
      mend: 'For several runs, write a .tsv or a .json.',
    });
  }
  for (const path of paths) {
    const content = /tsv$/i.test(path)
      ? toTsv(rows, true)
      : `${JSON.stringify(severalRunsJson(snapshots, rows))}\n`;
    writeReport(path, content, narrator);
  }
}

function writeReport(path: string, content: string, narrator: Narrator): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  } catch (error) {
    throw new InputError({ message: `cannot write ${path}: ${describeFileError(error)}` });
  }
  narrator.say(`Wrote ${path}`);
}
