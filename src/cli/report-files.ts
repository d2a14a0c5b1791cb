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
import { meanTable } from '../output/report/mean-table.js';
import type { Mean } from '../output/report/means.js';
import { type Row, rowsOf } from '../output/report/metrics.js';
import { commandTable, type Table, toCsv, toTsv } from '../output/report/tables.js';
import { usageOf } from '../output/report/usage.js';
import type { CommandStatus } from '../record/rules/states.js';

// `--output`, for `report` and for whoever waits.

const OUTPUT_LINES = 20;

/** What `--sort`, `--top` and `--mean_over` have made of a run. */
export interface View {
  /** The rows of a table, if not all. */
  shown?: CommandStatus[];
  means?: Mean[];
}

export function reportJson(snapshot: Snapshot, { shown = snapshot.statuses, means }: View = {}) {
  const { run } = snapshot;
  const [status, filesOf] = [statusJson(snapshot, shown), filesOfCommands(run)];
  return {
    ...status,
    commands: status.commands.map((command, index) => ({ ...command, ...filesOf(byId(shown, index + 1)) })),
    means,
    stages: usageOf(snapshot),
    infile: run.manifest.infile,
    provenance: provenanceOfRun(run).map((each) => provenanceJson(each, run.paths)),
  };
}

/** The runs without their commands, and then the commands of them all, each with its `run`. */
export function severalRunsJson(snapshots: Snapshot[], rows: Row[], means?: Mean[]) {
  const filesOf = new Map(snapshots.map((snapshot) => [snapshot, filesOfCommands(snapshot.run)]));
  return {
    runs: snapshots.map((snapshot) => ({ ...reportJson(snapshot, { shown: [] }), commands: undefined })),
    commands: rows.map(({ snapshot, status }) => ({
      run: snapshot.run.paths.dir,
      ...commandJson(snapshot, status),
      ...filesOf.get(snapshot)?.(status),
    })),
    means,
  };
}

function tableOf(rows: Row[], means: Mean[] | undefined, isOfSeveral = false): Table {
  return means ? meanTable(means) : commandTable(rows, isOfSeveral);
}

const FORMATS: Record<string, (snapshot: Snapshot, view: View) => string> = {
  '.html': (snapshot, { means }) => {
    const { run } = snapshot;
    const provenance = provenanceOfRun(run);
    return toHtml(
      snapshot,
      {
        logTail: logTailOf(run, OUTPUT_LINES),
        filesOf: filesOfCommands(run),
        provenance,
        infileText: infileTextOf(run, provenance.at(-1)),
      },
      means,
    );
  },
  '.tsv': (snapshot, { shown, means }) => toTsv(tableOf(rowsOf(snapshot, shown), means)),
  '.csv': (snapshot, { shown, means }) => toCsv(tableOf(rowsOf(snapshot, shown), means)),
  '.xml': (snapshot) => toJunit(snapshot, logTailOf(snapshot.run, OUTPUT_LINES)),
  '.json': (snapshot, view) => `${JSON.stringify(reportJson(snapshot, view))}\n`,
};

export const OUTPUT_OPTION = [
  '--output <file>',
  'Write a report: a page (.html), a table (.tsv, .csv), JUnit (.xml) or .json (repeatable)',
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

export function writeReports(paths: string[], narrator: Narrator, snapshot: Snapshot, view: View = {}): void {
  for (const path of paths) {
    writeReport(path, FORMATS[extname(path).toLowerCase()]?.(snapshot, view) ?? '', narrator);
  }
}

export function writeReportsOfSeveral(
  paths: string[],
  narrator: Narrator,
  snapshots: Snapshot[],
  rows: Row[],
  means?: Mean[],
): void {
  const other = paths.find((path) => !/\.(tsv|csv|json)$/i.test(path));
  if (other) {
    throw new InputError({
      place: { source: '--output' },
      message: `${other} can only be a report of one run`,
      mend: 'For several runs, write a .tsv, a .csv or a .json.',
    });
  }
  for (const path of paths) {
    const content = /json$/i.test(path)
      ? `${JSON.stringify(severalRunsJson(snapshots, rows, means))}\n`
      : (/tsv$/i.test(path) ? toTsv : toCsv)(tableOf(rows, means, true));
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
