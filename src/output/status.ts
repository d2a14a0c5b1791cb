import { byId, groupBy, unique } from '../common/collections.js';
import { type CommandState, type Counts, countStates, isUnfinished } from '../common/events.js';
import { plural, someOf } from '../common/words.js';
import type { LogTail } from '../control/inspect.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { stagesWith, writtenId } from '../plan/written-stages.js';
import type { CommandStatus, TaskState } from '../record/rules/states.js';
import { formatFailureGroups } from './failures/text.js';
import { poolReports } from './json.js';
import { formatNextSteps } from './next-steps.js';
import { comparisonWarnings, formatRanking, hasMetrics } from './report/metrics.js';
import { formatSharesUsed } from './shares.js';
import {
  clip,
  fits,
  paintState,
  PLAIN,
  printable,
  shortPath,
  type Style,
  suggestion,
  table,
} from './style.js';
import { describeProgress } from './times.js';
import { explainWait } from './wait-reasons.js';

const BAR_WIDTH = 20;
const MOST_STAGES = 60;
const MOST_RUNNING = 24;

export function formatCounts(style: Style, counts: Counts): string {
  return STATES.flatMap((state) =>
    counts[state] ? paintState(style, state, `${counts[state]} ${state.replace('_', ' ')}`) : [],
  ).join(', ');
}

const MARKS: Record<CommandState, string> = {
  succeeded: '#',
  skipped: '#',
  failed: 'x',
  blocked: '-',
  cancelled: '-',
  stopped: '-',
  running: '>',
  pending: '.',
  left_out: ' ',
};

const STATES = Object.keys(MARKS) as CommandState[];

/** Every state that is there gets a cell, so that one failure in a thousand shows. */
export function formatBar(style: Style, counts: Counts): string {
  const present = STATES.filter((state) => counts[state]);
  const total = present.reduce((all, state) => all + (counts[state] ?? 0), 0);
  let [seen, drawn] = [0, 0];
  const parts = present.map((state, index) => {
    seen += counts[state] ?? 0;
    const end = Math.min(
      Math.max(Math.round((seen / total) * BAR_WIDTH), drawn + 1),
      BAR_WIDTH - (present.length - index - 1),
    );
    const mark = style.live ? (MARKS[state] === '.' || MARKS[state] === '-' ? '░' : '█') : MARKS[state];
    const part = paintState(style, state, mark.repeat(end - drawn));
    drawn = end;
    return part;
  });
  return parts.join('');
}

export function formatHeadline(style: Style, snapshot: Snapshot): string {
  const { run, state, counts, statuses } = snapshot;
  const accepted = statuses.filter((status) => status.accepted).length;
  const headline = `Run ${shortPath(run.paths.dir)} ${style.paint.bold(paintState(style, state))}: ${formatCounts(style, counts)}${accepted > 0 ? ` (${accepted} accepted)` : ''}`;
  const progress = describeProgress(snapshot);
  return progress
    ? `${headline}.${fits(style, `${headline}. ${progress}`) ? ' ' : '\n'}${progress}`
    : headline;
}

export function formatStatus(style: Style, snapshot: Snapshot, logTail: LogTail): string {
  const sections = [
    formatHeadline(style, snapshot),
    formatStages(style, snapshot),
    formatRunningMetrics(style, snapshot),
    formatPools(snapshot),
    formatSharesUsed(snapshot),
    formatWaits(style, snapshot),
    formatAwaitingFiles(snapshot),
    formatWarnings(style, snapshot),
    formatFailureGroups(style, snapshot, logTail),
    formatNextSteps(snapshot),
  ];
  return sections.filter(Boolean).join('\n\n');
}

/** How a run that was waited for ends. */
export function formatEnding(style: Style, snapshot: Snapshot, logTail: LogTail): string {
  const closing = [formatHeadline(style, snapshot), formatNextSteps(snapshot, true)]
    .filter(Boolean)
    .join('\n');
  return [formatWarnings(style, snapshot), formatFailureGroups(style, snapshot, logTail), closing]
    .filter(Boolean)
    .join('\n\n');
}

/** What `on_end` gets. */
export function formatSummary(snapshot: Snapshot, logTail: LogTail): string {
  return `${formatStatus(PLAIN, snapshot, logTail)}\n`;
}

function formatStages(style: Style, { run, statuses }: Snapshot): string {
  const stages = stagesWith(run.plan, statuses).map((stage) => ({
    ...stage,
    counts: countStates(stage.statuses),
  }));
  const unfinished = stages.filter(({ counts, statuses: own }) => counts.succeeded !== own.length);
  const shown = stages.length > MOST_STAGES ? unfinished.slice(0, MOST_STAGES) : stages;
  const describe = (own: CommandStatus[]) => {
    const isUnread = ({ state, command }: CommandStatus) => state === 'pending' && command.list;
    const lists = unique(own.filter(isUnread).map(({ command }) => command.list?.name ?? ''));
    const waiting = lists.length > 0 && `waiting for its list, ${clip(someOf(lists, 1), 60)}`;
    return [formatCounts(style, countStates(own.filter((status) => !isUnread(status)))), waiting]
      .filter(Boolean)
      .join(', ');
  };
  const rows = shown.map(({ id, name, counts, statuses: own }) => [
    id,
    clip(name, 24),
    formatBar(style, counts),
    describe(own),
  ]);
  const rest =
    shown.length < stages.length
      ? `\n${plural(stages.length - shown.length, 'more stage')}; --json has them all`
      : '';
  const all = [['Stage', 'Name', 'Progress', 'Commands'], ...rows];
  const wide = table(style, all);
  const withoutBars = () =>
    table(
      style,
      all.map((row) => row.toSpliced(2, 1)),
    );
  return (fits(style, wide) ? wide : withoutBars()) + rest;
}

/** The latest values of the running commands that have metrics. */
function formatRunningMetrics(style: Style, snapshot: Snapshot): string {
  const running = snapshot.statuses.filter(
    (status) => status.state === 'running' && hasMetrics(snapshot, status),
  );
  if (running.length === 0) return '';
  const more = running.length - MOST_RUNNING;
  const rest =
    more > 0
      ? `\n${more} more are running: ${suggestion('report', snapshot.run.paths.dir)} --sort METRIC`
      : '';
  return formatRanking(style, snapshot, running.slice(0, MOST_RUNNING)) + rest;
}

function formatPools(snapshot: Snapshot): string {
  const nameOf = new Map(snapshot.run.plan.stages.map((stage) => [writtenId(stage), stage.name]));
  const lines = poolReports(snapshot).map(({ stages, running, pending, gone, slot_time_used: used }) => {
    const names = someOf(unique(stages.map((id) => clip(nameOf.get(id) ?? '', 24))));
    const share = used === null ? '' : `; ${Math.round(used * 100)}% of slot time used`;
    return `Workers of ${names}${snapshot.pools.length > 1 ? ` (stage ${someOf(stages.map(String))})` : ''}: ${running} running, ${pending} pending, ${gone} gone${share}`;
  });
  const retired = snapshot.journalFiles.flatMap(({ departure }) =>
    departure?.detail ? `A worker retired: ${printable(departure.detail)}` : [],
  );
  const lost = snapshot.tasks.flatMap(({ id, lostNodes }) =>
    lostNodes?.length
      ? `Job ${id} goes on without its worker on ${printable(someOf(unique(lostNodes)))}.`
      : [],
  );
  return [...lines, ...unique([...lost, ...retired]).slice(0, 5)].join('\n');
}

export function formatWaits(
  style: Style,
  { statuses, run, tasks, ledger }: Snapshot,
  onlyStuck = false,
): string {
  // slurmrunner holds a job for a moment before it cancels it.
  const mayBeOurHold = ({ id, waitReason = '' }: TaskState) =>
    waitReason.startsWith('JobHeld') && (ledger.busy || ledger.endedByUs.has(id));
  const pending = unique([
    ...statuses.flatMap(({ state, task }) => (state === 'pending' && task?.phase === 'pending' ? task : [])),
    ...tasks.filter(({ job, phase }) => job.pool && phase === 'pending'),
  ]).filter((task) => !mayBeOurHold(task));
  const lines = [...groupBy(pending, ({ job, waitReason }) => `${job.stage} ${waitReason}`).values()].flatMap(
    (alike) => {
      const { job, waitReason = '', stranded } = byId(alike, 1);
      const { words, stuck } = stranded
        ? { words: 'held behind a job that was deleted', stuck: false }
        : explainWait(waitReason);
      const line = `${plural(alike.length, job.pool ? 'worker' : 'batch')} of ${clip(byId(run.plan.stages, job.stage).name, 24)}: ${words}${waitReason && waitReason !== 'None' ? ` (${clip(waitReason, 80)})` : ''}`;
      if (stuck) {
        return `${line}\n  ${style.paint.red('This will never clear by itself.')} Mend it, or cancel and resume with other settings.`;
      }
      return onlyStuck ? [] : line;
    },
  );
  return lines.slice(0, MOST_STAGES).join('\n');
}

function formatAwaitingFiles({ statuses, settings }: Snapshot): string {
  const awaitingFiles = unique(
    statuses.filter(isUnfinished).flatMap(({ task }) => (task?.phase === 'awaiting_files' ? task : [])),
  );
  if (awaitingFiles.length === 0) return '';
  return `${plural(awaitingFiles.length, 'batch')} left the queue: waiting for late records (file_system_delay, ${settings.file_system_delay} s)`;
}

/** Successes that came with a remark, and what else the user should know. */
function formatWarnings({ paint }: Style, snapshot: Snapshot): string {
  const { run, statuses } = snapshot;
  const warnings = [...snapshot.warnings, ...comparisonWarnings([snapshot])];
  const remarked = statuses.filter(({ state, detail }) => state === 'succeeded' && detail);
  const lines = [...groupBy(remarked, ({ detail }) => detail)].map(([detail, alike]) => {
    const place = `${printable(run.manifest.infile)}:${someOf(unique(alike.map(({ command }) => String(command.line))))}`;
    return `${place}: ${paint.yellow('warning')}: exit 0, but ${detail}`;
  });
  return [...lines, ...warnings.map((warning) => `${paint.yellow('warning')}: ${clip(warning, 300)}`)].join(
    '\n',
  );
}
