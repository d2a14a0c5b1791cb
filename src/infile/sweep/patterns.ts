// Bash's patterns, for globs and for trims.
import { lstatSync, readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { tolerantly } from '../../common/errors.js';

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
    if (char === '*' || char === '?') return char === '*' ? '.*' : '.';
    return (escaped ?? (members === '' ? '[]' : char)).replace(/[^\w\s\u0080-\uffff]/g, '\\$&');
  });
  return new RegExp(`^${parts.join('')}$`, 's');
}

/** The paths that match, sorted the same in every locale. As in bash, only a dot matches a leading dot. */
export function glob(pattern: string, cwd: string): string[] {
  let paths = [''];
  for (const [index, part] of pattern.split('/').entries()) {
    const matcher = isGlob(part) ? toRegExp(part) : undefined;
    paths = paths.flatMap((path) => {
      const folder = index === 0 ? '' : `${path}/`;
      if (!matcher) return folder + unescaped(part);
      const names = tolerantly(() => readdirSync(resolve(cwd, folder))) ?? [];
      return names
        .filter((name) => matcher.test(name) && (part.startsWith('.') || !name.startsWith('.')))
        .map((name) => folder + name);
    });
  }
  return paths
    .filter((path) => tolerantly(() => lstatSync(path.startsWith('/') ? path : `${cwd}/${path}`)))
    .sort();
}

/** Whether `glob` would give a path, if it were there. */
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
