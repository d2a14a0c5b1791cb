// Ways in which a swept command and its values do not go together.
import leven from 'leven';
import type { SyntaxNode } from 'unbash';
import type { Place, Problem } from '../../common/errors.js';
import type { Given } from '../../settings/table.js';
import { isJobVariable } from '../review/surroundings.js';
import { needsOf } from '../shell/names.js';
import { forEachChild, parseShell, variableOf } from '../shell/tree.js';
import type { SourceTable } from './sources.js';

export function sweepWarnings(
  place: Required<Place>,
  tables: SourceTable[],
  { env = {} }: Given,
  inOptions: string[],
): Problem[] {
  const script = parseShell(place.text);
  if (!script) return [];
  const read = [...needsOf(script)].flatMap((name) => (name.startsWith('$') ? name.slice(1) : []));
  const unquoted = new Set(unquotedIn(script));
  const names = [...new Set(tables.flatMap((table) => table.names))];
  const warnings = new Map<string, Problem>();

  for (const variable of read) {
    if (names.includes(variable) || variable in env || variable in process.env || isJobVariable(variable)) {
      continue;
    }
    const isNear = (name: string) =>
      leven(name.toLowerCase(), variable.toLowerCase()) <= (name.length > 4 ? 2 : name.length > 1 ? 1 : 0);
    const joined = names.find((name) => variable.startsWith(`${name}_`));
    const meant = joined
      ? `\${${joined}}${variable.slice(joined.length)}`
      : names.filter(isNear).map((name) => `$${name}`)[0];
    if (meant) {
      warnings.set(variable, { place, message: `each sets no $${variable}`, mend: `Did you mean ${meant}?` });
    }
  }
  for (const { names: columns, rows, lines, file } of tables) {
    for (const [column, name] of columns.entries()) {
      const odd = unquoted.has(name) ? rows.find((row) => /[\s*?[]/.test(row[column] ?? '')) : undefined;
      const empty =
        lines && [...read, ...inOptions].includes(name) ? rows.findIndex((row) => row[column] === '') : -1;
      if (odd) {
        const message = `$${name} has no quotes round it, so the shell would split or expand ${JSON.stringify(odd[column])}`;
        warnings.set(`unquoted ${name}`, { place, message, mend: `Write "$${name}"` });
      }
      if (empty >= 0) {
        const message = `this command reads $${name}, which is empty on line ${lines?.[empty]} of ${file}`;
        warnings.set(`empty ${name}`, { place, message, mend: 'Fill that cell in, or remove its row.' });
      }
    }
    const isUnread = warnings.size === 0 && ![...read, ...inOptions].some((name) => columns.includes(name));
    const [first] = columns;
    if (isUnread && (lines ?? new RegExp(`'[^']*\\$\\{?${first}\\b`).test(place.text))) {
      const message = lines
        ? `this command reads no column of ${file}, whose header gives ${columns.map((name) => `$${name}`).join(' ')}`
        : `this command does not read $${first}`;
      warnings.set(`unread ${file}`, { place, message, mend: howToRead(columns, place.text) });
    }
  }
  return [...warnings.values()];
}

function howToRead(columns: string[], text: string): string {
  const braced = columns.find((name) => text.includes(`{${name}}`) && !text.includes(`\${${name}}`));
  if (braced) return `Write \${${braced}} in place of {${braced}}.`;
  return columns.some((name) => text.includes(`$${name}`) || text.includes(`\${${name}`))
    ? 'The shell sees no variable between single quotes. Use double ones.'
    : 'Check that the first row names the columns, and that this each is meant for this command. A script sees only its arguments.';
}

/** The variables that stand bare in words that the shell splits. */
function unquotedIn(node: SyntaxNode): string[] {
  const redirected = node.type === 'Redirect' && node.target ? [node.target] : [];
  const words =
    node.type === 'Command' ? node.args : node.type === 'For' ? (node.wordlist ?? []) : redirected;
  const found = words.flatMap((word) =>
    (word.type === 'Word' ? (word.parts ?? []) : []).flatMap((part) => variableOf(part) ?? []),
  );
  forEachChild(node, (child) => found.push(...unquotedIn(child)));
  return found;
}
