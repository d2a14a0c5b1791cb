import { byId } from '../../common/collections.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { commandJson } from '../json.js';
import { ownCells, ownColumns } from './metrics.js';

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

/** A row for each command, with its last attempt. */
export function toTsv(snapshot: Snapshot): string {
  const { run, statuses } = snapshot;
  const columns = ownColumns(snapshot, statuses);
  const rows = statuses.map((status) => {
    const { id, line, command, state, reason, attempts } = commandJson(snapshot, status);
    const last = attempts.at(-1);
    return [
      id,
      line,
      byId(run.plan.stages, status.command.stage).name,
      command,
      state,
      status.accepted ? 'accepted' : reason,
      attempts.length,
      ...OF_ATTEMPT.map((key) => last?.[key]),
      ...ownCells(snapshot, status, columns),
    ];
  });
  const heading = ['id', 'line', 'stage', 'command', 'state', 'reason', 'attempts', ...OF_ATTEMPT];
  // A variable may be called `id` or `state` too.
  for (const name of columns.variables) heading.push(heading.includes(name) ? `$${name}` : name);
  for (const name of columns.metrics) heading.push(heading.includes(name) ? `metric:${name}` : name);
  return [heading, ...rows].map((row) => `${row.map(cell).join('\t')}\n`).join('');
}
