// A sample sheet, however a person or a spreadsheet has saved it.
import { groupBy } from '../../common/collections.js';
import { InputError, type Place, type Problem } from '../../common/errors.js';
import { plural } from '../../common/words.js';
import { delimiterFor, findHeader, isRowOfTypes, rivalOfBlanks, startsWithTitles } from './header.js';
import { nameOf, validateName } from './names.js';
import {
  BLANKS,
  headerOf,
  isComment,
  isFromEach,
  readRows,
  requireFewRows,
  type Row,
  sampleSection,
  type Table,
  TABLE_FILE,
} from './rows.js';
import { formatOf, readStructuredList } from './structured-lists.js';

export interface Sheet {
  file: string;
  /** The variables. */
  names: string[];
  rows: string[][];
  /** The line of the file on which each row ends. */
  lines: Map<string[], number>;
  /** Every column, also those that give no variable. */
  columns: Column[];
}

export interface Column {
  title: string;
  name: string;
  index: number;
  /** Why it gives no variable. That matters only if a command reads it. */
  problem?: Problem;
}

/** In the names that `each` gives to columns, this stands for one that is not wanted. */
export const UNWANTED = '_';

export interface SheetReading {
  /** The names that the infile uses. */
  wanted: Set<string>;
  /** From `each=A,B from`, for a table with no header. */
  names?: string[];
}

export function parseSheet(content: string, file: string, reading: SheetReading, warnings: Problem[]): Sheet {
  const format = formatOf(content, file);
  const table = format
    ? readStructuredList(content, file, format, reading.names)
    : readDelimited(content, file, reading, warnings);
  if (!table) return { file, names: [], rows: [], lines: new Map(), columns: [] };

  const { header, rows } = table;
  requireWholeRows(table, file);
  const columns = columnsOf(header, rows, { source: file, line: header.line });
  const usable = columns.filter(({ problem }) => !problem);
  if (usable.length === 0 && columns[0]?.problem) throw new InputError(columns[0].problem);
  warnings.push(...repeatWarnings(rows, file));
  const lines = new Map<string[], number>();
  for (const { cells, line } of rows) {
    lines.set(
      usable.map(({ index }) => cells[index] ?? ''),
      line,
    );
  }
  return { file, names: usable.map(({ name }) => name), rows: [...lines.keys()], lines, columns };
}

function readDelimited(
  content: string,
  file: string,
  { wanted, names }: SheetReading,
  warnings: Problem[],
): Table | undefined {
  // Excel names the delimiter on a line of its own.
  const [named = '', given] = /^"?sep=(.)"?[ \t]*(?=\n)/.exec(content) ?? [];
  const text = sampleSection(content.slice(named.length), file);
  const header = names
    ? { ...headerOf(names), delimiter: given ?? delimiterFor(text, names.length) }
    : findHeader(text, wanted, given);
  requireFewRows(text, header?.line ?? 0, file);
  const all = readRows(text, header?.delimiter ?? ',', file);
  if (!header) return undefined;

  const rows = all.filter((row) => row.line > header.line && !isComment(row));
  const [first] = rows;
  const hasNames = names?.some(
    (name, at) => nameOf(first?.cells[at] ?? '').toLowerCase() === name.toLowerCase(),
  );
  if ((hasNames && first?.cells[0]?.startsWith('#')) || isRowOfTypes(first, header, file)) rows.shift();
  else if (names && (hasNames || startsWithTitles(rows))) {
    warnings.push({
      message: `the first row of ${file} looks like a header, but its commands run`,
      mend: `To take the variables from that row, leave out "${names.join()} from". To pass over it, start it with ##.`,
    });
  }
  const rival = names && !given && !TABLE_FILE.test(file) && rivalOfBlanks(text, names.length);
  if (rival) {
    warnings.push({
      message: `both spaces and "${rival}" could separate the cells of ${file}, and its first row is read as ${JSON.stringify(first?.cells)}`,
      mend: `To choose, start the file with the line "sep=${rival}" or "sep= ".`,
    });
  }
  warnings.push(...markWarnings(rows, file));
  return { header, rows, delimiter: header.delimiter };
}

function requireWholeRows({ header, rows, delimiter }: Table, source: string): void {
  const width = header.cells.length;
  const odd = rows.find(({ cells, length }) => length < width || cells.length > width);
  if (!odd) return;
  const count = odd.length < width ? odd.length : odd.cells.length;
  const expected = isFromEach(header)
    ? `each names ${width}`
    : `the header on line ${header.line} has ${width}`;
  const mend =
    delimiter === BLANKS
      ? 'Spaces separate the cells of this sheet. Put quotes round a cell that is empty or holds a space, or use commas.'
      : 'Give each row a cell for every column, and put quotes round one that holds the separator.';
  throw new InputError({
    place: { source, line: odd.line },
    message: `this row has ${plural(count, 'cell')}, and ${expected}`,
    mend:
      !isFromEach(header) || odd !== rows[0]
        ? mend
        : `Give a name for every column, and ${UNWANTED} for one that you do not need.`,
  });
}

function columnsOf(header: Row, rows: Row[], place: Place): Column[] {
  const columns = header.cells.flatMap((title, index): Column | [] => {
    if (isFromEach(header) && title === UNWANTED) return [];
    const name = nameOf(title);
    if (name) validateName(name, place);
    const problem = {
      place,
      message: `column ${index + 1}${title && ` (${title})`} has no name that a variable could have`,
      mend: 'Give it a title of the letters A to Z, digits and _.',
    };
    if (title) return { title, name, index, problem: name ? undefined : problem };
    // pandas and R write the numbers of the rows under an empty title.
    if (index === 0 || rows.every(({ cells }) => !cells[index])) return [];
    throw new InputError(problem);
  });
  for (const [name, alike] of groupBy(columns, (column) => column.name)) {
    if (!name || alike.length === 1) continue;
    const exact = alike.filter(({ title }) => title === name);
    for (const column of alike.filter((each) => exact.length !== 1 || each !== exact[0])) {
      column.problem = { place, message: `two columns are called ${name}`, mend: 'Rename one of them.' };
    }
  }
  return columns;
}

function markWarnings(rows: Row[], source: string): Problem[] {
  const marked = rows.filter(({ cells }) => cells[0]?.startsWith('#'));
  if (!marked[0] || marked.length === rows.length) return [];
  return [
    {
      place: { source, line: marked[0].line },
      message: 'this row starts with #, but it has its cells, so its commands run',
      mend: 'To leave it out, start it with ##.',
    },
  ];
}

function repeatWarnings(rows: Row[], source: string): Problem[] {
  const firstLines = new Map<string, number>();
  for (const { cells, line } of rows) {
    const key = cells.join('\0');
    const first = firstLines.get(key);
    if (first !== undefined) {
      const message = `this row repeats line ${first}, so its commands run twice`;
      return [{ place: { source, line }, message, mend: 'Remove one of the two.' }];
    }
    firstLines.set(key, line);
  }
  return [];
}
