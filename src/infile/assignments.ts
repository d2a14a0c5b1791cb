import { normalName, SPELLINGS } from '../settings/layers.js';
import { TABLE } from '../settings/table.js';

/** `key=value` on a directive line. A key alone has no value. */
export interface Assignment {
  name: string;
  value?: string;
}

/** The assignments after `#HPC` or `#TASK`, or undefined if the line is only words. */
export function readAssignments(line: string, isKey: (name: string) => boolean): Assignment[] | undefined {
  const assignments: Assignment[] = [];
  let rest = line.replace(/^\s*#\w+:?\s*/, '').trimEnd();
  do {
    const [head, name = '', equals] = /^(?:--)?([\w-]+)\s*(=+(?=\S)|=+\s|=+$|#.*$|$)/.exec(rest) ?? [];
    if (head === undefined) return undefined;
    if (!equals?.startsWith('=')) return [...assignments, { name }];
    const { value, remainder } = splitValue(name, rest.slice(head.length).trimStart(), isKey);
    assignments.push({ name, value });
    rest = remainder;
  } while (rest !== '');
  return assignments;
}

function splitValue(name: string, text: string, isKey: (name: string) => boolean) {
  const key = SPELLINGS.get(normalName(name))?.key;
  if (key === 'setup') return { value: unquote(text), remainder: '' };

  // Quoted parts are matched first so that nothing inside them counts.
  for (const match of text.matchAll(/"[^"]*"|'[^']*'|(?:^|\s+)(#)|\s+([\w-]+)\s*=/g)) {
    const [, comment, nextName] = match;
    const startsNext = nextName !== undefined && isKey(nextName) && !(key && TABLE[key].kind.freeText);
    if (!comment && !startsNext) continue;
    return {
      value: unquote(text.slice(0, match.index)),
      remainder: comment ? '' : text.slice(match.index).trimStart(),
    };
  }
  return { value: unquote(text), remainder: '' };
}

/** Word processors curl the quotes. Escaped, because Node loads an all-ASCII bundle sooner. */
function unquote(text: string): string {
  return text.replace(/^(?:"([^"]*)"|'([^']*)'|[\u201c\u2018]([^\u201d\u2019]*)[\u201d\u2019])$/, '$1$2$3');
}
