import { asWritten } from '../../common/assignments.js';
import { byId, sum } from '../../common/collections.js';
import { shellAssignments } from '../../common/values.js';
import type { LogTail } from '../../control/inspect.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { Run } from '../../record/formats/run.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { clip, fits, PLAIN, printable, shortPath, type Style, suggestion, table } from '../style.js';
import { type FailureGroup, groupFailures } from './groups.js';
import {
  describeFailure,
  describeLackOfRanks,
  describeObstacle,
  describeOtherMemory,
  oldResultOf,
} from './words.js';

const MOST_COMMAND_LINES = 5;
const MOST_GROUPS = 10;

/** A line for each group, where any has several failures, and then one example of each. */
export function formatFailureGroups(style: Style, { run, statuses }: Snapshot, logTail: LogTail): string {
  const groups = groupFailures(run.plan, statuses);
  const shown = groups.slice(0, MOST_GROUPS);
  const hasStages = new Set(groups.map(({ stage }) => stage.id)).size > 1;
  const width = String(groups[0]?.members.length).length;
  const lines = shown.map((group) => {
    const { members, message, stage } = group;
    const count = style.paint.red(
      `${String(members.length).padStart(width)} failed${hasStages ? ` in ${clip(stage.name, 24)}` : ''}`,
    );
    return [`${count}: ${clip(message, 160)}`, clip(describeCommon(group), 160)];
  });
  const aligned = table({ ...style, paint: PLAIN.paint }, lines);
  const heading = fits(style, aligned)
    ? aligned
    : lines.map((cells) => cells.filter(Boolean).join(`\n${' '.repeat(width + 1)}`)).join('\n');
  const more = sum(groups, ({ members }) => members.length) - shown.length;
  return [
    shown.some(({ members }) => members.length > 1) && heading,
    ...shown.map(({ members }) => formatFailure(style, run, byId(members, 1), logTail)),
    more > 0 && `${more} more failed: ${suggestion('status --failed', run.paths.dir)}`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

export function describeCommon({ common: { values, node } }: FailureGroup): string {
  const shared = shellAssignments(values);
  return [shared && `all have ${shared}`, node && `all on node ${node}`].filter(Boolean).join(', ');
}

export function formatFailure(
  { paint, columns }: Style,
  run: Run,
  status: CommandStatus,
  logTail: LogTail,
): string {
  const { id, line, assignments, options, values = {} } = status.command;
  const { log, output } = logTail(status);
  const aside = oldResultOf(run, status);
  const hint = describeObstacle(status) ?? describeLackOfRanks(status) ?? describeOtherMemory(status);
  const title = `${paint.bold(`${printable(run.manifest.infile)}:${line}`)}: ${paint.red(printable(describeFailure(status)))}`;
  return [
    `${title} ${paint.dim(`[command ${id}${options?.name ? `, ${clip(options.name, 40)}` : ''}]`)}`,
    ...(Object.keys(values).length > 0 ? [`  for ${clip(shellAssignments(values), columns - 6)}`] : []),
    ...(assignments ? [`  with ${clip(assignments.join(' '), columns - 7)}`] : []),
    ...asTyped(asWritten(status.command), columns),
    ...output.map(
      (each) => `  ${paint.dim('|')} ${clip(each.split('\r').findLast(Boolean) ?? '', Infinity)}`,
    ),
    ...(aside.length > 0 ? [`  its old result is kept: ${printable(aside.map(shortPath).join(', '))}`] : []),
    ...(hint ? [`  ${printable(hint)}`] : []),
    ...(log ? [paint.dim(`  log: ${shortPath(log)}`)] : []),
  ].join('\n');
}

/** The first lines of a command, with the shell's prompts. A line that is only continued stays one. */
function asTyped(text: string, columns: number): string[] {
  const lines = text.slice(0, 4000).split(/(?<![\\&|]\s*)\n/);
  const shown =
    lines.length > MOST_COMMAND_LINES ? [...lines.slice(0, MOST_COMMAND_LINES - 1), '...'] : lines;
  return shown.map((line, index) => `  ${index === 0 ? '$' : '>'} ${clip(line, columns - 4)}`);
}
