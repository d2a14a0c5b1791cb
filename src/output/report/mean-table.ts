// The means of a sweep as a table: for a file, and shorter for a terminal or the page.
import { groupBy, unique } from '../../common/collections.js';
import { shellAssignments } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import { clip, printable } from '../style.js';
import type { Mean } from './means.js';
import type { OwnColumns } from './metrics.js';
import type { Table } from './tables.js';

export function meanTable(means: Mean[]): Table {
  const { valueNames, metrics } = columnsOf(means);
  const ofMetrics = metrics.flatMap((name) => [`${name}_mean`, `${name}_sd`, `${name}_count`]);
  const fixed = ['stage', ...ofMetrics, 'missing', 'earlier_files'];
  const rows = means.map((each) => [
    each.jobname,
    ...valueNames.map((name) => each.values[name]),
    ...metrics.flatMap((name) => {
      const { mean, sd, count } = each.metrics[name] ?? {};
      return [mean, sd, count];
    }),
    describeMissing(each) || null,
    each.earlier_files?.join(),
  ]);
  // A variable may be called `stage` or `missing` too.
  const ofValues = valueNames.map((name) => (fixed.includes(name) ? `$${name}` : name));
  return [fixed.toSpliced(1, 0, ...ofValues), ...rows];
}

/** The first row is the heading. A column that would say nothing is left out. */
export function shortMeanTable(means: Mean[]): (string | number)[][] {
  const { valueNames, metrics } = columnsOf(means);
  const hasStages = unique(means.map(({ jobname }) => jobname)).length > 1;
  const rounded = (number: number | null | undefined, digits: number) =>
    typeof number === 'number' ? Number(number.toPrecision(digits)) : '';
  const rows = means.map((each) => [
    ...(hasStages ? [clip(each.jobname, 20)] : []),
    ...valueNames.map((name) => clip(each.values[name] ?? '', 40)),
    ...metrics.flatMap((name) => {
      const { mean, sd, count = '' } = each.metrics[name] ?? {};
      return [rounded(mean, digitsFor(mean, sd)), rounded(sd, 2), count];
    }),
    clip(describeMissing(each), 80),
    each.earlier_files ? `some ran with an earlier ${clip(someOf(each.earlier_files, 1), 40)}` : '',
  ]);
  const heading = [
    ...(hasStages ? ['Stage'] : []),
    ...valueNames,
    ...metrics.flatMap((name) => [printable(name), 'sd', 'n']),
    'Missing',
    'Note',
  ];
  const isNeeded = (column: number) => column < heading.length - 2 || rows.some((row) => row[column]);
  return [heading, ...rows].map((row) => row.filter((_, column) => isNeeded(column)));
}

/** Five, or as many more as it takes to show a difference of the size of `sd`. */
function digitsFor(mean?: number | null, sd?: number | null): number {
  if (!mean) return 5;
  return sd ? Math.min(12, Math.max(5, Math.ceil(Math.log10(Math.abs(mean) / sd)) + 1)) : 12;
}

function columnsOf(means: Mean[]): OwnColumns {
  return {
    valueNames: unique(means.flatMap(({ values }) => Object.keys(values))),
    metrics: unique(means.flatMap(({ metrics }) => Object.keys(metrics))),
  };
}

/** As in `seed=1,2 failed; seed=4 running`. */
function describeMissing({ missing }: Mean): string {
  const parts = [...groupBy(missing, ({ why }) => why)].map(([why, alike]) => {
    const all = alike.map(({ values }) => shellAssignments(values));
    const isOfOneName = alike.every(({ values }) => Object.keys(values).length === 1);
    return `${isOfOneName ? all.map((each, at) => (at > 0 ? each.replace(/^\w+=/, '') : each)).join() : all.join(', ')} ${why}`;
  });
  return parts.join('; ');
}
