import { asWritten, valuesShownBy } from '../common/assignments.js';
import { byId, groupBy, unique } from '../common/collections.js';
import { InputError, messageOf } from '../common/errors.js';
import type { CommandState, Counts, FailureReason, RunState } from '../common/events.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { writtenIdOf } from '../plan/written-stages.js';
import type { Attempt } from '../record/formats/batch-journal.js';
import type { Run } from '../record/formats/run.js';
import type { CommandStatus, PoolState } from '../record/rules/states.js';
import { earlierFilesOf } from './earlier-versions.js';
import { groupFailures } from './failures/groups.js';
import { oldResultOf } from './failures/words.js';
import { metricsOf } from './report/metrics.js';
import { slotTimeUsed } from './slot-time.js';

export interface AttemptStatus {
  exit_code: number | null;
  signal: string | null;
  node: string;
  job: string | null;
  /** Null when `keep_logs=failed` dropped it. */
  log: string | null;
  /** Under `keep_logs=packed`, the bytes of `log` that are this attempt's: from the first, up to the second. */
  log_range?: [number, number];
  start: string;
  end: string | null;
  cpu_seconds: number | null;
  max_rss_bytes: number | null;
  /** Its share of its job, where commands state their needs. */
  given?: { ranks?: number; cpus: number; megabytes: number | null; gpus: number; seconds: number | null };
}

export interface CommandReport {
  id: number;
  line: number;
  stage: number;
  name?: string;
  tags?: string[];
  /** The variables of `each`. Under `by` and `all`, the other columns are lists. */
  values?: Record<string, string | string[]>;
  /** The infile's variables that it names. One that is made from your shell's is as written: `$HOME/ref.fa`. */
  variables?: Record<string, string>;
  command: string;
  /** It stands for the commands that this late list will give. */
  list?: string;
  state: CommandState;
  reason: FailureReason | null;
  detail?: string;
  /** It failed under `failure_action=ignore`. */
  ignored?: boolean;
  /** `update --accept` took it as done, on the user's word. */
  accepted?: true;
  /** Where a few files of its last success lie, while it has no new one. */
  old_result?: string[];
  /** Where to look when it failed before any attempt. */
  log?: string;
  /** Under `metric`. Null if it was not printed. */
  metrics?: Record<string, number | null>;
  /** By metric: the last value that it printed, where that was no number, such as `nan`. */
  not_numbers?: Record<string, string>;
  /** The files of which other commands of its jobname have had a later version. */
  earlier_files?: string[];
  attempts: AttemptStatus[];
}

/** Failures of one stage that seem to have one cause. */
export interface FailureGroupReport {
  stage: number;
  reason: FailureReason;
  message: string;
  commands: number[];
  /** The values, or the `node`, that they share and the successes mostly do not. */
  common: Record<string, string>;
}

export interface PoolReport {
  stages: number[];
  running: number;
  pending: number;
  gone: number;
  /** From 0 to 1, once a worker has started. */
  slot_time_used: number | null;
}

export interface RunStatus {
  run: string;
  state: RunState;
  counts: Counts;
  /** Present when the scheduler did not answer: what has not ended is then as last recorded. */
  scheduler_error?: string;
  /** Present in a run that has any. */
  pools?: PoolReport[];
  failure_groups: FailureGroupReport[];
  /** Without the wait in the queue. Null while it would be a guess, and once the run has ended. */
  remaining_seconds: number | null;
  remaining_range?: [least: number, most: number];
  commands: CommandReport[];
}

export function statusJson(snapshot: Snapshot, shown = snapshot.statuses): RunStatus {
  const { run, state, counts, silence, pools, statuses } = snapshot;
  const forecast = snapshot.forecast();
  const tenths = (seconds: number) => Math.round(seconds * 10) / 10;
  return {
    run: run.paths.dir,
    state,
    counts,
    scheduler_error: silence,
    pools: pools.length > 0 ? poolReports(snapshot) : undefined,
    failure_groups: groupFailures(run.plan, statuses).map(
      ({ stage, reason, message, members, common: { values, node } }) => ({
        stage: stage.id,
        reason,
        message,
        commands: members.map(({ command }) => command.id),
        common: { ...(node && { node }), ...values },
      }),
    ),
    remaining_seconds: forecast ? tenths(forecast.seconds) : null,
    remaining_range: forecast && [tenths(forecast.least), tenths(forecast.most)],
    commands: shown.map((status) => commandJson(snapshot, status)),
  };
}

/** Pools that served the same stages, before and after a `resume`, count as one. */
export function poolReports({ run, pools, journalFiles }: Snapshot): PoolReport[] {
  const stagesOf = ({ stages }: PoolState) =>
    unique(stages.map((id) => writtenIdOf(run.plan, id))).sort((a, b) => a - b);
  return [...groupBy(pools, (pool) => stagesOf(pool).join()).values()].map((alike) => {
    const workers = alike.flatMap((pool) => pool.workers);
    const count = (...phases: string[]) => workers.filter(({ phase }) => phases.includes(phase)).length;
    return {
      stages: stagesOf(byId(alike, 1)),
      running: count('running', 'ending'),
      pending: count('pending', 'unknown'),
      gone: count('awaiting_files', 'ended'),
      slot_time_used: slotTimeUsed(workers, journalFiles) ?? null,
    };
  });
}

export function commandJson(snapshot: Snapshot, status: CommandStatus): CommandReport {
  const { run } = snapshot;
  const { command, state, reason, detail, ignored, log, attempts } = status;
  const { id, line, stage, assignments, options } = command;
  const [oldResult, earlierFiles] = [oldResultOf(run, status), earlierFilesOf(snapshot, status)];
  const { metrics, notNumbers } = metricsOf(snapshot, status);
  return {
    id,
    line,
    stage: writtenIdOf(run.plan, stage),
    name: options?.name,
    tags: options?.tags,
    values: command.values,
    variables: assignments && valuesShownBy(assignments),
    command: asWritten(command),
    list: command.list?.name,
    state,
    reason: reason ?? null,
    detail,
    ignored,
    accepted: status.accepted,
    old_result: oldResult.length > 0 ? oldResult : undefined,
    log: log && run.paths.absolute(log),
    metrics,
    not_numbers: notNumbers,
    earlier_files: earlierFiles.length > 0 ? earlierFiles : undefined,
    attempts: attempts.map((attempt) => attemptJson(run, attempt)),
  };
}

function attemptJson({ paths }: Run, { start, end, node, id }: Attempt): AttemptStatus {
  return {
    exit_code: end?.exitCode ?? null,
    signal: end?.signal ?? null,
    node,
    job: id ?? null,
    log: end?.logDropped ? null : paths.absolute(end?.packed?.log ?? start.log),
    log_range: end?.packed && [end.packed.start, end.packed.end],
    start: new Date(start.time).toISOString(),
    end: end ? new Date(end.time).toISOString() : null,
    cpu_seconds: end?.cpuSeconds ?? null,
    max_rss_bytes: end?.maxRssBytes ?? null,
    given: start.share && {
      ...start.share,
      megabytes: start.share.megabytes || null,
      seconds: start.share.seconds ?? null,
    },
  };
}

export function errorJson(error: unknown, status: number): object {
  const problems = error instanceof InputError ? error.problems : [];
  return {
    error: {
      message: messageOf(error).replace(/^error: /, ''),
      exit_code: status,
      problems: problems.map(({ message, mend, place }) => ({
        message,
        source: place?.source,
        line: place?.line,
        hint: mend,
      })),
    },
  };
}
