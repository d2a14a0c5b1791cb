// The forms of `each`, as tables.
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { sum, unique } from '../../common/collections.js';
import { InputError, type Problem, tolerantly } from '../../common/errors.js';
import { readTextFile, sourceName } from '../../common/text-file.js';
import type { Value } from '../../common/values.js';
import { digest } from '../../common/words.js';
import type { CommandDraft } from '../../plan/types.js';
import type { Size } from '../limits.js';
import { HOW_TO_WAIT, type LateFiles } from './late.js';
import { NAME, nameOf, validateName } from './names.js';
import { TABLE_FILE } from './rows.js';
import { parseSelection, selectionStarts, Selector } from './selection.js';
import type { StandardInput } from './standard-input.js';
import { formatOf, listWarning } from './structured-lists.js';
import { parseSheet, type Sheet, UNWANTED } from './table.js';
import { fillIn } from './template.js';
import { expandWords, type Scope } from './words.js';

/** What one `each` gives: a command for every row. */
export interface Source {
  names: string[];
  rows: Value[][];
  size: Size;
  /** For a table: all of it, and the rows that `where` kept, before `by` grouped them. */
  sheet?: Sheet;
  kept?: string[][];
  /** For the lines of a file: each has several words and names no file, so it may well be a list of arguments. Asking looks up every line. */
  holdsArguments?: () => boolean;
  /** For a late list: the commands that made it. */
  producers?: CommandDraft[];
}

export interface SourceScope extends Scope {
  /** `cwd` as the infile gives it. */
  base: string;
  warn: (warning: Problem) => void;
  late: LateFiles;
}

export class SourceReader {
  /** The digest of each file, by its path from the directory of submission. */
  readonly files: Record<string, string> = {};
  private readonly selectors = new Map<string, Selector>();

  /** `wanted` are the names that the infile uses. */
  constructor(
    private readonly wanted: Set<string>,
    private readonly input: StandardInput,
  ) {}

  async read(each: string, scope: SourceScope): Promise<Source> {
    const [, name, form = '', rest = ''] =
      /^([^\s,]+(?:\s*,\s*[^\s,]*)*?)\s+(in|from)(?:\s+(.*))?$/s.exec(each) ?? [];
    if (!name) return this.readTable(each, scope);
    const names = name.split(/\s*,\s*/);
    validateNames(names, form);
    if (names.length > 1) return this.readTable(rest, scope, names);
    const values = form === 'in' ? readWords(name, rest, scope) : await this.readLines(name, rest, scope);
    if (values.length > 0 || scope.late.isLate) {
      const isArguments = (line: string) => /\s/.test(line) && !existsSync(resolve(scope.cwd, line));
      const rows = values.map((value) => [value]);
      return {
        ...sourceOf([name], rows),
        holdsArguments: () => form === 'from' && values.every(isArguments),
      };
    }
    throw new InputError({
      message: `${form === 'in' ? 'this each' : sourceName(rest)} has no values, so the command would never run`,
      mend: 'Give it at least one.',
    });
  }

  private async readLines(name: string, written: string, scope: SourceScope): Promise<string[]> {
    const file = fileName(written, scope);
    const text = await (scope.late.read(file) ?? this.readFile(file, scope));
    const lines = text.split('\n').flatMap((line) => line.trim() || []);
    const ofList = listWarning(text, written, name);
    if (ofList) scope.warn(ofList);
    // The commas of JSON or YAML are no sign of columns.
    if (formatOf(text, file)) return lines;
    const titles = lines[0]?.split(/[,;\t]/).map((title) => nameOf(title).toLowerCase()) ?? [];
    const hasColumns = TABLE_FILE.test(file) && titles.length > 1 && !/^(line|row|record)$/i.test(name);
    if (hasColumns || titles.includes(name.toLowerCase())) {
      scope.warn({
        message: `$${name} is each whole line of ${sourceName(file)}, the first too`,
        mend: forAColumn(name, written),
      });
    }
    return lines;
  }

  private async readTable(each: string, scope: SourceScope, names?: string[]): Promise<Source> {
    const ends = [each.length, ...selectionStarts(each).reverse()];
    const isFile = (file: string) => scope.late.isDeclared(file) || existsSync(resolve(scope.cwd, file));
    const namesAFile = (end: number) => tolerantly(() => isFile(fileName(each.slice(0, end), scope)));
    const end = ends.find(namesAFile) ?? ends.at(-1);
    const [file, selection] = [fileName(each.slice(0, end), scope), parseSelection(each.slice(end))];

    const selector = await this.selectorOf(file, scope, names);
    const { sheet } = selector;
    if (sheet.rows.length === 0) return sourceOf([], []);
    const kept = selector.filter(selection, scope.lookUp, scope.warn);
    const rows = selection.by ? selector.group(kept, selection.by, scope.warn) : kept;
    return { ...sourceOf(sheet.names, rows), sheet, kept };
  }

  private async selectorOf(file: string, scope: SourceScope, names?: string[]): Promise<Selector> {
    const made = await scope.late.read(file);
    const key = `${scope.base}\0${file}\0${made === undefined}\0${names?.join()}`;
    const known = this.selectors.get(key);
    if (known) return known;
    const warnings: Problem[] = [];
    const text = made ?? (await this.readFile(file, scope));
    const selector = new Selector(
      parseSheet(text, sourceName(file), { wanted: this.wanted, names }, warnings),
    );
    warnings.forEach(scope.warn);
    if (selector.sheet.rows.length === 0 && made === undefined) {
      const hasHeader = !names && !formatOf(text, file);
      throw new InputError({
        message: `${sourceName(file)} has no rows${hasHeader ? ' below its header' : ''}, so the command would never run`,
        mend: hasHeader
          ? 'A table starts with a row of names. For a plain list, write each=NAME from FILE'
          : 'Give it at least one.',
      });
    }
    this.selectors.set(key, selector);
    return selector;
  }

  private async readFile(file: string, { cwd, base }: SourceScope): Promise<string> {
    if (file === '-') return this.input.read();
    if (/\.(xls[xmb]?|ods|numbers)$/i.test(file)) {
      throw new InputError({
        message: `${file} is a spreadsheet's own format`,
        mend: 'In the spreadsheet, choose Save As and then "CSV UTF-8".',
      });
    }
    const text = await readTextFile(resolve(cwd, file), 'file', file).catch((error: unknown) => {
      const [problem] = error instanceof InputError ? error.problems : [];
      if (!problem || problem.place) throw error;
      const forms =
        'The forms are each=TABLE, each=A,B from TABLE, each=NAME in WORDS and each=NAME from FILE. Only a TABLE takes where, by and all.';
      throw new InputError({ ...problem, mend: `${forms}\n${HOW_TO_WAIT}` });
    });
    this.files[file.startsWith('/') ? file : `${base}/${file}`] = digest(text);
    return text;
  }
}

function validateNames(names: string[], form: string): void {
  const given = names.length > 1 ? names.filter((name) => name !== UNWANTED) : names;
  const bad = given.find((name) => !NAME.test(name));
  if (bad !== undefined) {
    throw new InputError({
      message: `"${bad}" cannot be the name of a variable`,
      mend: `Use letters, digits and _, with no $: each=NAME ${form} ...`,
    });
  }
  for (const name of given) validateName(name);
  if (unique(given).length < Math.max(1, given.length)) {
    throw new InputError({
      message: 'each needs a different name for every column',
      mend: 'Rename one of them.',
    });
  }
  if (names.length > 1 && form === 'in') {
    throw new InputError({
      message: 'each=NAME in WORDS sets one variable',
      mend: `For every combination, give each name an each line of its own. For pairs, put them in a file, and write each=${names.join()} from FILE`,
    });
  }
}

function readWords(name: string, text: string, scope: SourceScope): string[] {
  const words = expandWords(text, scope);
  const [written = ''] = text.split(/\s+(?:where|by)\s/i);
  const [first = ''] = words;
  const isLoneTable = TABLE_FILE.test(first) && written.replace(/["']/g, '') === first;
  if (isLoneTable && tolerantly(() => statSync(resolve(scope.cwd, first)).isFile())) {
    scope.warn({
      message: `$${name} is the word ${first}, and not what that table holds`,
      mend: forAColumn(name, written),
    });
  }
  return words;
}

function forAColumn(name: string, table: string): string {
  return `For a command for each row, with its columns as variables, write each=${table}. For one for each ${name}, write each=${table} by ${name}`;
}

function fileName(written: string, { lookUp }: Scope): string {
  return fillIn(written.replace(/^(["'])(.*)\1$/s, '$2').replace(/^~(?=\/)/, '$HOME'), lookUp);
}

function sourceOf(names: string[], rows: Value[][]): Source {
  return { names, rows, size: { count: rows.length, characters: sum(rows, lengthOf) } };
}

export function lengthOf(values: Value[]): number {
  return sum(values, (value) => (typeof value === 'string' ? value.length : lengthOf(value)));
}
