// Folds the plan, the ledger, the journals and the scheduler's word into one state for each command.
import { byId, fromRanges, IdList } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import { type Combination, walkInOrder } from '../../plan/prerequisites.js';
import { commandState } from './command-state.js';
import { provisionalState } from './growth.js';
import {
  type Assigned,
  commandsOfTask,
  type CommandStatus,
  type Readiness,
  type StateInput,
} from './states.js';

const UNASSIGNED: Assigned = { sequence: 0, fromJob: 1, retryLevel: {} };
const READY: Readiness = { broken: false, sequence: 0 };
const READINESS: Combination<Readiness> = {
  none: READY,
  both(a, b) {
    if (a === READY || b === READY) return a === READY ? b : a;
    const sequence = Math.max(a.sequence, b.sequence);
    return { broken: a.broken || b.broken, sequence, isHeld: a.isHeld ?? b.isHeld };
  },
};

export function foldStates(input: StateInput): CommandStatus[] {
  const [assignments, leftOut] = [assign(input), new IdList(input.leftOut ?? '')];
  const statuses = new Array<CommandStatus>(input.plan.commands.length);
  walkInOrder(input.plan, input.orders, READINESS, (command, readiness) => {
    const assigned = byId(assignments, command.id);
    let own =
      command.standing === 'provisional'
        ? provisionalState(input, command, readiness, statuses)
        : commandState(input, command, assigned, readiness);
    if (own.needsJob === 'recorded' && input.fileOrder?.size) {
      own = inFileOrder(
        own,
        readiness,
        input.fileOrder.get(command.id)?.flatMap((id) => statuses[id - 1] ?? []),
      );
    }
    const isLeftOut = leftOut.has(command.id) && own.state !== 'running';
    const status = (statuses[command.id - 1] = isLeftOut ? asLeftOut(own) : own);
    if (isDone(status) || status.ignored) return READY;
    return {
      broken: !isUnfinished(status),
      sequence: (status.needsJob ?? status.isHeld ?? command.standing) ? Infinity : assigned.sequence,
      isHeld: status.isHeld,
    };
  });
  return statuses;
}

/** No job can wait for another of its own stage or pool, so the command simply gets none until its files are made. */
function inFileOrder(
  status: CommandStatus,
  { isHeld }: Readiness,
  makers: CommandStatus[] = [],
): CommandStatus {
  const open = makers.filter(
    (maker) => !isDone(maker) && !maker.ignored && maker.state !== 'left_out' && !maker.command.standing,
  );
  if (!open.every(isUnfinished)) return { ...status, state: 'blocked', needsJob: undefined };
  return isHeld || open.length > 0 ? { ...status, needsJob: undefined, isHeld: true } : status;
}

function asLeftOut(status: CommandStatus): CommandStatus {
  const { command, attempts, retryLevel } = status;
  return { command, attempts, retryLevel, state: 'left_out', keepsSuccess: isDone(status) };
}

function assign(input: StateInput): Assigned[] {
  const assignments = new Array<Assigned>(input.plan.commands.length).fill(UNASSIGNED);
  input.assignments.forEach((assignment, index) => {
    const give = (ids: number[], assigned: Omit<Assigned, 'sequence'>) => {
      const shared = { sequence: index + 1, ...assigned };
      for (const id of ids) assignments[id - 1] = shared;
    };
    if (assignment.type !== 'job') {
      give(fromRanges(assignment.commands), {
        fromJob: assignment.fromJob,
        retryLevel: assignment.retryLevel,
        pool: assignment.type === 'pooled' ? assignment.pool : undefined,
      });
      return;
    }
    const { number, retryLevel, tasks, pool } = assignment.job;
    for (const task of pool ? [] : tasks) {
      give(commandsOfTask(input.plan, task), {
        fromJob: number,
        retryLevel,
        task: input.taskOf(number, task.batch),
      });
    }
  });
  return assignments;
}
