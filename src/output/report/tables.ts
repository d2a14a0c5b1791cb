// The tables that `--output` writes, and their two formats.
import { basename } from 'node:path';
import { byId, unique } from '../../common/collections.js';
import { earlierFilesOf } from '../earlier-versions.js';
import { commandJson } from '../json.js';
import { ownCells, ownColumns, type Row } from './metrics.js';
import { variablesOf } from './several-runs.js';

const ESCAPES: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };
const OF_ATTEMPT = [
  'exit_code',
  'signal',
  'node',
  'job',
  'start',
  'end',
  'cpu_seconds',
  'max_rss_bytes',
  'log',
] as const;

/** The first row is the heading. */
export type Table = (string | number | null | undefined)[][];

/** A spreadsheet takes a leading `=`, `+`, `-` or `@` for a formula, and a leading quote for quoting. */
function asText(cell: string): string {
  return cell.replace(/^(?=\s*[=+\-@"'])/, "'");
}

export function toTsv(rows: Table): string {
  const escaped = (cell: string) => asText(cell.replace(/[\\\t\n\r]/g, (char) => ESCAPES[char] ?? char));
  return joined(rows, '\t', escaped);
}

/** Every text is in quotes, by which a reader can tell the value `007` from a number. */
export function toCsv(rows: Table): string {
  const quoted = (cell: string) =>
    (/^-[\d.]+(e[-+]?\d+)?$/i.test(cell) ? cell : asText(cell)).replaceAll('"', '""');
  return joined(rows, ',', (cell) => `"${quoted(cell)}"`);
}

function joined(rows: Table, separator: string, writeText: (cell: string) => string): string {
  const write = (cell: Table[0][0]) => (typeof cell === 'string' ? writeText(cell) : String(cell ?? ''));
  return rows.map((row) => `${row.map(write).join(separator)}\n`).join('');
}

/** A row for each command, with its last attempt. A table of several runs starts each row with its run. */
export function commandTable(all: Row[], isOfSeveral = false): Table {
  const columns = ownColumns(all);
  const snapshots = unique(all.map(({ snapshot }) => snapshot));
  const variables = isOfSeveral ? unique(snapshots.flatMap((each) => Object.keys(variablesOf(each)))) : [];
  const hasEarlier = snapshots.some((snapshot) => snapshot.earlierVersions().length > 0);
  const rows = all.map(({ snapshot, status }) => {
    const { run } = snapshot;
    const { id, line, command, state, reason, attempts } = commandJson(snapshot, status);
    const last = attempts.at(-1);
    return [
      ...(isOfSeveral ? [basename(run.paths.dir)] : []),
      id,
      line,
      byId(run.plan.stages, status.command.stage).name,
      command,
      state,
      status.accepted ? 'accepted' : reason,
      attempts.length,
      ...OF_ATTEMPT.map((key) => last?.[key]),
      ...variables.map((name) => variablesOf(snapshot)[name]),
      // A column of numbers must hold nothing else, so a value that is none becomes NaN.
      ...ownCells(snapshot, status, columns).map((cell, at) =>
        at >= columns.valueNames.length && typeof cell === 'string' ? NaN : cell,
      ),
      ...(hasEarlier ? [earlierFilesOf(snapshot, status).join()] : []),
    ];
  });
  const heading = ['id', 'line', 'stage', 'command', 'state', 'reason', 'attempts', ...OF_ATTEMPT];
  if (isOfSeveral) heading.unshift('run');
  // A variable may be called `id` or `state` too.
  for (const name of [...variables, ...columns.valueNames]) {
    heading.push(heading.includes(name) ? `$${name}` : name);
  }
  for (const name of columns.metrics) heading.push(heading.includes(name) ? `metric:${name}` : name);
  return [[...heading, ...(hasEarlier ? ['earlier_files'] : [])], ...rows];
}
