// Reads a snapshot for what must be submitted, withdrawn and waited for.
import { byId, groupBy, toRanges } from '../common/collections.js';
import { isDone, isUnfinished } from '../common/events.js';
import type { OpenJob } from '../plan/dependencies.js';
import type { Share } from '../plan/jobs.js';
import type { LedgerEntry } from '../record/ledger.js';
import { commandsOfTask, type CommandStatus, isHeld, type TaskState } from '../record/states.js';
import type { Escalation } from '../settings/escalation.js';
import { isQueued, type Snapshot } from './observe.js';

export function statusesOf({ run, statuses }: Snapshot, task: TaskState): CommandStatus[] {
  const own = task.job.tasks[task.index];
  return own ? commandsOfTask(run.plan, own).map((id) => byId(statuses, id)) : [];
}

export function wantsFor(
  statuses: CommandStatus[],
  fromJob: number,
  change = (escalation: Escalation) => escalation,
): LedgerEntry[] {
  return [...groupBy(statuses, ({ escalation }) => JSON.stringify(escalation)).values()].map((alike) => ({
    type: 'want',
    commands: toRanges(alike.map(({ command }) => command.id).sort((a, b) => a - b)),
    escalation: change(byId(alike, 1).escalation),
    fromJob,
  }));
}

/** Commands of one batch go together, with the most that any of them needs. */
export function dueShares({ statuses }: Snapshot): Share[] {
  const shares: Share[] = [];
  for (const { command, due, escalation } of statuses) {
    if (!due) continue;
    const last = shares.at(-1);
    if (last?.batch !== command.batch) {
      shares.push({ batch: command.batch, commands: [command.id], escalation });
      continue;
    }
    last.commands.push(command.id);
    if (escalation !== last.escalation) last.escalation = mostOf(last.escalation, escalation);
  }
  return shares;
}

function mostOf(a: Escalation, b: Escalation): Escalation {
  const more = (x = 0, y = 0) => Math.max(x, y) || undefined;
  const unhealthyNodes =
    (a.unhealthyNodes?.length ?? 0) > (b.unhealthyNodes?.length ?? 0) ? a.unhealthyNodes : b.unhealthyNodes;
  return { mem: more(a.mem, b.mem), walltime: more(a.walltime, b.walltime), unhealthyNodes };
}

/** Pending tasks with a command that now needs another job. They would start too early, or never. */
export function staleTasks(snapshot: Snapshot): TaskState[] {
  const isStale = (task: TaskState) =>
    statusesOf(snapshot, task).some((status) => status.due ?? status.task !== task);
  return [...snapshot.tasks, ...snapshot.followUps].filter(
    (task) => task.phase === 'pending' && (task.stranded ?? isStale(task)),
  );
}

export function openJobs(snapshot: Snapshot): OpenJob[] {
  return [...groupBy(snapshot.tasks, ({ job }) => job)].flatMap(([job, tasks]) => {
    const open = tasks.filter((task) => isQueued(task) && isHeld(task));
    if (open.length === 0) return [];
    const mayPass = (task: TaskState) =>
      task.ending === undefined &&
      statusesOf(snapshot, task).every(
        (status) =>
          status.task === task && !status.due && (isDone(status) || isUnfinished(status) || status.ignored),
      );
    return {
      number: job.number,
      stage: job.stage,
      array: job.array,
      clean: tasks.every(mayPass),
      tasks: open.map(({ batch, index }) => ({ batch, index })),
    };
  });
}

/** A job is on its way out, and what it did is not yet certain. */
export function isUnsettled(snapshot: Snapshot): boolean {
  const workerIsGone = ({ batch, job }: TaskState) => {
    const turn = byId(snapshot.histories, batch).turns.at(-1);
    return turn?.header?.job === job.number && !snapshot.isLive(turn);
  };
  const isLeaving = (task: TaskState) =>
    task.phase === 'ending' ||
    task.phase === 'settling' ||
    (task.phase === 'running' && task.job.scheduler !== 'local' && workerIsGone(task));
  return snapshot.tasks.some(
    (task) =>
      isLeaving(task) &&
      statusesOf(snapshot, task).some(
        (status) => status.task === task && !isDone(status) && status.state !== 'blocked',
      ),
  );
}
