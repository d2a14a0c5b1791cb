import { normalName, SPELLINGS } from '../settings/layers.js';
import { TABLE } from '../settings/table.js';

/** `key=value` on a directive line. A key alone has no value. */
export interface Assignment {
  name: string;
  value?: string;
  /** A setting's name that was taken as part of a value of free text. */
  swallowed?: string;
}

/** The assignments after `#HPC` or `#TASK`, or undefined if the line is only words. */
export function readAssignments(line: string, isKey: (name: string) => boolean): Assignment[] | undefined {
  const assignments: Assignment[] = [];
  let rest = line.replace(/^\s*#\w+:?\s*/, '').trimEnd();
  do {
    const [head, name = '', equals] = /^(?:--)?([\w-]+)\s*(=+(?=\S)|=+\s|=+$|#.*$|$)/.exec(rest) ?? [];
    if (head === undefined) return undefined;
    if (!equals?.startsWith('=')) return [...assignments, { name }];
    const { remainder, ...read } = splitValue(name, rest.slice(head.length).trimStart(), isKey);
    assignments.push({ name, ...read });
    rest = remainder;
  } while (rest !== '');
  return assignments;
}

function splitValue(name: string, text: string, isKey: (name: string) => boolean) {
  const key = SPELLINGS.get(normalName(name))?.key;
  let swallowed: string | undefined;

  // Quoted parts are matched first so that nothing inside them counts.
  for (const match of text.matchAll(/"[^"]*"|'[^']*'|(?:^|\s+)(#)|\s+([\w-]+)\s*=/g)) {
    const [, comment, nextName] = match;
    const before = () => unquote(text.slice(0, match.index));
    if (comment && key === 'setup') break;
    if (comment) return { value: before(), swallowed, remainder: '' };
    if (nextName === undefined || !isKey(nextName)) continue;
    // After `where`, it is the name of a column.
    if (key === 'each' && /\swhere\s/i.test(`${text.slice(0, match.index)} `)) continue;
    if (key && TABLE[key].kind.freeText) swallowed ??= nextName;
    else return { value: before(), remainder: text.slice(match.index).trimStart() };
  }
  return { value: unquote(text), swallowed, remainder: '' };
}

/** Word processors curl the quotes. Escaped, because Node loads an all-ASCII bundle sooner. */
function unquote(text: string): string {
  return text.replace(/^(?:"([^"]*)"|'([^']*)'|[\u201c\u2018]([^\u201d\u2019]*)[\u201d\u2019])$/, '$1$2$3');
}

/** An `#HPC` line that is read back as this very value. */
export function directiveLine(key: string, value: string): string {
  const isSetting = (name: string) => SPELLINGS.has(normalName(name));
  const lines = [value, `"${value}"`, `'${value}'`].map((written) => `#HPC ${key}=${written}`);
  const readsBack = (line: string) => {
    const [first, ...others] = readAssignments(line, isSetting) ?? [];
    return first?.value === value && !first.swallowed && others.length === 0;
  };
  return lines.find(readsBack) ?? `#HPC ${key}=${value}`;
}
