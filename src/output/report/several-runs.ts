// One table of the commands of several runs.
import { basename } from 'node:path';
import { asWritten } from '../../common/assignments.js';
import { byId, unique } from '../../common/collections.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { withEarlierFiles } from '../earlier-versions.js';
import { clip, printable, type Style, table } from '../style.js';
import { clippedCells, ownColumns, type Row } from './metrics.js';
import { secondsOf } from './usage.js';

/** The infile's variables in which the runs differ. */
export function differingVariables(rows: Row[]): string[] {
  const all = unique(rows.map(({ snapshot }) => snapshot)).map(variablesOf);
  const names = unique(all.flatMap((variables) => Object.keys(variables)));
  return names.filter((name) => all.some((variables) => variables[name] !== all[0]?.[name]));
}

export function variablesOf({ run }: Snapshot): Record<string, string> {
  return run.manifest.variables?.values ?? {};
}

export function formatSeveralRuns(style: Style, rows: Row[]): string {
  const [variables, columns] = [differingVariables(rows), ownColumns(rows)];
  const lines = rows.map(({ snapshot, status }) => {
    const { command, state, attempts } = status;
    const last = attempts.at(-1);
    return [
      basename(snapshot.run.paths.dir),
      command.id,
      clip(byId(snapshot.run.plan.stages, command.stage).name, 20),
      ...variables.map((name) => clip(variablesOf(snapshot)[name] ?? '', 40)),
      ...clippedCells(snapshot, status, columns),
      withEarlierFiles(state, snapshot, status),
      last?.end ? Number(secondsOf(last).toFixed(2)) : '',
      ...(command.values ? [] : [clip(asWritten(command), 60)]),
    ];
  });
  const heading = [
    'Run',
    'Id',
    'Stage',
    ...variables,
    ...columns.valueNames,
    ...columns.metrics.map(printable),
    'State',
    'Seconds',
  ];
  return table(style, [
    rows.every(({ status }) => status.command.values) ? heading : [...heading, 'Command'],
    ...lines,
  ]);
}
