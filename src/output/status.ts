import { byId, groupBy, unique } from '../common/collections.js';
import {
  type CommandState,
  type Counts,
  countStates,
  type FailureReason,
  isUnfinished,
} from '../common/events.js';
import { shellAssignments } from '../common/values.js';
import { plural, someOf } from '../common/words.js';
import type { Failure } from '../control/inspect.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { listsAwaitedBy, stagesWith, writtenId } from '../plan/written-stages.js';
import type { CommandStatus, TaskState } from '../record/rules/states.js';
import { poolReports } from './json.js';
import { formatSharesUsed } from './shares.js';
import {
  clip,
  fits,
  paintState,
  printable,
  resumeSuggestion,
  shortPath,
  type Style,
  suggestion,
  table,
} from './style.js';
import { explainWait } from './wait-reasons.js';

const BAR_WIDTH = 20;
const MOST_STAGES = 60;

export function formatCounts(style: Style, counts: Counts): string {
  return STATES.flatMap((state) =>
    counts[state] ? paintState(style, state, `${counts[state]} ${state}`) : [],
  ).join(', ');
}

const MARKS: Record<CommandState, string> = {
  succeeded: '#',
  skipped: '#',
  failed: 'x',
  blocked: '-',
  cancelled: '-',
  running: '>',
  pending: '.',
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

export function formatHeadline(style: Style, { run, state, counts }: Snapshot): string {
  return `Run ${shortPath(run.paths.dir)} ${style.paint.bold(paintState(style, state))}: ${formatCounts(style, counts)}`;
}

export function formatStatus(style: Style, snapshot: Snapshot, failures: Failure[]): string {
  const sections = [
    formatHeadline(style, snapshot),
    formatStages(style, snapshot),
    formatPools(snapshot),
    formatSharesUsed(snapshot),
    formatWaits(style, snapshot),
    formatAwaitingFiles(snapshot),
    formatWarnings(style, snapshot),
    formatFailures(style, snapshot, failures),
    formatAdvice(snapshot),
  ];
  return sections.filter(Boolean).join('\n\n');
}

/** How a run that was waited for ends. */
export function formatEnding(style: Style, snapshot: Snapshot, failures: Failure[]): string {
  const closing = [formatHeadline(style, snapshot), formatAdvice(snapshot, true)].filter(Boolean).join('\n');
  return [formatWarnings(style, snapshot), formatFailures(style, snapshot, failures), closing]
    .filter(Boolean)
    .join('\n\n');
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
    const lists = listsAwaitedBy(own.filter(isUnread).map(({ command }) => command));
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
  return [...lines, ...unique(retired).slice(0, 5)].join('\n');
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
      const line = `${plural(alike.length, job.pool ? 'worker' : 'batch')} of ${clip(byId(run.plan.stages, job.stage).name, 24)}: ${words}${waitReason ? ` (${clip(waitReason, 80)})` : ''}`;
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

/** Successes that came with a remark. */
function formatWarnings({ paint }: Style, { run, statuses, warnings }: Snapshot): string {
  const remarked = statuses.filter(({ state, detail }) => state === 'succeeded' && detail);
  const lines = [...groupBy(remarked, ({ detail }) => detail)].map(([detail, alike]) => {
    const place = `${printable(run.manifest.infile)}:${someOf(alike.map(({ command }) => String(command.line)))}`;
    return `${place}: ${paint.yellow('warning')}: exit 0, but ${detail}`;
  });
  return [...lines, ...warnings.map((warning) => `${paint.yellow('warning')}: ${clip(warning, 300)}`)].join(
    '\n',
  );
}

const MOST_COMMAND_LINES = 5;

const REASONS: Record<FailureReason, string> = {
  exit: 'failed',
  signal: 'killed',
  timeout: 'timed out',
  out_of_memory: 'out of memory',
  walltime: "hit its job's time limit",
  node_failure: 'its node failed',
  setup: 'setup failed',
  missing_input: 'missing input',
  missing_output: 'missing output',
  unreadable_list: 'its list cannot be read',
  lost: 'lost: its worker ended without recording a result',
};

export function describeFailure({ reason = 'exit', detail, attempts, log, ignored }: CommandStatus): string {
  const end = log ? undefined : attempts.at(-1)?.end;
  const byScheduler =
    reason === 'out_of_memory' ||
    (reason === 'walltime' && !end?.checkpointed && end?.reason !== 'walltime') ||
    (reason === 'node_failure' && !log);
  const words =
    reason === 'exit' ? `exit ${end?.exitCode}` : byScheduler ? REASONS[reason] : (detail ?? REASONS[reason]);
  const notes = [
    reason === 'out_of_memory' && /^(stopped at|last seen)/.test(detail ?? '') && detail,
    reason === 'out_of_memory' && end?.exitCode === 0 && 'it exited 0, but a process of its job was killed',
    attempts.length > 1 && `${attempts.length} attempts`,
    ignored && 'ignored',
  ];
  return words + notes.flatMap((note) => (note ? ` (${note})` : [])).join('');
}

export function formatFailures(style: Style, { run, counts }: Snapshot, failures: Failure[]): string {
  const { paint, columns } = style;
  const blocks = failures.map(({ status, log, output }) => {
    const { id, line, text, options, values } = status.command;
    const title = `${paint.bold(`${printable(run.manifest.infile)}:${line}`)}: ${paint.red(printable(describeFailure(status)))}`;
    return [
      `${title} ${paint.dim(`[command ${id}${options?.name ? `, ${clip(options.name, 40)}` : ''}]`)}`,
      ...(values ? [`  for ${clip(shellAssignments(values), columns - 6)}`] : []),
      ...asTyped(text, columns),
      ...output.map(
        (each) => `  ${paint.dim('|')} ${clip(each.split('\r').findLast(Boolean) ?? '', Infinity)}`,
      ),
      ...(log ? [paint.dim(`  log: ${shortPath(log)}`)] : []),
    ].join('\n');
  });
  const more = (counts.failed ?? 0) - failures.length;
  if (more > 0) blocks.push(`${more} more failed: ${suggestion('status --failed', run.paths.dir)}`);
  return blocks.join('\n\n');
}

/** The first lines of a command, with the shell's prompts. A line that is only continued stays one. */
function asTyped(text: string, columns: number): string[] {
  const lines = text.slice(0, 4000).split(/(?<![\\&|]\s*)\n/);
  const shown =
    lines.length > MOST_COMMAND_LINES ? [...lines.slice(0, MOST_COMMAND_LINES - 1), '...'] : lines;
  return shown.map((line, index) => `  ${index === 0 ? '$' : '>'} ${clip(line, columns - 4)}`);
}

function formatAdvice(snapshot: Snapshot, afterWaiting = false): string {
  const { run, state, statuses, silence, ledger, automatic, followUps, halted } = snapshot;
  const { dir } = run.paths;
  const lines: string[] = [];
  const hasNoJobs = snapshot.tasks.every(({ phase }) => phase === 'ended');
  const unassigned = statuses.filter(
    ({ needsJob, state, pooled }) => needsJob ?? (hasNoJobs && state === 'pending' && pooled?.waitsIn),
  ).length;
  if (silence) {
    lines.push(
      `The scheduler did not answer, so the state of unfinished jobs is unknown:\n  ${clip(silence, 300)}`,
    );
  }
  if (halted === 'aborted') lines.push('A failure under failure_action=abort_group stopped the run.');
  if (ledger.lastError && (unassigned > 0 || !automatic)) {
    lines.push(
      `Automatic submission has stopped:\n${printable(ledger.lastError).split('\n').slice(0, 5).join('\n').replace(/^/gm, '  ')}`,
    );
  }

  const followUp = followUps.findLast(({ phase, stranded }) => phase !== 'ended' && !stranded);
  if (state === 'planned') lines.push(`Nothing has been submitted. To run it: ${resumeSuggestion(run)}`);
  else if (unassigned > 0 && !automatic) lines.push(`${plural(unassigned, 'command')} never got a job.`);
  else if (unassigned > 0 && followUp) {
    lines.push(`Follow-up job ${followUp.id} will submit ${plural(unassigned, 'more command')}.`);
  } else if (unassigned > 0 && afterWaiting && snapshot.pools.length === 0) {
    lines.push(
      `The queue had no room for ${plural(unassigned, 'more command')}, and nothing will submit them now. Give a longer --timeout, or try again when more of your quota is free.`,
    );
  } else if (unassigned > 0 && !ledger.busy) {
    lines.push(
      `No follow-up job is queued to submit ${plural(unassigned, 'more command')}. To do that from here: ${suggestion('wait', dir)}`,
    );
  }

  if (snapshot.mustGrow && automatic && hasNoJobs && !followUp && !ledger.busy && unassigned === 0) {
    lines.push(
      `No follow-up job is queued to go on with this run. To do that from here: ${suggestion('wait', dir)}`,
    );
  }
  if (state === 'failed' || state === 'cancelled') {
    const lacks = (cause: FailureReason, key: 'megabytes' | 'seconds', flag: string) => {
      const { command } = statuses.find(({ reason }) => reason === cause) ?? {};
      return command && ` --${snapshot.sizes.requestOf(command)[key] ? 'command_' : ''}${flag}`;
    };
    const more = [
      lacks('out_of_memory', 'megabytes', 'mem SIZE'),
      lacks('walltime', 'seconds', 'walltime TIME'),
    ];
    lines.push(`To rerun what did not succeed: ${resumeSuggestion(run)}${more.filter(Boolean).join('')}`);
  }
  return lines.join('\n');
}
