// `each=TABLE where A=x,y by B`: which rows of a sheet count, and how they are grouped.
import { entryOf, groupBy, unique } from '../../common/collections.js';
import { InputError, type Problem, tolerantly } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import type { Condition, Value } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import { nameOf } from './names.js';
import type { Sheet } from './table.js';
import { compile, type LookUp } from './template.js';

export interface Selection {
  conditions: { column: string; keepsEqual: boolean; choices: string[] }[];
  /** Empty under `all`, which makes one group of the rows. */
  by?: string[];
}

const QUOTED = String.raw`"[^"]*"|'[^']*'|[\u201c\u2018][^\u201d\u2019]*[\u201d\u2019]`;
const ITEM = new RegExp(String.raw`(?:${QUOTED}|[^\s,"'])+|(?<=^|,)(?=,|$)`, 'g');
const TITLE = String.raw`(?:${QUOTED}|[^\s,=!"'<>]+)`;
/** After a space, `by` and the start of another condition are no value. */
const VALUE = String.raw`(?:\s+(?!(?:by|where|and)\s|${TITLE}\s*!?=))?(?:${QUOTED}|[^\s,"'=])*`;
const CLAUSE = new RegExp(
  String.raw`\s*(?:(?<all>all)(?!\s*!?=)|by\s+(?<by>${TITLE}(?:\s*,\s*${TITLE})*)|(?:(?:where|and)\s+)?(?<column>${TITLE})\s*(?<sign>!=|==?)(?<choices>${VALUE}(?:\s*,${VALUE})*))(?=\s|$)|\s+#.*`,
  'giy',
);

/** The places at which the name of the table may end and its `where`, `by` or `all` begin. */
export function selectionStarts(each: string): number[] {
  const found = each.matchAll(/^"[^"]*"|^'[^']*'|(\s+)(?=(?:where|by|all)(?:\s|$))/gi);
  return [...found].flatMap(({ 1: space, index }) => (space ? index : []));
}

export function parseSelection(text: string): Selection {
  const selection: Selection = { conditions: [] };
  let end = 0;
  for (const { 0: clause, groups: { all, by, column, sign, choices = '' } = {} } of text.matchAll(CLAUSE)) {
    if (all ?? by) selection.by = [...(selection.by ?? []), ...(by ? itemsIn(by).map(unquoted) : [])];
    if (column) {
      selection.conditions.push({
        column: unquoted(column),
        keepsEqual: sign !== '!=',
        choices: itemsIn(choices),
      });
    }
    end += clause.length;
  }
  if (end === text.length) return selection;
  throw new InputError({
    message: `each cannot read "${text.slice(end).trim()}"`,
    mend: 'The form is each=TABLE where A=x,y B!=z by C,D, or with all in place of by. Put quotes round a value that holds a space, a comma or =.',
  });
}

/** For `--where`, whose variables the user's shell has filled in. Undefined if it is anything but conditions. */
export function parseConditions(text: string): Condition[] | undefined {
  const { conditions = [], by } = tolerantly(() => parseSelection(text.trim())) ?? {};
  if (conditions.length === 0 || by) return undefined;
  return conditions.map(({ column, keepsEqual, choices }) => ({
    name: /^\w+$/.test(column) ? column : nameOf(column),
    keepsEqual,
    choices: choices.length > 0 ? choices.map(unquoted) : [''],
  }));
}

/** The columns that its `where` and `by` name, wherever those may begin. */
export function selectedColumns(each: string): string[] {
  return selectionStarts(each).flatMap((start) => {
    const { conditions = [], by = [] } = tolerantly(() => parseSelection(each.slice(start))) ?? {};
    return [...conditions.map(({ column }) => column), ...by];
  });
}

/** The same for cells that differ only in case, or in how a keyboard has encoded their letters. */
function spellingOf(cell = ''): string {
  return cell.normalize('NFKC').toLowerCase();
}

function itemsIn(list: string): string[] {
  return list.trim().match(ITEM) ?? [];
}

function unquoted(item: string): string {
  return item.replace(new RegExp(QUOTED, 'g'), (quoted) => quoted.slice(1, -1));
}

export class Selector {
  /** For each column that a condition has named: the rows by their cell. */
  private readonly indexes = new Map<number, Map<string | undefined, string[][]>>();
  private readonly spellings = new Map<number, Map<string, string[]>>();

  constructor(readonly sheet: Sheet) {}

  /** The rows for which all conditions hold, in the sheet's order. */
  filter({ conditions }: Selection, lookUp: LookUp, warn: (warning: Problem) => void): string[][] {
    const { sheet } = this;
    const tests = conditions.map(({ column: title, keepsEqual, choices }) => {
      const column = this.columnOf(title);
      const index = entryOf(this.indexes, column, () => groupBy(sheet.rows, (row) => row[column]));
      const filled = (choice: string) =>
        choice.startsWith("'") ? unquoted(choice) : compile(unquoted(choice))(lookUp);
      return { title, column, keepsEqual, index, values: new Set(choices.flatMap(filled)) };
    });
    const first = tests.find(({ keepsEqual }) => keepsEqual);
    const candidates = first
      ? [...first.values].flatMap((value) => first.index.get(value) ?? [])
      : sheet.rows;
    const rows = candidates
      .filter((row) =>
        tests.every(({ column, keepsEqual, values }) => values.has(row[column] ?? '') === keepsEqual),
      )
      .sort((a, b) => (sheet.lines.get(a) ?? 0) - (sheet.lines.get(b) ?? 0));

    let hint: string | undefined;
    for (const { title, column, index, values } of tests) {
      if ([...values].some((value) => !index.has(value))) {
        hint ??= `The values of ${title} are ${someOf([...index.keys()] as string[])}.`;
      }
      for (const value of rows.length > 0 ? values : []) {
        const other = this.spellingsIn(column)
          .get(spellingOf(value))
          ?.find((cell) => !values.has(cell));
        if (other === undefined) continue;
        warn(
          index.has(value)
            ? this.speltTwice(title, value, other)
            : { message: `no row of ${sheet.file} has ${title}=${value}`, mend: `Did you mean "${other}"?` },
        );
      }
    }
    if (rows.length === 0) {
      warn({ message: `where keeps no row of ${sheet.file}, so it makes no command`, mend: hint });
    }
    return rows;
  }

  /** A row for each distinct value, whose other cells are lists. */
  group(rows: string[][], by: string[], warn: (warning: Problem) => void): Value[][] {
    const keys = unique(by.map((title) => this.columnOf(title)));
    for (const title of by) {
      const column = this.columnOf(title);
      const spellingsOf = (row: string[]) => this.spellingsIn(column).get(spellingOf(row[column])) ?? [];
      const [one = '', other] = rows.map(spellingsOf).find(({ length }) => length > 1) ?? [];
      if (other) warn(this.speltTwice(title, one, other));
    }
    return [...groupBy(rows, (row) => keys.map((key) => row[key]).join('\0')).values()].map((members) =>
      this.sheet.names.map((_, column) =>
        keys.includes(column) ? (members[0]?.[column] ?? '') : members.map((row) => row[column] ?? ''),
      ),
    );
  }

  private spellingsIn(column: number): Map<string, string[]> {
    const cells = () => unique(this.sheet.rows.map((row) => row[column] ?? ''));
    return entryOf(this.spellings, column, () => groupBy(cells(), (cell) => spellingOf(cell)));
  }

  private speltTwice(title: string, one: string, other: string): Problem {
    return {
      message: `the column ${title} of ${this.sheet.file} has both "${one}" and "${other}", which count as two values`,
      mend: 'If they are one, copy the same spelling into every row.',
    };
  }

  private columnOf(written: string): number {
    const { file, names, columns } = this.sheet;
    const column =
      columns.find(({ title }) => title === written) ??
      columns.find(({ name }) => name !== '' && name === nameOf(written));
    if (column?.problem) throw new InputError(column.problem);
    if (column) return names.indexOf(column.name);
    throw new InputError({
      message: `${file} has no column ${written}`,
      mend: `${didYouMean(written, names) ?? `Its columns are ${someOf(names)}.`} each takes the rest of its line.`,
    });
  }
}
