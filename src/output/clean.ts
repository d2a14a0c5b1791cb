import { groupBy, sum } from '../common/collections.js';
import { plural } from '../common/words.js';
import type { Cleaning, Removal } from '../control/clean/clean.js';
import { printable, shortPath } from './style.js';

const MOST_LISTED: Record<Removal['kind'], number> = {
  dry_run: 20,
  old_run: Infinity,
  set_aside: 20,
  leftover: Infinity,
  program: 0,
};

const HEADINGS: Record<Removal['kind'], (count: number) => string> = {
  dry_run: (count) => plural(count, 'dry run'),
  old_run: (count) => plural(count, 'old run'),
  set_aside: (count) => `${plural(count, 'file')} that update set aside`,
  leftover: (count) => `${plural(count, 'output')} of commands that no infile has any more`,
  program: (count) => `${count} of our own programs, which no run will need`,
};

export function formatCleaning({ removals, kept }: Cleaning): string {
  const sections = [...groupBy(removals, ({ kind }) => kind)].map(([kind, alike]) => {
    const most = MOST_LISTED[kind];
    const rest = kind === 'program' ? 0 : alike.length - most;
    return [
      `${HEADINGS[kind](alike.length)} (${describeSpace(alike)})${most > 0 ? ':' : ''}`,
      ...alike
        .slice(0, most)
        .map(({ path, logs }) => printable(`  ${shortPath(path)}${logs ? `, and ${shortPath(logs)}` : ''}`)),
      ...(rest > 0 ? [`  and ${rest} more, which --json lists`] : []),
    ];
  });
  const staying = kept.map(({ path, reason }) => printable(`${shortPath(path)} stays: ${reason}.`));
  return [...sections.flat(), ...staying].join('\n');
}

export function describeSpace(removals: Removal[]): string {
  const bytes = sum(removals, (removal) => removal.bytes);
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
