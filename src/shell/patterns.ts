// Bash's patterns, for globs and for trims.
import { InputError } from '../common/errors.js';
import { ANY_TEXT, wildcardExpression } from '../common/wildcards.js';

const GLOB_PART = /\\(.)|\[([!^]?)(\]?(?:\[:\w+:\]|[^\]])*)\]|(.)/gs;
const CLASSES: Record<string, string> = {
  digit: '0-9',
  alpha: 'A-Za-z',
  alnum: 'A-Za-z0-9',
  upper: 'A-Z',
  lower: 'a-z',
  space: '\\s',
};

/** Makes text stand for itself in a pattern. */
export function literal(text: string): string {
  return text.replace(/[\\*?[]/g, '\\$&');
}

export function unescaped(pattern: string): string {
  return pattern.replace(/\\(.)/gs, '$1');
}

export function isGlob(pattern: string): boolean {
  return /[*?]|\[.+\]/s.test(pattern.replace(/\\./gs, '_'));
}

export function toRegExp(pattern: string): RegExp {
  const parts = [...pattern.matchAll(GLOB_PART)].map(([, escaped, negation, members, char = '']) => {
    if (members) {
      const set = members.replace(/\[:(\w+):\]|[\\\]]/g, (all, name?: string) =>
        name ? (CLASSES[name] ?? '') : `\\${all}`,
      );
      return `[${negation ? '^' : ''}${set}]`;
    }
    if (char === '*' || char === '?') return char === '*' ? ANY_TEXT : '.';
    return (escaped ?? (members === '' ? '[]' : char)).replace(/[^\w\s\u0080-\uffff]/g, '\\$&');
  });
  try {
    return wildcardExpression(parts);
  } catch {
    throw new InputError({ message: `a range in the pattern ${unescaped(pattern)} runs backwards` });
  }
}

/** The stretches of plain text that every match must hold. */
export function literalRunsOf(pattern: string): string[] {
  const plain = (_: string, escaped?: string, __?: string, ___?: string, char = '?') =>
    escaped ?? ('*?'.includes(char) ? '\0' : char);
  return pattern.replace(GLOB_PART, plain).split('\0');
}

/** Whether a glob would give a path, if it were there. */
export function matcherOf(pattern: string): (path: string) => boolean {
  const parts = pattern.split('/').map(toRegExp);
  return (path) => {
    const names = path.split('/');
    return names.length === parts.length && names.every((name, index) => parts[index]?.test(name));
  };
}

/** `${value%pattern}`, and its like with `%%`, `#` and `##`. */
export function trim(value: string, operator: string, matcher: RegExp): string {
  const { length } = value;
  for (let step = 0; step <= length; step++) {
    const cut = operator.length === 1 ? step : length - step;
    const [removed, kept] = operator.startsWith('#')
      ? [value.slice(0, cut), value.slice(cut)]
      : [value.slice(length - cut), value.slice(0, length - cut)];
    if (matcher.test(removed)) return kept;
  }
  return value;
}

/** Each place in a value is tried with each length, so this is for names and not for documents. */
const LONGEST_TO_SEARCH = 500;

/** `${value/pattern/text}`, and its like with `//`, `/#` and `/%`. Undefined for a value that is too long. */
export function replace(value: string, operator: string, matcher: RegExp, text: string): string | undefined {
  if (value.length > LONGEST_TO_SEARCH) return undefined;
  const shortest = operator === '/#' || operator === '/%' ? 0 : 1;
  for (let start = 0; start <= (operator === '/#' ? 0 : value.length); start++) {
    for (let end = value.length; end >= (operator === '/%' ? value.length : start + shortest); end--) {
      if (!matcher.test(value.slice(start, end))) continue;
      const rest = value.slice(end);
      return `${value.slice(0, start)}${text}${operator === '//' ? replace(rest, operator, matcher, text) : rest}`;
    }
  }
  return value;
}
