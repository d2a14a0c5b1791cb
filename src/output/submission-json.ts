import { asWritten } from '../common/assignments.js';
import { byId, fromRanges, sum } from '../common/collections.js';
import { type Cause, describeReason, isAboutFile, type Reason } from '../common/reasons.js';
import type { Reconciled } from '../control/reconcile.js';
import { writtenIdOf, writtenStages } from '../plan/written-stages.js';
import type { Job } from '../record/formats/ledger-entries.js';
import type { Run } from '../record/formats/run.js';
import type { Settings } from '../settings/table.js';
import type { CommandReport } from './json.js';

export interface Submission {
  run: string;
  commands: number;
  /** A stage that waits for late `lists` counts one command for each. */
  stages: {
    id: number;
    name: string;
    commands: number;
    after: number[];
    settings: Settings;
    lists?: string[];
  }[];
  jobs: {
    name: string;
    stage: number;
    batches: number;
    /** For a job of a pool, which has no batches. */
    workers?: number;
    commands: number;
    script: string;
    id: string | null;
  }[];
  /** Batches that did not fit under a quota yet. Unless it is 0, `jobs` does not cover the whole run. */
  deferred_batches: number;
  follow_up: string | null;
  /** The ids of the commands that `skip_existing` is expected to skip. */
  skipped?: number[];
  /** From `update`: an entry for each command that must run. */
  reasons?: RerunReason[];
  /** From `update`: an entry for each thing about a kept result that it cannot vouch for. */
  unknown?: Pick<RerunReason, 'id' | 'cause' | 'file' | 'message'>[];
  /** From `update`: the files that move out of the way. `id` is the command before which they do. */
  set_aside?: { id?: number; file: string }[];
  /** From `update`: the ids of the commands that stay stopped, if any. */
  stopped?: number[];
}

export interface RerunReason extends Pick<CommandReport, 'id' | 'line' | 'stage' | 'values' | 'command'> {
  cause: Cause;
  /** The file that it is about. */
  file?: string;
  message: string;
  /** The command keeps its result if its prerequisites leave their outputs as they were. */
  may_run?: true;
}

export function commandCount({ plan }: Run, { tasks, pool }: Job): number {
  if (pool) return pool.commands;
  return sum(tasks, ({ batch, commands }) =>
    commands ? fromRanges(commands).length : byId(plan.batches, batch).commands.count,
  );
}

export function changesJson({
  run,
  changes,
}: Reconciled): Pick<Submission, 'reasons' | 'unknown' | 'set_aside' | 'stopped'> {
  if (!changes) return {};
  const inWords = (reason: Reason) => ({
    cause: reason.cause,
    file: isAboutFile(reason) ? reason.subject : undefined,
    message: describeReason(reason),
  });
  const reasons = run.plan.commands.flatMap(({ id, line, stage, values, text, assignments }) => {
    const reason = changes.reasons.get(id);
    return reason
      ? {
          id,
          line,
          stage: writtenIdOf(run.plan, stage),
          values,
          command: asWritten({ text, assignments }),
          ...inWords(reason),
          may_run: changes.mayRun.has(id) || undefined,
        }
      : [];
  });
  const unknown = changes.unknown.map(([id, reason]) => ({ id, ...inWords(reason) }));
  return {
    reasons,
    unknown,
    set_aside: changes.setAside,
    stopped: changes.stopped.length > 0 ? changes.stopped : undefined,
  };
}

export function submissionJson(reconciled: Reconciled): Submission {
  const { run, jobs, deferred, settingsOf, skipped } = reconciled;
  const stages = writtenStages(run.plan).map(({ id, name, commands, after, parts, lists }) => {
    const settings = settingsOf(byId(parts, parts.length));
    return { id, name, commands, after, settings, lists: lists.length > 0 ? lists : undefined };
  });
  return {
    run: run.paths.dir,
    commands: sum(stages, ({ commands }) => commands),
    stages,
    jobs: jobs
      .filter(({ stage }) => stage > 0)
      .map((job) => ({
        name: job.name,
        stage: writtenIdOf(run.plan, job.stage),
        batches: job.pool ? 0 : job.tasks.length,
        workers: job.pool && job.tasks.length,
        commands: commandCount(run, job),
        script: job.script,
        id: job.receipt?.id ?? null,
      })),
    deferred_batches: deferred,
    follow_up: jobs.findLast(({ stage }) => stage === 0)?.receipt?.id ?? null,
    skipped,
    ...changesJson(reconciled),
  };
}
