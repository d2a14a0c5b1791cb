// What a job's worker is told.
import { byId, toRanges } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import type { UnassignedBatch, PlannedJob } from '../../plan/jobs.js';
import { type JobTask, NO_BATCH, type PoolJob } from '../../plan/types.js';
import type { JobSpec, PoolSpec, StageSpec } from '../../record/formats/job-spec.js';
import type { JobIntent } from '../../record/formats/ledger.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { renderPrologue } from '../../schedulers/render.js';
import { atRetryLevel, type RetryLevel } from '../../settings/retry-level.js';
import { megabytesToReconcile, poolSize } from '../../settings/pools.js';
import type { Given, Settings } from '../../settings/table.js';
import { toMegabytes } from '../../settings/units.js';
import { rangesOf } from '../decide/unassigned-commands.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';

/** `stillQueued` are the ids of the tasks in the queue that hold the batch too. */
export function taskOf(
  { run, histories, isLive }: Snapshot,
  { batch, commands }: UnassignedBatch,
  stillQueued: string[] = [],
): JobTask {
  if (batch === NO_BATCH) return { batch };
  const { journalFiles } = byId(histories, batch);
  const dead = journalFiles.flatMap((journalFile) =>
    journalFile.closed || isLive(journalFile) ? [] : (journalFile.header?.id ?? []),
  );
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
    pool: job.pool && poolSpecOf(snapshot, job.pool, job.retryLevel, settings),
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
  retryLevel: RetryLevel,
  settings: Settings,
): PoolSpec {
  const { run, journalFiles, statuses, settingsOf } = snapshot;
  const commands = run.plan.commands.length;
  const { mem, mem_per_cpu, cpus_per_task } = settings;
  const megabytes = toMegabytes(mem ?? '0') || toMegabytes(mem_per_cpu ?? '0') * cpus_per_task || 2000;
  const hasRoom = megabytes >= megabytesToReconcile(commands);
  return {
    number,
    size: poolSize(settings),
    stages: stages.map((id) => stageSpecOf(snapshot, id, atRetryLevel(settingsOf(id), retryLevel))),
    failed: toRanges(
      statuses.flatMap((status) =>
        isDone(status) || isUnfinished(status) || status.needsJob ? [] : status.command.id,
      ),
    ),
    seen: Object.fromEntries(
      journalFiles.map(({ name, closed, entries }) => [name, closed ? null : entries.length]),
    ),
    reconcileSeconds: hasRoom ? Math.max(30, commands / 2000) : undefined,
  };
}
