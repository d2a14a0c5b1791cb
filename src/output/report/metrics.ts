// The columns that a user has made, with `each` and with `metric`, and the commands in order of one of them.

import { asWritten } from '../../common/assignments.js';
import { byId, groupBy } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { didYouMean } from '../../common/nearest.js';
import { meansNoNumber, type Reading } from '../../common/printed-numbers.js';
import { type PrintedMetrics, toPrintedMetrics } from '../../common/printed.js';
import { itemsOf, valueIn } from '../../common/values.js';
import { plural, someOf } from '../../common/words.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { earlierVersionWarnings, withEarlierFiles } from '../earlier-versions.js';
import { clip, printable, type Style, table } from '../style.js';

function metricNamesOf({ settingsOf }: Snapshot, { command }: CommandStatus): string[] {
  return command.options?.metric ?? settingsOf(command.stage).metric;
}

export function hasMetrics(snapshot: Snapshot, status: CommandStatus): boolean {
  return metricNamesOf(snapshot, status).length > 0;
}

/** By metric. Null if it has printed none. Undefined for a command that has no metrics. */
export function readingsOf(
  snapshot: Snapshot,
  status: CommandStatus,
): Map<string, Reading | null> | undefined {
  const names = metricNamesOf(snapshot, status);
  if (names.length === 0) return undefined;
  const { metrics = {}, notNumbers = {} } = snapshot.latestMetrics(status, names) ?? {};
  const found = new Map<string, Reading | null>([...Object.entries(metrics), ...Object.entries(notNumbers)]);
  return new Map(names.map((name) => [name, found.get(name) ?? null]));
}

/** As the JSON has them. */
export function metricsOf(snapshot: Snapshot, status: CommandStatus): PrintedMetrics {
  const readings = readingsOf(snapshot, status);
  return readings ? toPrintedMetrics([...readings]) : {};
}

/** A command with the run that it is of. */
export interface Row {
  snapshot: Snapshot;
  status: CommandStatus;
}

export function rowsOf(snapshot: Snapshot, statuses = snapshot.statuses): Row[] {
  return statuses.map((status) => ({ snapshot, status }));
}

export interface OwnColumns {
  valueNames: string[];
  metrics: string[];
}

export function ownColumns(rows: Row[]): OwnColumns {
  const [valueNames, metrics] = [new Set<string>(), new Set<string>()];
  for (const { snapshot, status } of rows) {
    for (const name in status.command.values) valueNames.add(name);
    for (const name of metricNamesOf(snapshot, status)) metrics.add(name);
  }
  return { valueNames: [...valueNames], metrics: [...metrics] };
}

/** Null is an empty cell. */
export function ownCells(
  snapshot: Snapshot,
  status: CommandStatus,
  { valueNames, metrics }: OwnColumns,
): (string | number | null)[] {
  const measured = metrics.length > 0 ? readingsOf(snapshot, status) : undefined;
  return [
    ...valueNames.map((name) => itemsOf(valueIn(status.command.values, name)).join() || null),
    ...metrics.map((name) => measured?.get(name) ?? null),
  ];
}

/** As `ownCells`, for a table on a terminal. */
export function clippedCells(
  snapshot: Snapshot,
  status: CommandStatus,
  columns: OwnColumns,
): (string | number)[] {
  return ownCells(snapshot, status, columns).map((cell) =>
    typeof cell === 'number' ? cell : clip(cell ?? '', 40),
  );
}

/** The metric that `--sort` names, or else the first. With a `-` before it, the highest is best. */
export function sortKeyOf(
  rows: Row[],
  sort: string | undefined,
  flag = sort ? '--sort' : '--top',
): { name: string; sign: number } {
  const { metrics } = ownColumns(rows);
  const name = sort?.replace(/^-/, '') ?? metrics[0] ?? '';
  if (metrics.includes(name)) return { name, sign: sort?.startsWith('-') ? -1 : 1 };
  throw new InputError({
    place: { source: flag },
    message: `this run has no metric${name && ` "${name}"`}`,
    mend:
      metrics.length > 0
        ? (didYouMean(name, metrics) ?? `Its metrics are ${someOf(metrics)}.`)
        : `Add #TASK metric=${name || 'NAME'} to the infile. slurmrunner update then takes it from the logs.`,
  });
}

/** The commands that have that metric, the best first. Successes lead, and a value that is no number comes last. */
export function ranked(all: Row[], sort: string | undefined, top = Infinity): Row[] {
  const { name, sign } = sortKeyOf(all, sort);
  const rows = all.flatMap(({ snapshot, status }) => {
    const reading = readingsOf(snapshot, status)?.get(name);
    if (reading === undefined) return [];
    const rank = typeof reading === 'string' ? 4 : (isDone(status) ? 0 : 2) + (reading === null ? 1 : 0);
    return { snapshot, status, rank, value: typeof reading === 'number' ? sign * reading : 0 };
  });
  return rows.sort((a, b) => a.rank - b.rank || a.value - b.value).slice(0, top);
}

export function formatRanking(style: Style, snapshot: Snapshot, statuses: CommandStatus[]): string {
  const columns = ownColumns(rowsOf(snapshot, statuses));
  const hasValues = columns.valueNames.length > 0;
  const rows = statuses.map((status) => [
    status.command.id,
    ...clippedCells(snapshot, status, columns),
    withEarlierFiles(status.state, snapshot, status),
    ...(hasValues ? [] : [clip(asWritten(status.command), 60)]),
  ]);
  const heading = [
    'Id',
    ...columns.valueNames,
    ...columns.metrics.map(printable),
    'State',
    ...(hasValues ? [] : ['Command']),
  ];
  return table(style, [heading, ...rows]);
}

/** What a reader must know before comparing the results of these runs. */
export function comparisonWarnings(snapshots: Snapshot[]): string[] {
  const begun = snapshots.flatMap((snapshot) =>
    rowsOf(
      snapshot,
      snapshot.statuses.filter(({ attempts }) => attempts.length > 0),
    ),
  );
  return [...snapshots.flatMap(earlierVersionWarnings), ...unreadMetricWarnings(begun)];
}

/** A line for each metric that was printed in a form that cannot be read, with an example. */
function unreadMetricWarnings(rows: Row[]): string[] {
  const unread = rows.flatMap(({ snapshot, status }) =>
    [...(readingsOf(snapshot, status) ?? [])].flatMap(([name, reading]) =>
      typeof reading === 'string' && !meansNoNumber(reading) ? { name, reading } : [],
    ),
  );
  return [...groupBy(unread, ({ name }) => name)].map(
    ([name, alike]) =>
      `the last ${name} of ${plural(alike.length, 'command')} is not a plain number, and is not used: ${name}=${byId(alike, 1).reading}`,
  );
}
