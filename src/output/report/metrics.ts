// The columns that a user has made, with `each` and with `metric`, and the commands in order of one of them.

import { asWritten } from '../../common/assignments.js';
import { InputError } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { didYouMean } from '../../common/nearest.js';
import type { Metrics } from '../../common/printed.js';
import { itemsOf, valueIn } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { clip, printable, type Style, table } from '../style.js';

function metricNamesOf({ settingsOf }: Snapshot, { command }: CommandStatus): string[] {
  return command.options?.metric ?? settingsOf(command.stage).metric;
}

export function metricsOf(snapshot: Snapshot, status: CommandStatus): Metrics | undefined {
  const [names, { attempts, state }] = [metricNamesOf(snapshot, status), status];
  if (names.length === 0) return undefined;
  // One that is to run again has only the figures of a result that no longer counts.
  const found = isDone({ state }) || state === 'failed' ? attempts.at(-1)?.end?.metrics : undefined;
  return Object.fromEntries(
    names.map((name) => [name, found && Object.hasOwn(found, name) ? (found[name] ?? null) : null]),
  );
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
  const measured = new Map(metrics.length > 0 ? Object.entries(metricsOf(snapshot, status) ?? {}) : []);
  return [
    ...valueNames.map((name) => itemsOf(valueIn(status.command.values, name)).join() || null),
    ...metrics.map((name) => measured.get(name) ?? null),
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

/** The commands that have that metric: the lowest first, or with a `-` the highest. A failure never beats a success. */
export function ranked(all: Row[], sort: string | undefined, top = Infinity): Row[] {
  const { metrics } = ownColumns(all);
  const name = sort?.replace(/^-/, '') ?? metrics[0] ?? '';
  if (!metrics.includes(name)) {
    throw new InputError({
      place: { source: sort ? '--sort' : '--top' },
      message: `this run has no metric${name && ` "${name}"`}`,
      mend:
        metrics.length > 0
          ? (didYouMean(name, metrics) ?? `Its metrics are ${someOf(metrics)}.`)
          : `Add #TASK metric=${name || 'NAME'} to the infile. slurmrunner update then takes it from the logs.`,
    });
  }
  const sign = sort?.startsWith('-') ? -1 : 1;
  const rows = all.flatMap(({ snapshot, status }) => {
    const value = metricsOf(snapshot, status)?.[name];
    return value === undefined
      ? []
      : {
          snapshot,
          status,
          value: sign * (value ?? 0),
          rank: (isDone(status) ? 0 : 2) + (value === null ? 1 : 0),
        };
  });
  return rows.sort((a, b) => a.rank - b.rank || a.value - b.value).slice(0, top);
}

export function formatRanking(style: Style, snapshot: Snapshot, statuses: CommandStatus[]): string {
  const columns = ownColumns(rowsOf(snapshot, statuses));
  const lastCells = ({ state, command }: CommandStatus) => [
    state,
    ...(columns.valueNames.length > 0 ? [] : [clip(asWritten(command), 60)]),
  ];
  const rows = statuses.map((status) => [
    status.command.id,
    ...clippedCells(snapshot, status, columns),
    ...lastCells(status),
  ]);
  const heading = [
    'Id',
    ...columns.valueNames,
    ...columns.metrics.map(printable),
    'State',
    ...(columns.valueNames.length > 0 ? [] : ['Command']),
  ];
  return table(style, [heading, ...rows]);
}
