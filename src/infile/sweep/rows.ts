// Cuts a sheet's text into rows of cells.
import { groupBy, largest } from '../../common/collections.js';
import { InputError, messageOf } from '../../common/errors.js';
import { loadCsv } from '../../common/libraries.js';
import { countOf } from '../../common/words.js';
import { MAX_COMMANDS, tooManyRows } from '../limits.js';

export const TABLE_FILE = /\.(csv|tsv)$/i;
export const DELIMITERS = ['\t', ';', ','];
/** Stands for any run of spaces and tabs. */
export const BLANKS = ' ';
/** Enough to tell the delimiter and the header by. */
export const ROWS_LOOKED_AT = 200;

const SECTION = /^[ \t"]*\[(\w+)\]["\t ,;]*$/;
const SAMPLE_SECTIONS = ['bclconvert_data', 'data'];

export interface Row {
  /** Without the empty ones at its end. */
  cells: string[];
  length: number;
  line: number;
}

export interface Table {
  header: Row;
  rows: Row[];
  /** Undefined unless the rows were cut from lines of text. */
  delimiter?: string;
}

/** For `each=A,B from`, whose names stand above the file's first line. */
export function headerOf(names: string[]): Row {
  return { cells: names, length: names.length, line: 0 };
}

export function isFromEach(header: Row): boolean {
  return header.line === 0;
}

/** An Illumina sheet has its samples in one section. The other lines are blanked, so that line numbers hold. */
export function sampleSection(text: string, source: string): string {
  if (!/^[ \t"]*\[(Header|Data|BCLConvert_Data)\]/im.test(text)) return text;
  const lines = text.split('\n');
  const titles = lines.map((line) => SECTION.exec(line)?.[1]?.toLowerCase());
  const start = SAMPLE_SECTIONS.map((title) => titles.indexOf(title)).find((index) => index >= 0);
  if (start === undefined) {
    if (!titles.includes('header')) return text;
    throw new InputError({
      place: { source },
      message: 'this sheet has sections, but none is [Data] or [BCLConvert_Data]',
      mend: 'Add that line above the header of the samples.',
    });
  }
  const next = titles.findIndex((title, index) => title && index > start);
  return '\n'.repeat(start + 1) + lines.slice(start + 1, next < 0 ? undefined : next).join('\n');
}

/** With `most`, it reads only so many rows, and stops quietly at a bad one. */
export function readRows(text: string, delimiter: string, source: string, most?: number): Row[] {
  const rows: Row[] = [];
  // A comment may hold a stray quote. One within a quoted cell has an odd number of quotes before it.
  let quotes = 0;
  let table = text.replace(/^# .*$|"/gm, (match) => {
    if (match !== '"' && quotes % 2 === 0) return '';
    quotes += match.split('"').length - 1;
    return match;
  });
  if (delimiter === BLANKS) {
    table = table
      .replace(/^[ \t]+/gm, '')
      .replace(/("[^"]*")|[ \t]+/g, (_, quoted?: string) => quoted ?? '\t');
  }
  try {
    loadCsv()(table, {
      delimiter: delimiter === BLANKS ? '\t' : delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
      relax_quotes: true,
      skip_empty_lines: true,
      trim: true,
      to: most,
      on_record(record: string[], { lines }) {
        const cells = withoutEmptyEnd(record);
        if (cells.length > 0) rows.push({ cells, length: record.length, line: lines });
        // The parser need not keep it too.
        return most ? record : null;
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

/** Those that are looked at, without the comments. */
export function firstRows(text: string, delimiter: string): Row[] {
  return readRows(text, delimiter, '', ROWS_LOOKED_AT).filter((row) => !isComment(row));
}

/** Refuses a table before its rows fill the memory. `above` is the line of its header. */
export function requireFewRows(text: string, above: number, source: string): void {
  if (countOf(text, /\n/g) < MAX_COMMANDS) return;
  const body = text.slice(text.split('\n', above).join('\n').length);
  if (countOf(body.replace(/"[^"]*"/g, 'x'), /^(?!#)[ \t,;]*[^\s,;]/gm) > MAX_COMMANDS) {
    throw tooManyRows(source);
  }
}

export function withoutEmptyEnd(cells: string[]): string[] {
  return cells.at(-1) === '' ? cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1) : cells;
}

/** QIIME 2 gives the columns' types in a row that starts with `#q2:`. */
export function isComment({ cells: [first = '', ...others] }: Row): boolean {
  return first.startsWith('#') && (others.length === 0 || /^#(#|q2:)/.test(first));
}

/** The one that cuts the most rows into the same number of cells. */
export function likeliestDelimiter(text: string): string {
  const scoreOf = (delimiter: string) => {
    return largest(
      groupBy(firstRows(text, delimiter), ({ length }) => length),
      ([length, alike]) => (length > 1 ? alike.length : 0),
    );
  };
  const scores = DELIMITERS.map(scoreOf);
  return Math.max(...scores) === 0 ? ',' : (DELIMITERS[scores.indexOf(Math.max(...scores))] ?? ',');
}
