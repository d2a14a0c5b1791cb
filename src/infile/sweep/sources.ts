// The three forms of `each`, as tables.
import { resolve } from 'node:path';
import { InputError, type Problem } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { digest } from '../../common/words.js';
import { vetName } from './names.js';
import { parseTable, type Table } from './table.js';
import { compile } from './template.js';
import { expandWords, type Scope } from './words.js';

/** What the sweeps of an infile have read, so that a change can be noticed. */
export interface SweepInputs {
  /** The digest of each file, by its path from the directory of submission. */
  files: Record<string, string>;
  /** Of the values of every source, one after another. */
  values: string[];
}

export interface SourceTable extends Table {
  file?: string;
}

export async function readSource(
  each: string,
  scope: Scope & { base: string },
  inputs: SweepInputs,
  warnings: Problem[],
): Promise<SourceTable> {
  const [, name, form, rest = ''] = /^(\S+)\s+(in|from)(?:\s+(.*))?$/s.exec(each) ?? [];
  if (name && !/^[A-Za-z_]\w*$/.test(name)) {
    throw new InputError({
      message: `"${name}" cannot be the name of a variable`,
      mend: `Use letters, digits and _, with no $: each=NAME ${form} ...`,
    });
  }
  if (name) vetName(name);
  let table: SourceTable;
  if (name && form === 'in') table = { names: [name], rows: expandWords(rest, scope).map((word) => [word]) };
  else {
    const written = (name ? rest : each).replace(/^(["'])(.*)\1$/s, '$2').replace(/^~(?=\/)/, '$HOME');
    const file = compile(written)(scope.lookUp);
    const text = await readSheet(file, resolve(scope.cwd, file));
    inputs.files[file.startsWith('/') ? file : `${scope.base}/${file}`] = digest(text);
    const lines = () => text.split('\n').flatMap((line) => (line.trim() === '' ? [] : [[line.trim()]]));
    table = { file, ...(name ? { names: [name], rows: lines() } : parseTable(text, file, warnings)) };
  }
  if (table.rows.length === 0) {
    throw new InputError({
      message: `${table.file ?? 'this each'} has no ${name ? 'values' : 'rows below its header'}, so the command would never run`,
      mend: name
        ? 'Give it at least one.'
        : 'A table starts with a row of names. For a plain list, write each=NAME from FILE',
    });
  }
  inputs.values.push(digest(JSON.stringify([table.names, table.rows])));
  return table;
}

async function readSheet(file: string, path: string): Promise<string> {
  if (/\.(xls[xmb]?|ods|numbers)$/i.test(file)) {
    throw new InputError({
      message: `${file} is a spreadsheet's own format`,
      mend: 'In the spreadsheet, choose Save As and then "CSV UTF-8".',
    });
  }
  return readTextFile(path, 'file', file).catch((error: unknown) => {
    const [problem] = error instanceof InputError ? error.problems : [];
    if (!problem || problem.place) throw error;
    const forms = 'The forms are each=TABLE, each=NAME in WORDS and each=NAME from FILE.';
    throw new InputError({ ...problem, mend: forms });
  });
}
