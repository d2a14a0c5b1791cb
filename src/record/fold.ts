// Folds the plan, the ledger, the journals and the scheduler's word into one state for each command.
import { byId, fromRanges, idsOf } from '../common/collections.js';
import { isDone, isUnfinished } from '../common/events.js';
import { type Attempt, isSuccess } from './batch-journal.js';
import { judge } from './judge.js';
import {
  type Assigned,
  commandsOfTask,
  type CommandStatus,
  type Evidence,
  type Readiness,
} from './states.js';

const UNASSIGNED: Assigned = { sequence: 0, fromJob: 1, escalation: {} };
const READY: Readiness = { broken: false, sequence: 0, trustedFromJob: 0 };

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

export function hasSuccess(attempts: Attempt[]): boolean {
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
    if (assignment.type !== 'job') {
      give(fromRanges(assignment.commands), {
        fromJob: assignment.fromJob,
        escalation: assignment.escalation,
        pool: assignment.type === 'pooled' ? assignment.pool : undefined,
      });
      return;
    }
    const { number, escalation, tasks, pool } = assignment.job;
    for (const task of pool ? [] : tasks) {
      give(commandsOfTask(evidence.plan, task), {
        fromJob: number,
        escalation,
        task: evidence.taskOf(number, task.batch),
      });
    }
  });
  return assignments;
}
