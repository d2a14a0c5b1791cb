// Folds the plan, the ledger, the journals and the scheduler's word into one state for each command.
import { byId, entryOf, fromRanges, IdList } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import { type Combination, walkInOrder } from '../../plan/prerequisites.js';
import { commandState } from './command-state.js';
import { provisionalState } from './growth.js';
import {
  type Assigned,
  commandsOfTask,
  type CommandStatus,
  hasPassed,
  type Readiness,
  type StateInput,
} from './states.js';
import { asBlocked, asHeldForClearing, asStopped, behindStop, joined, readinessOfStopped } from './stops.js';

const UNASSIGNED: Assigned = { sequence: 0, fromJob: 1, retryLevel: {} };
const NO_MAKERS: number[] = [];
const READY: Readiness = { broken: false, sequence: 0 };
const READINESS: Combination<Readiness> = {
  none: READY,
  both(a, b) {
    if (a === READY || b === READY || a === b) return a === READY ? b : a;
    const sequence = Math.max(a.sequence, b.sequence);
    const unclearedStops = joined(a.unclearedStops, b.unclearedStops);
    return { broken: a.broken || b.broken, sequence, isHeld: a.isHeld ?? b.isHeld, unclearedStops };
  },
};

export function foldStates(input: StateInput): CommandStatus[] {
  const [assignments, leftOut] = [assign(input), new IdList(input.leftOut ?? '')];
  const { stops, histories, fileOrder } = input;
  const statuses = new Array<CommandStatus>(input.plan.commands.length);
  const ofUncleared = new Map<number, Readiness>();
  const reuse = reusingRepeats();
  walkInOrder(input.plan, input.orders, READINESS, (command, ofPrerequisites) => {
    const { id } = command;
    const assigned = byId(assignments, id);
    const makers = fileOrder?.get(id) ?? NO_MAKERS;
    const readiness = makers.reduce(
      (all, maker) => READINESS.both(all, ofUncleared.get(maker) ?? READY),
      ofPrerequisites,
    );
    let own =
      command.standing === 'provisional'
        ? provisionalState(input, command, readiness, statuses)
        : commandState(input, command, assigned, behindStop(readiness));
    if (own.needsJob === 'recorded' && (readiness.isHeld ?? makers.length > 0)) {
      own = inFileOrder(
        own,
        readiness,
        makers.flatMap((maker) => statuses[maker - 1] ?? []),
      );
    }
    if (stops.stopped.has(id)) own = asStopped(own, byId(histories, command.batch));
    else if (stops.blocked.has(id)) own = asBlocked(own, stops.blocked.get(id));
    else if (readiness.unclearedStops) own = asHeldForClearing(own, readiness);

    const isLeftOut = leftOut.has(id) && own.state !== 'running' && own.state !== 'stopped';
    const status = (statuses[id - 1] = isLeftOut ? asLeftOut(own) : own);
    if (hasPassed(status, stops)) return READY;
    if (stops.stopped.has(id)) {
      return entryOf(ofUncleared, id, () => readinessOfStopped(status, readiness));
    }
    const hasNoJob = status.needsJob ?? status.isHeld ?? command.standing;
    return reuse({
      broken: !isUnfinished(status),
      sequence: hasNoJob ? Infinity : assigned.sequence,
      isHeld: status.isHeld,
    });
  });
  return statuses;
}

/** Neighbours are mostly alike, and one object for a million of them saves a tenth of the memory. */
function reusingRepeats(): (next: Readiness) => Readiness {
  let last: Readiness | undefined;
  return (next) =>
    last?.broken === next.broken && last.sequence === next.sequence && last.isHeld === next.isHeld
      ? last
      : (last = next);
}

/** No job can wait for another of its own stage or pool, so the command simply gets none until its files are made. */
function inFileOrder(status: CommandStatus, { isHeld }: Readiness, makers: CommandStatus[]): CommandStatus {
  const willNotRun = ({ state, command }: CommandStatus) =>
    state === 'left_out' || state === 'stopped' || command.standing;
  const open = makers.filter((maker) => !isDone(maker) && !maker.ignored && !willNotRun(maker));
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
