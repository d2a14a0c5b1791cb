// A sample sheet, however a person or a spreadsheet has saved it.
import { groupBy } from '../../common/collections.js';
import { InputError, type Place, type Problem } from '../../common/errors.js';
import { plural } from '../../common/words.js';
import { findHeader, type Header } from './header.js';
import { nameOf, validateName } from './names.js';
import { BLANKS, isComment, readRows, type Row, sampleSection } from './rows.js';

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

/** `wanted` are the names that the infile uses. */
export function parseSheet(content: string, file: string, wanted: Set<string>, warnings: Problem[]): Sheet {
  // Excel names the delimiter on a line of its own.
  const [named = '', delimiter] = /^"?sep=(.)"?[ \t]*(?=\n)/.exec(content) ?? [];
  const text = sampleSection(content.slice(named.length), file);
  const header = findHeader(text, wanted, delimiter);
  const all = readRows(text, header?.delimiter ?? ',', file);
  if (!header) return { file, names: [], rows: [], lines: new Map(), columns: [] };

  const rows = all.filter((row) => row.line > header.line && !isComment(row));
  requireWholeRows(rows, header, file);
  const columns = columnsOf(header, rows, { source: file, line: header.line });
  const usable = columns.filter(({ problem }) => !problem);
  if (usable.length === 0 && columns[0]?.problem) throw new InputError(columns[0].problem);
  warnings.push(...rowWarnings(rows, file));
  const lines = new Map(rows.map(({ cells, line }) => [usable.map(({ index }) => cells[index] ?? ''), line]));
  return { file, names: usable.map(({ name }) => name), rows: [...lines.keys()], lines, columns };
}

function requireWholeRows(rows: Row[], header: Header, source: string): void {
  const width = header.cells.length;
  const odd = rows.find(({ cells, length }) => length < width || cells.length > width);
  if (!odd) return;
  const count = odd.length < width ? odd.length : odd.cells.length;
  throw new InputError({
    place: { source, line: odd.line },
    message: `this row has ${plural(count, 'cell')}, and the header on line ${header.line} has ${width}`,
    mend:
      header.delimiter === BLANKS
        ? 'Spaces separate the cells of this sheet. Put quotes round a cell that is empty or holds a space, or use commas.'
        : 'Give each row a cell for every column, and put quotes round one that holds the separator.',
  });
}

function columnsOf(header: Row, rows: Row[], place: Place): Column[] {
  const columns = header.cells.flatMap((title, index): Column | [] => {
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

function rowWarnings(rows: Row[], source: string): Problem[] {
  const warnings: Problem[] = [];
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
  return warnings;
}
