import { dirname, relative, resolve } from 'node:path';
import { Chalk, type ChalkInstance } from 'chalk';
import { largest } from '../common/collections.js';
import type { CommandState, RunState } from '../common/events.js';
import { loadStringWidth } from '../common/libraries.js';
import { shellQuote } from '../common/shell.js';
import { canReadInfileAgain, ONE_LINER, REPEAT_ONE_LINER } from '../common/text-file.js';
import { withoutColours } from '../common/words.js';
import type { Run } from '../record/formats/run.js';

/** How to write to one stream. */
export interface Style {
  paint: ChalkInstance;
  /** A person is watching: colours, bars and a moving progress line are welcome. */
  live: boolean;
  columns: number;
}

export function styleOf(stream: NodeJS.WriteStream): Style {
  const { CI, NO_COLOR, TERM } = process.env;
  const columns = (stream.isTTY && stream.columns) || Infinity;
  // `docker run -t` and `ssh -tt` can make a terminal of no width, on which ora would redraw for ever.
  const live = columns < Infinity && !NO_COLOR && TERM !== 'dumb' && (!CI || CI === 'false');
  return { paint: new Chalk({ level: live ? 1 : 0 }), live, columns };
}

/** For text that goes into a file or a mail. */
export const PLAIN: Style = { paint: new Chalk({ level: 0 }), live: false, columns: Infinity };

const COLOURS = {
  planned: 'cyan',
  pending: 'dim',
  running: 'cyan',
  succeeded: 'green',
  skipped: 'green',
  failed: 'red',
  blocked: 'yellow',
  cancelled: 'yellow',
  stopped: 'yellow',
  left_out: 'dim',
} as const;

export function paintState(
  { paint }: Style,
  state: CommandState | RunState,
  text = state.replace('_', ' '),
): string {
  return paint[COLOURS[state]](text);
}

/** Users' text, with nothing left in it that a terminal would obey. */
export function printable(text: string): string {
  return withoutColours(text).replace(/[^\P{Cc}\t\n]/gu, '?');
}

/** One line of at most `width` characters. */
export function clip(text: string, width: number): string {
  const limit = Math.max(20, Math.min(width, 300));
  const line = printable(text.slice(0, 4 * limit))
    .replace(/\s*\\?\n\s*/g, ' ')
    .replaceAll('\t', ' ');
  return line.length > limit ? `${line.slice(0, limit - 3)}...` : line;
}

/** The columns that the text takes on a terminal. */
function stringWidth(text: string): number {
  return /[^ -~]/.test(text) ? loadStringWidth()(text) : text.length;
}

export function fits({ columns }: Style, text: string): boolean {
  return text.split('\n').every((line) => stringWidth(line) <= columns);
}

/** Relative to the current directory when it lies below it. */
export function shortPath(path: string): string {
  const short = relative(process.cwd(), path) || '.';
  return short.startsWith('..') ? path : short;
}

export function suggestion(subcommand: string, dir: string): string {
  return `slurmrunner ${subcommand} ${shellQuote(shortPath(dir))}`;
}

function infileOf({ manifest }: Run): string {
  return shellQuote(shortPath(resolve(manifest.cwd, manifest.infile)).replace(/^-/, './-'));
}

/** With `--infile`, so that it takes whatever the user has mended meanwhile. */
export function resumeSuggestion(run: Run): string {
  return `${suggestion('resume', run.paths.dir)}${canReadInfileAgain(run.manifest) ? ` --infile ${infileOf(run)}` : ''}`;
}

export function updateSuggestion(run: Run, flags = ''): string {
  if (run.manifest.infile === ONE_LINER) return REPEAT_ONE_LINER;
  const outdir = shortPath(dirname(run.paths.dir));
  return `slurmrunner update ${infileOf(run)}${outdir === 'logs' ? '' : ` --outdir ${shellQuote(outdir)}`}${flags}`;
}

/** The first row is the heading. Columns of numbers are set flush right. */
export function table({ paint }: Style, rows: (string | number)[][]): string {
  const [heading = []] = rows;
  const widths = heading.map((_, column) => largest(rows, (row) => stringWidth(String(row[column] ?? ''))));
  const numeric = heading.map(
    (_, column) =>
      rows
        .slice(1)
        .every(
          (row) => typeof row[column] === 'number' || /^([?-]?|-?(nan|inf))$/i.test(row[column] ?? ''),
        ) && rows.some((row) => typeof row[column] === 'number'),
  );
  const lines = rows.map((row) =>
    row
      .map((cell, column) => {
        const padding = ' '.repeat((widths[column] ?? 0) - stringWidth(String(cell)));
        return numeric[column] ? `${padding}${cell}` : `${cell}${padding}`;
      })
      .join('  ')
      .trimEnd(),
  );
  return lines.map((line, index) => (index === 0 ? paint.bold(line) : line)).join('\n');
}
