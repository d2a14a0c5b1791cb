import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../common/errors.js';
import { locateRunBeforeDry, logTailOf } from '../control/inspect.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { Session } from '../control/session.js';
import type { WatchOptions } from '../control/watch.js';
import { statusJson } from '../output/json.js';
import type { Narrator } from '../output/progress.js';
import { formatEnding, formatWaits } from '../output/status.js';
import { suggestion } from '../output/style.js';
import type { Run } from '../record/formats/run.js';
import { withConfigFiles } from '../settings/config.js';
import { count, type Kind } from '../settings/kinds.js';
import { badValue, emptyLayer, type Layer, resolveSettings } from '../settings/layers.js';
import type { Key } from '../settings/table.js';
import { outputsOf, writeReports } from './report-files.js';

export const EXIT = { done: 0, failed: 1, usage: 2, scheduler: 3, timeout: 124 } as const;

/** What a subcommand is given to work with. */
export interface Context {
  session: Session;
  narrator: Narrator;
  /** The settings on the command line. */
  flags: Layer;
  /** What the command's own name implies, as `pbsrunner` does a scheduler. */
  implied: Layer;
  command: Command;
  /** The command that was given after `--`, as shell. */
  oneLiner?: string;
}

export interface Subcommand {
  /** Its name, arguments and own options. */
  define(): Command;
  /** The settings that it takes as flags. */
  settings?: Key[] | 'all';
  /** The subcommand is younger than `slurmrunner FILE`, so an infile of its name is still run. */
  yieldsToInfile?: true;
  /** Gives the exit status. */
  run(context: Context): Promise<number> | number;
}

export const RUN_ARGUMENT = [
  '[run]',
  "a run's name or directory, or an outdir for its latest run (default: logs)",
] as const;

export const OUTDIR_ARGUMENT = ['[outdir]', 'where the runs are (default: logs)'] as const;

export const WHERE_OPTION = [
  '--where <NAME=value>',
  'Only the commands that have such values from each, as in A=x,y or A!=z (repeatable)',
  (raw: string, earlier: string[] = []): string[] => [...earlier, raw],
] as const;

export const ID_OPTION = [
  '--id <n>',
  'Only the command of this number (repeatable)',
  (raw: string, earlier: number[] = []): number[] => [
    ...earlier,
    ...raw.split(',').map(readWith('--id', count(1))),
  ],
] as const;

/** For an option that takes names with commas between them, and may be repeated. */
export function addNames(names: string, earlier?: string[] | true): string[] {
  return [...(Array.isArray(earlier) ? earlier : []), ...names.split(',')];
}

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Standard output holds one document at most. */
export let hasPrintedJson = false;

export function printJson(document: unknown): void {
  hasPrintedJson = true;
  print(JSON.stringify(document, null, process.stdout.isTTY ? 2 : 0));
}

export async function usualOutdir(): Promise<string> {
  return resolveSettings((await withConfigFiles(emptyLayer())).given).outdir;
}

/** The directory of that name, or the run of that name in the usual outdir, or with no name that outdir. */
export async function directoryNamed(name: string | undefined): Promise<string> {
  if (name !== undefined && existsSync(name)) return name;
  const inOutdir = join(await usualOutdir(), name ?? '');
  return name === undefined || existsSync(inOutdir) ? inOutdir : name;
}

export async function namedRun(context: Context, name = context.command.args[0]): Promise<Run> {
  const { run, hidden } = await locateRunBeforeDry(await directoryNamed(name), context.session);
  if (hidden) tellOfHiddenRun(context, hidden);
  return run;
}

export function tellOfHiddenRun({ narrator, command }: Context, hidden: string): void {
  narrator.say(`The latest run is a dry run. For the last real one: ${suggestion(command.name(), hidden)}`);
}

/** Reads an option's value as a setting's would be read. */
export function readWith<T>(flag: string, kind: Kind<T>): (raw: string) => T {
  return (raw) => {
    try {
      return kind.read(raw);
    } catch (error) {
      throw new InputError(badValue(error, flag.slice(2), raw, { source: flag }));
    }
  };
}

/** While waiting, says at once what would otherwise be waited for in vain. */
export function warnOfStalls({ narrator }: Context): WatchOptions['onSnapshot'] {
  let before = '';
  return (snapshot) => {
    // What lasts for a single look, such as a hold that comes before a cancel, is no stall.
    const stalls = snapshot.state === 'failed' ? '' : formatWaits(narrator.style, snapshot, true);
    if (stalls === before) narrator.sayOnce(stalls);
    before = stalls;
    if (snapshot.silence) {
      narrator.sayOnce(`The scheduler does not answer; still waiting. ${snapshot.silence}`);
    }
  };
}

export function reportEnding(
  { narrator, command }: Context,
  snapshot: Snapshot,
  json: boolean,
  more: object = {},
): number {
  narrator.stop();
  narrator.say(formatEnding(narrator.style, snapshot, logTailOf(snapshot.run, 5)));
  writeReports(outputsOf(command), narrator, snapshot);
  if (json) printJson({ ...statusJson(snapshot), ...more });
  return snapshot.state === 'succeeded' ? EXIT.done : EXIT.failed;
}
