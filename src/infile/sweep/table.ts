// A sample sheet, however a person or a spreadsheet has saved it.
import { groupBy, largest } from '../../common/collections.js';
import { InputError, messageOf, type Problem } from '../../common/errors.js';
import { loadCsv } from '../../common/libraries.js';
import { plural } from '../../common/words.js';
import { vetName } from './names.js';

const DELIMITERS = ['\t', ';', ','];
/** Enough to tell the delimiter and the header by. */
const ROWS_LOOKED_AT = 200;
const NAME = /^[A-Za-z_]\w*$/;

export interface Table {
  names: string[];
  rows: string[][];
  /** The line of the file on which each row ends. */
  lines?: number[];
}

interface Row {
  /** Without the empty ones at its end. */
  cells: string[];
  length: number;
  line: number;
}

export function parseTable(content: string, source: string, warnings: Problem[]): Table {
  // Excel names the delimiter on a line of its own.
  const [named = '', delimiter] = /^"?sep=(.)"?[ \t]*(?=\n)/.exec(content) ?? [];
  const text = content.slice(named.length);
  const all = readRows(text, delimiter ?? likeliestDelimiter(text), source);
  const start = headerAmong(all);
  const header = all[start];
  if (!header) return { names: [], rows: [] };

  const at = (line: number, message: string, mend: string) =>
    new InputError({ place: { source, line }, message, mend });
  const rows = all.slice(start + 1).filter((row) => !isComment(row));
  const width = header.cells.length;
  for (const { cells, length, line } of rows) {
    if (length >= width && cells.length <= width) continue;
    const count = length < width ? length : cells.length;
    throw at(
      line,
      `this row has ${plural(count, 'cell')}, and the header on line ${header.line} has ${width}`,
      `Give each row a cell for every column, and put quotes round one that holds the separator.`,
    );
  }

  const columns = header.cells.flatMap((title, index) => {
    const name = nameOf(title);
    if (name) return { name, index };
    // pandas and R write the numbers of the rows under an empty title.
    if ((index === 0 && title === '') || rows.every(({ cells }) => !cells[index])) return [];
    throw at(
      header.line,
      `column ${index + 1} has no name that a variable could have`,
      'Give it a title of letters and digits.',
    );
  });
  const names = columns.map(({ name }) => name);
  for (const [index, name] of names.entries()) {
    if (names.indexOf(name) < index) {
      throw at(header.line, `two columns are called ${name}`, 'Rename one of them.');
    }
    vetName(name, { source, line: header.line });
  }
  const marked = rows.filter(({ cells }) => cells[0]?.startsWith('#'));
  if (marked[0] && marked.length < rows.length) {
    warnings.push({
      place: { source, line: marked[0].line },
      message: 'this row starts with #, but it has its cells, so its commands run',
      mend: 'To leave it out, start it with ##.',
    });
  }
  const [first, second] =
    [...groupBy(rows, ({ cells }) => cells.join('\0')).values()].find((alike) => alike.length > 1) ?? [];
  if (first && second) {
    warnings.push({
      place: { source, line: second.line },
      message: `this row repeats line ${first.line}, so its commands run twice`,
      mend: 'Remove one of the two.',
    });
  }
  return {
    names,
    rows: rows.map(({ cells }) => columns.map(({ index }) => cells[index] ?? '')),
    lines: rows.map(({ line }) => line),
  };
}

/** `Sample ID` becomes `Sample_ID`. */
function nameOf(title: string): string {
  if (NAME.test(title)) return title;
  const words = title.normalize('NFKD').replace(/\p{M}/gu, '').match(/\w+/g) ?? [];
  return words.join('_').replace(/^\d/, '_$&');
}

function readRows(text: string, delimiter: string, source: string, most?: number): Row[] {
  const rows: Row[] = [];
  // A comment may hold a stray quote. One within a quoted cell has an odd number of quotes before it.
  let quotes = 0;
  const uncommented = text.replace(/^# .*$|"/gm, (match) => {
    if (match !== '"' && quotes % 2 === 0) return '';
    quotes += match.split('"').length - 1;
    return match;
  });
  try {
    loadCsv()(uncommented, {
      delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      to: most,
      on_record(record: string[], { lines }) {
        const cells = record.slice(0, record.findLastIndex((cell) => cell !== '') + 1);
        if (cells.length > 0) rows.push({ cells, length: record.length, line: lines });
        return record;
      },
    });
  } catch (error) {
    if (most) return rows;
    throw new InputError({
      place: { source, line: (rows.at(-1)?.line ?? 0) + 1 },
      message: `a quote in this row is not closed as it should be (${messageOf(error).split(':')[0]})`,
      mend: 'Put quotes round the whole cell, and double each quote within it.',
    });
  }
  return rows;
}

/** The one that cuts the most rows into the same number of cells. */
function likeliestDelimiter(text: string): string {
  const scoreOf = (delimiter: string) => {
    const rows = readRows(text, delimiter, '', ROWS_LOOKED_AT).filter((row) => !isComment(row));
    return largest(
      groupBy(rows, ({ length }) => length),
      ([length, alike]) => (length > 1 ? alike.length : 0),
    );
  };
  const scores = DELIMITERS.map(scoreOf);
  return Math.max(...scores) === 0 ? ',' : (DELIMITERS[scores.indexOf(Math.max(...scores))] ?? ',');
}

function isComment({ cells: [first = '', ...others] }: Row): boolean {
  return first.startsWith('#') && (others.length === 0 || first.startsWith('##'));
}

/** The first row that is no title or comment. A title has fewer cells than most rows. */
function headerAmong(all: Row[]): number {
  const rows = all.slice(0, ROWS_LOOKED_AT).filter((row) => !isComment(row));
  const widths = [...groupBy(rows, ({ cells }) => cells.length)].sort(
    ([a, x], [b, y]) => y.length - x.length || b - a,
  );
  const usual = Math.max(
    widths[0]?.[0] ?? 0,
    Math.min(
      2,
      largest(widths, ([width]) => width),
    ),
  );
  const isHeader = ({ cells }: Row) => {
    const looksNamed = cells.every((cell) => NAME.test(cell.replace(/^#/, '')));
    if (cells[0]?.startsWith('#')) return looksNamed && cells.length >= usual;
    return cells.length >= usual || (looksNamed && (cells.length > 1 || widths[0]?.[0] === 1));
  };
  const header = rows.find(isHeader);
  return header ? all.indexOf(header) : -1;
}
