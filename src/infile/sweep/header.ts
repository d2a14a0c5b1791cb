// Finds a sheet's header and its delimiter. Where the sheet leaves doubt, the variables that the infile reads decide.
import { groupBy, largest } from '../../common/collections.js';
import { NAME, nameOf } from './names.js';
import {
  BLANKS,
  DELIMITERS,
  firstRows,
  likeliestDelimiter,
  type Row,
  ROWS_LOOKED_AT,
  withoutEmptyEnd,
} from './rows.js';

interface Header extends Row {
  delimiter: string;
}

/** `wanted` are the names that the infile uses. `given` is a delimiter that the sheet itself names. */
export function findHeader(text: string, wanted: Set<string>, given?: string): Header | undefined {
  const likeliest = headerWith(given ?? likeliestDelimiter(text), text, wanted);
  if (given || countWanted(likeliest, wanted) > 0) return likeliest;
  for (const delimiter of [...DELIMITERS, '|', BLANKS]) {
    const header = headerWith(delimiter, text, wanted);
    if (!header || countWanted(header, wanted) === 0 || /[,;]/.test(header.cells.join(''))) continue;
    // `Sample ID` above single words is one column.
    if (firstRows(text, delimiter).some((row) => row.line > header.line && row.length > 1)) return header;
  }
  return likeliest;
}

function countWanted(row: Row | undefined, wanted: Set<string>): number {
  return row?.cells.filter((title) => wanted.has(nameOf(title))).length ?? 0;
}

function headerWith(delimiter: string, text: string, wanted: Set<string>): Header | undefined {
  const plain = firstBelowTitles(firstRows(text, delimiter));
  if (!plain) return undefined;
  // Many programs start their header with a #. What seemed to be the header is then the first sample.
  const looksMarked = ({ cells }: Row) =>
    (cells[0] === '#' || (delimiter === '\t' && cells.length > 1 && !cells[0]?.startsWith('##'))) &&
    !plain.cells[0]?.startsWith('#') &&
    !cells.some((title) => plain.cells.includes(title));
  const merit = (row: Row) => countWanted(row, wanted) + (row !== plain && looksMarked(row) ? 0.5 : 0);
  const best = markedRowsAbove(plain, delimiter, text)
    .filter(({ cells }) => cells.length >= plain.cells.length && cells.length <= plain.length)
    .reduceRight((best, row) => (merit(row) > merit(best) ? row : best), plain);
  return { ...best, delimiter };
}

function markedRowsAbove({ line: end }: Row, delimiter: string, text: string): Row[] {
  return text.split('\n', end - 1).flatMap((line, index) => {
    if (!/^"?#(?!q2:)/.test(line)) return [];
    const titles = delimiter === BLANKS ? line.replace(/^# +/, '#').split(/\s+/) : line.split(delimiter);
    const cells = withoutEmptyEnd(titles.map((title) => title.replaceAll('"', '').trim()));
    return { cells, length: titles.length, line: index + 1 };
  });
}

/** The first row that is no title. A title has fewer cells than most rows. */
function firstBelowTitles(rows: Row[]): Row | undefined {
  const widths = [...groupBy(rows, ({ cells }) => cells.length)].sort(
    ([a, x], [b, y]) => y.length - x.length || b - a,
  );
  const widest = largest(widths, ([width]) => width);
  const usual = Math.max(widths[0]?.[0] ?? 0, Math.min(2, widest));
  return rows.find(({ cells }) => {
    const looksNamed = cells.every((cell) => NAME.test(cell.replace(/^#/, '')));
    if (cells[0]?.startsWith('#')) return looksNamed && cells.length >= usual;
    return cells.length >= usual || (looksNamed && (cells.length > 1 || widths[0]?.[0] === 1));
  });
}

/** For a table with no header: the delimiter that cuts the most rows into so many cells. */
export function delimiterFor(text: string, width: number): string {
  const all = [...DELIMITERS, '|', BLANKS];
  const scores = all.map((delimiter) => firstRows(text, delimiter).filter((row) => fits(row, width)).length);
  if (Math.max(...scores) > 0) return all[scores.indexOf(Math.max(...scores))] ?? BLANKS;
  return DELIMITERS.some((delimiter) => text.includes(delimiter)) ? likeliestDelimiter(text) : BLANKS;
}

/** The comma of `0.1 64,64` or of `s1,Jo Bloggs,30`, where either it or the space may be the delimiter. */
export function rivalOfBlanks(text: string, width: number): string | undefined {
  if (!firstRows(text, BLANKS).every((row) => fits(row, width))) return undefined;
  return [',', ';', '|'].find((rival) => {
    const rows = firstRows(text, rival);
    return rows.length > 0 && rows.every(({ length }) => length >= width);
  });
}

/** In `a, b` the space only follows the delimiter. */
function fits({ cells, length }: Row, width: number): boolean {
  return cells.length <= width && length >= width && !cells.some((cell) => /[,;]$/.test(cell));
}

/** An Oxford `.sample` file gives its columns' types in the row below its header, as `0 0 0 D`. */
export function isRowOfTypes(row: Row | undefined, header: Row, file: string): boolean {
  const isOxford = /\.sample$/i.test(file) || /^ID_1\s+ID_2\b/i.test(header.cells.join(' '));
  return isOxford && /^0(\s+[0DCPB])*$/.test(row?.cells.join(' ') ?? '');
}

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** A title is seldom a number or the name of a file. */
export function looksLikeData(titles: string[]): boolean {
  return titles.some(
    (title) =>
      NUMBER.test(title) || /^\.{0,2}\/|\/.*\.|\.(gz|fq|fastq|bam|txt|csv|nii|vcf|h5|json)$/i.test(title),
  );
}

/** Whether the first row has a word in a column that below it has only numbers. */
export function startsWithTitles([first, ...others]: Row[]): boolean {
  const below = others.slice(0, ROWS_LOOKED_AT);
  const isTitle = (cell: string, column: number) =>
    NAME.test(cell) && below.length > 0 && below.every(({ cells }) => NUMBER.test(cells[column] ?? ''));
  return first !== undefined && first.cells.some(isTitle) && !looksLikeData(first.cells);
}
