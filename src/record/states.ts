// Folds the plan, the ledger, the journals and the scheduler's word into one state for each command.
import { byId, fromRanges, idsOf } from '../common/collections.js';
import { type CommandState, type FailureReason, isDone, isUnfinished } from '../common/events.js';
import type { Command, Ending, JobTask, Plan } from '../plan/types.js';
import { escalate, type Escalation, type Setback } from '../settings/escalation.js';
import type { Settings } from '../settings/table.js';
import { type Attempt, type BatchHistory, type BatchTurn, isSuccess, isVerdict } from './batch-journal.js';
import { failureReason, isTainted } from './endings.js';
import type { Assignment, Job } from './ledger.js';

/** What became of one batch's share of a job. */
export interface TaskState {
  job: Job;
  index: number;
  /** 0 for a follow-up job. */
  batch: number;
  /** The scheduler's id for it. */
  id?: string;
  /** `ending`: the scheduler is winding it up. `settling`: it has ended, but its records may be on their way. */
  phase: 'pending' | 'running' | 'ending' | 'settling' | 'ended' | 'unknown';
  ending?: Ending;
  /** Why it is pending, in the scheduler's words. */
  waitReason?: string;
  /** It is held for ever, behind a job that was deleted before it ran. */
  stranded?: boolean;
  /** What its script printed. */
  output: string;
  workerRan?: boolean;
  /** The script ran, whether or not the worker did. */
  scriptRan?: boolean;
  /** Its output file was made, and is empty. */
  leftNoOutput?: boolean;
}

export interface CommandStatus {
  command: Command;
  state: CommandState;
  reason?: FailureReason;
  detail?: string;
  /** Where to look when it failed without an attempt. */
  log?: string;
  ignored?: boolean;
  attempts: Attempt[];
  task?: TaskState;
  escalation: Escalation;
  /** It needs a job that it does not have: the ledger says so (`owed`), or has yet to (`new`). */
  due?: 'owed' | 'new';
}

export interface Evidence {
  plan: Plan;
  assignments: Assignment[];
  histories: BatchHistory[];
  taskOf(job: number, batch: number): TaskState | undefined;
  isLive(turn: BatchTurn): boolean;
  settingsOf(stage: number): Settings;
  /** The run was cancelled or aborted. */
  halted?: 'cancelled' | 'aborted';
  /** Someone will submit what falls due. */
  automatic: boolean;
}

/** The assignment that a command belongs to. */
interface Assigned {
  sequence: number;
  /** Attempts of older jobs are history. */
  fromJob: number;
  escalation: Escalation;
  task?: TaskState;
}

/** What a set of prerequisites amounts to. */
interface Readiness {
  broken: boolean;
  /** The latest assignment among those still to run; infinite if one has no job yet. */
  sequence: number;
  /** A success from a job before this one rests on a result that was taken back. */
  trustedFromJob: number;
}

const UNASSIGNED: Assigned = { sequence: 0, fromJob: 1, escalation: {} };
const READY: Readiness = { broken: false, sequence: 0, trustedFromJob: 0 };
const NO_ATTEMPTS: Attempt[] = [];

export function commandsOfTask(plan: Plan, task: JobTask): number[] {
  return task.commands === undefined
    ? idsOf(byId(plan.batches, task.batch).commands)
    : fromRanges(task.commands);
}

/** It is in the queue with a chance to run, or running, or nobody knows. */
export function isHeld(task: TaskState | undefined): boolean {
  return task !== undefined && task.phase !== 'ended' && task.ending !== 'dependency' && !task.stranded;
}

export function foldStates(evidence: Evidence): CommandStatus[] {
  const { plan } = evidence;
  const assignments = assign(evidence);
  const statuses = new Array<CommandStatus>(plan.commands.length);
  const stageReadinesses = new Array<Readiness>(plan.stages.length);
  const groupReadinesses = new Array<Readiness | undefined>(plan.groups.length);

  const commandReadiness = (id: number): Readiness => {
    const status = byId(statuses, id);
    const { ignored, due, attempts } = status;
    if (isDone(status) || ignored) {
      const redone = attempts.length > 1 && hasSuccess(attempts.slice(0, -1));
      return redone ? { ...READY, trustedFromJob: byId(attempts, attempts.length).job } : READY;
    }
    return {
      broken: !isUnfinished(status),
      sequence: due ? Infinity : byId(assignments, id).sequence,
      trustedFromJob: hasSuccess(attempts) ? Infinity : 0,
    };
  };
  const stageReadiness = (id: number) => byId(stageReadinesses, id);
  const groupReadiness = (id: number) =>
    (groupReadinesses[id - 1] ??= allOf(byId(plan.groups, id), commandReadiness));

  for (const stage of plan.order.map((id) => byId(plan.stages, id))) {
    const whole = allOf(stage.after, stageReadiness);
    const { serial } = evidence.settingsOf(stage.id);
    const ids = idsOf(stage.commands);
    for (const id of ids) {
      const command = byId(plan.commands, id);
      const { needs } = command;
      let readiness = needs
        ? both(allOf(needs.stages, stageReadiness), allOf(needs.groups, groupReadiness))
        : whole;
      if (serial && id > stage.commands.first) readiness = both(readiness, commandReadiness(id - 1));
      statuses[id - 1] = judge(evidence, command, byId(assignments, id), readiness);
    }
    stageReadinesses[stage.id - 1] = allOf(ids, commandReadiness);
  }
  return statuses;
}

function hasSuccess(attempts: Attempt[]): boolean {
  return attempts.some(({ end }) => isSuccess(end));
}

function both(a: Readiness, b: Readiness): Readiness {
  if (a === READY) return b;
  if (b === READY) return a;
  return {
    broken: a.broken || b.broken,
    sequence: Math.max(a.sequence, b.sequence),
    trustedFromJob: Math.max(a.trustedFromJob, b.trustedFromJob),
  };
}

function allOf(ids: number[], readinessOf: (id: number) => Readiness): Readiness {
  return ids.reduce((readiness, id) => both(readiness, readinessOf(id)), READY);
}

function assign(evidence: Evidence): Assigned[] {
  const assignments = new Array<Assigned>(evidence.plan.commands.length).fill(UNASSIGNED);
  evidence.assignments.forEach((assignment, index) => {
    const give = (ids: number[], assigned: Omit<Assigned, 'sequence'>) => {
      const shared = { sequence: index + 1, ...assigned };
      for (const id of ids) assignments[id - 1] = shared;
    };
    if (assignment.type === 'want') {
      give(fromRanges(assignment.commands), {
        fromJob: assignment.fromJob,
        escalation: assignment.escalation,
      });
      return;
    }
    const { number, escalation, tasks } = assignment.job;
    for (const task of tasks) {
      give(commandsOfTask(evidence.plan, task), {
        fromJob: number,
        escalation,
        task: evidence.taskOf(number, task.batch),
      });
    }
  });
  return assignments;
}

function judge(
  evidence: Evidence,
  command: Command,
  assigned: Assigned,
  readiness: Readiness,
): CommandStatus {
  const history = byId(evidence.histories, command.batch);
  const attempts = history.attempts.get(command.id) ?? NO_ATTEMPTS;
  const { task, escalation, fromJob } = assigned;
  // With `due` there from the start, a million of these take a third less memory.
  const status: CommandStatus = { command, state: 'pending', attempts, task, escalation, due: undefined };

  const latest = attempts.at(-1);
  const last = latest && isSuccess(latest.end) && latest.job < readiness.trustedFromJob ? undefined : latest;
  const ranIn = last && evidence.taskOf(last.job, command.batch);
  if (last && isSuccess(last.end) && !isTainted(last, ranIn?.ending)) {
    status.state = last.end?.outcome === 'skipped' ? 'skipped' : 'succeeded';
    status.detail = last.end?.detail;
    return status;
  }

  // A turn can also belong to a copy of the script that someone submitted by hand.
  const turn = history.turns.at(-1);
  const atWork = turn !== undefined && evidence.isLive(turn);
  const held = isHeld(task) || (atWork && (turn.header?.job ?? 0) >= fromJob);

  if (last && last.job >= fromJob && (isVerdict(last.end) || !held)) {
    return judgeAttempt(evidence, status, last, ranIn);
  }
  if (last && !last.end && last.turn === turn && atWork) return { ...status, state: 'running' };

  if (evidence.halted === 'cancelled') status.state = 'cancelled';
  else if (readiness.broken) status.state = 'blocked';
  else if (evidence.halted) status.state = 'cancelled';
  else if (!task && !held) status.due = 'owed';
  // A prerequisite has a newer job, which this command's job knows nothing of.
  else if (task && readiness.sequence > assigned.sequence) status.due = 'new';
  else if (task && !held) return judgeUnreached(evidence, status, task, history);
  return status;
}

function judgeAttempt(
  evidence: Evidence,
  status: CommandStatus,
  attempt: Attempt,
  task?: TaskState,
): CommandStatus {
  const stopped = evidence.halted === 'cancelled' || task?.ending === 'cancelled';
  if (stopped && !isVerdict(attempt.end)) return { ...status, state: 'cancelled' };
  const reason = failureReason(attempt, task?.ending);
  const retry =
    reason === 'out_of_memory' || reason === 'walltime'
      ? retried(evidence, status, { cause: reason })
      : undefined;
  return (
    retry ?? {
      ...status,
      state: 'failed',
      reason,
      detail: attempt.end?.detail,
      ignored: attempt.end?.ignored,
    }
  );
}

/** Its job ended without starting it. */
function judgeUnreached(
  evidence: Evidence,
  status: CommandStatus,
  task: TaskState,
  history: BatchHistory,
): CommandStatus {
  const { ending, job } = task;
  const note = history.notStarted.get(status.command.id);
  if (note && note.job >= job.number) {
    if (note.why === 'blocked') return { ...status, state: 'blocked' };
    const retry =
      note.why === 'unhealthy'
        ? retried(evidence, status, { cause: 'unhealthy', node: note.node })
        : undefined;
    const reason = note.why === 'setup' ? 'setup' : 'node_failure';
    return retry ?? { ...status, state: 'failed', reason, detail: note.detail, log: note.log ?? task.output };
  }
  if (task.stranded) return { ...status, due: 'new' };
  if (ending === 'dependency') return { ...status, state: 'blocked' };

  const retry =
    ending === 'out_of_memory' || ending === 'walltime'
      ? retried(evidence, status, { cause: ending })
      : undefined;
  if (retry) return retry;
  if (task.workerRan || !task.scriptRan || ending === 'cancelled') return { ...status, state: 'cancelled' };
  return {
    ...status,
    state: 'failed',
    reason: ending ?? 'setup',
    // Whatever else stops a job this early says so in its output.
    detail:
      task.leftNoOutput && !ending
        ? 'its job could write neither a record nor a log: the disk, or your quota on it, is probably full'
        : 'its job ended before the worker started',
    log: task.output,
  };
}

function retried(evidence: Evidence, status: CommandStatus, setback: Setback): CommandStatus | undefined {
  const settings = evidence.settingsOf(status.command.stage);
  if (!evidence.automatic || evidence.halted || settings.scheduler === 'local') return undefined;
  const escalation = escalate(settings, status.escalation, setback);
  return escalation && { ...status, escalation, due: 'new' };
}
