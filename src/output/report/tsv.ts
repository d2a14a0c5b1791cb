import { basename } from 'node:path';
import { byId, unique } from '../../common/collections.js';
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

/** A spreadsheet takes a leading `=`, `+`, `-` or `@` for a formula, and a leading quote for quoting. */
function cell(value: string | number | null | undefined): string {
  if (typeof value !== 'string') return String(value ?? '');
  return value.replace(/[\\\t\n\r]/g, (char) => ESCAPES[char] ?? char).replace(/^(?=\s*[=+\-@"'])/, "'");
}

/** A row for each command, with its last attempt. A table of several runs starts each row with its run. */
export function toTsv(all: Row[], isOfSeveral = false): string {
  const columns = ownColumns(all);
  const snapshots = unique(all.map(({ snapshot }) => snapshot));
  const variables = isOfSeveral ? unique(snapshots.flatMap((each) => Object.keys(variablesOf(each)))) : [];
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
      ...ownCells(snapshot, status, columns),
    ];
  });
  const heading = ['id', 'line', 'stage', 'command', 'state', 'reason', 'attempts', ...OF_ATTEMPT];
  if (isOfSeveral) heading.unshift('run');
  // A variable may be called `id` or `state` too.
  for (const name of [...variables, ...columns.valueNames]) {
    heading.push(heading.includes(name) ? `$${name}` : name);
  }
  for (const name of columns.metrics) heading.push(heading.includes(name) ? `metric:${name}` : name);
  return [heading, ...rows].map((row) => `${row.map(cell).join('\t')}\n`).join('');
}
