// The patterns of `ignore_files`, which read like those of a `.gitignore`.
import { entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { toRegExp } from './patterns.js';

const known = new Map<string, (name: string) => boolean>();

/** Takes names as a trace has them. A pattern without an inner slash matches at any depth, and a folder holds its files. */
export function ignoredBy(patterns: string[]): (name: string) => boolean {
  return entryOf(known, patterns.join('\0'), () => {
    const matchers = patterns.flatMap((pattern) => tolerantly(() => matcherOf(pattern)) ?? []);
    return (name) => matchers.some((matches) => matches(name.split('/')));
  });
}

function matcherOf(pattern: string): (names: string[]) => boolean {
  const written = pattern.replace(/(?<=.)\/(\*\*)?$/, '');
  const isAnchored = written.includes('/') && !written.startsWith('**/');
  const parts = written
    .replace(/^(\.|\*\*)\//, '')
    .split('/')
    .map(toRegExp);
  const matchesAt = (names: string[], start: number) =>
    parts.every((part, depth) => start + depth < names.length && part.test(names[start + depth] ?? ''));
  return (names) => (isAnchored ? matchesAt(names, 0) : names.some((_, start) => matchesAt(names, start)));
}
