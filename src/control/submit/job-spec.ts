// What a job's worker is told.
import { byId, toRanges } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import type { DueBatch, PlannedJob } from '../../plan/jobs.js';
import { type JobTask, NO_BATCH, type PoolJob } from '../../plan/types.js';
import type { JobSpec, PoolSpec, StageSpec } from '../../record/job-spec.js';
import type { JobIntent } from '../../record/ledger.js';
import type { CommandStatus } from '../../record/states.js';
import { renderPrologue } from '../../schedulers/render.js';
import { escalated, type Escalation } from '../../settings/escalation.js';
import { megabytesForErrands, poolSize } from '../../settings/pools.js';
import type { Given, Settings } from '../../settings/table.js';
import { toMegabytes } from '../../settings/units.js';
import { rangesOf } from '../decide/due-commands.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';

/** `stillQueued` are the ids of the tasks in the queue that hold the batch too. */
export function taskOf(
  { run, histories, isLive }: Snapshot,
  { batch, commands }: DueBatch,
  stillQueued: string[] = [],
): JobTask {
  if (batch === NO_BATCH) return { batch };
  const { turns } = byId(histories, batch);
  const dead = turns.flatMap((turn) => (turn.closed || isLive(turn) ? [] : (turn.header?.id ?? [])));
  const outlives = [...dead, ...stillQueued];
  return {
    batch,
    commands:
      commands.length === byId(run.plan.batches, batch).commands.count ? undefined : toRanges(commands),
    outlives: outlives.length > 0 ? outlives : undefined,
  };
}

export function jobSpecOf(
  snapshot: Snapshot,
  job: PlannedJob,
  { name, tasks }: JobIntent,
  { settings, firstIndex }: { settings: Settings; firstIndex: number },
): JobSpec {
  const { run, statuses, epochs } = snapshot;
  const open = job.pool ? snapshot.tasks.filter(isQueued).map((task) => ({ job: task.job.number })) : [];
  const refs = [...job.afterok, ...job.afterany, ...open];
  const hasPassed = (status: CommandStatus) => isDone(status) || status.ignored === true;
  return {
    number: job.number,
    name,
    revision: run.paths.revision,
    cwd: run.manifest.cwd,
    firstIndex,
    oldestCurrentJob: refs.reduce((oldest, ref) => Math.min(oldest, ref.job), snapshot.nextNumber),
    ...stageSpecOf(snapshot, job.stage, settings),
    tasks,
    invalidations: epochs.invalidations,
    passed: snapshot.pools.length > 0 ? rangesOf(statuses.filter(hasPassed)) : undefined,
    pool: job.pool && poolSpecOf(snapshot, job.pool, job.escalation, settings),
  };
}

export function stageSpecOf(snapshot: Snapshot, stage: number, settings: Settings): StageSpec {
  const order = byId(snapshot.orders, stage);
  return {
    stage,
    order,
    after: order.after.map((id) => ({ stage: id, commands: byId(snapshot.run.plan.stages, id).commands })),
    mayAbort: mayAbort(snapshot),
    settings,
    prologue: renderPrologue(settings),
  };
}

const abortable = new WeakMap<Snapshot, boolean>();

function mayAbort(snapshot: Snapshot): boolean {
  const { stages, commands } = snapshot.run.plan;
  const aborts = (options?: Given) => options?.failure_action === 'abort_group';
  if (!abortable.has(snapshot)) {
    abortable.set(
      snapshot,
      stages.some(({ id }) => aborts(snapshot.settingsOf(id))) ||
        commands.some(({ options }) => aborts(options)),
    );
  }
  return abortable.get(snapshot) ?? false;
}

function poolSpecOf(
  snapshot: Snapshot,
  { number, stages }: PoolJob,
  escalation: Escalation,
  settings: Settings,
): PoolSpec {
  const { run, turns, statuses, settingsOf } = snapshot;
  const commands = run.plan.commands.length;
  const { mem, mem_per_cpu, cpus_per_task } = settings;
  const megabytes = toMegabytes(mem ?? '0') || toMegabytes(mem_per_cpu ?? '0') * cpus_per_task || 2000;
  const hasRoom = megabytes >= megabytesForErrands(commands);
  return {
    number,
    size: poolSize(settings),
    stages: stages.map((id) => stageSpecOf(snapshot, id, escalated(settingsOf(id), escalation))),
    hopeless: toRanges(
      statuses.flatMap((status) =>
        isDone(status) || isUnfinished(status) || status.due ? [] : status.command.id,
      ),
    ),
    seen: Object.fromEntries(
      turns.map(({ name, closed, entries }) => [name, closed ? null : entries.length]),
    ),
    errandSeconds: hasRoom ? Math.max(30, commands / 2000) : undefined,
  };
}
