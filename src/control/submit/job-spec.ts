// What a job's worker is told.
import { byId, toRanges } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import type { DueBatch, PlannedJob } from '../../plan/jobs.js';
import { type JobTask, NO_BATCH, type PoolJob } from '../../plan/types.js';
import { isSuccess } from '../../record/batch-journal.js';
import { hasSuccess } from '../../record/fold.js';
import type { JobSpec, PoolSpec } from '../../record/job-spec.js';
import type { JobIntent } from '../../record/ledger.js';
import { renderPrologue } from '../../schedulers/render.js';
import { escalated } from '../../settings/escalation.js';
import { megabytesForErrands, poolSize } from '../../settings/pools.js';
import type { Given, Settings } from '../../settings/table.js';
import { toMegabytes } from '../../settings/units.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';

/** `stillQueued` are the ids of the tasks in the queue that hold the batch too. */
export function taskOf(
  { run, histories, isLive }: Snapshot,
  { batch, commands }: DueBatch,
  stillQueued: string[] = [],
): JobTask {
  if (batch === NO_BATCH) return { batch };
  const { turns, attempts } = byId(histories, batch);
  const dead = turns.flatMap((turn) => (turn.closed || isLive(turn) ? [] : (turn.header?.id ?? [])));
  const outlives = [...dead, ...stillQueued];
  return {
    batch,
    commands:
      commands.length === byId(run.plan.batches, batch).commands.count ? undefined : toRanges(commands),
    redo: commands.some((id) => isSuccess(attempts.get(id)?.at(-1)?.end)) || undefined,
    outlives: outlives.length > 0 ? outlives : undefined,
  };
}

export function jobSpecOf(
  snapshot: Snapshot,
  job: PlannedJob,
  { name, tasks }: JobIntent,
  { settings, firstIndex }: { settings: Settings; firstIndex: number },
): JobSpec {
  const { paths, plan, manifest } = snapshot.run;
  const open = job.pool ? snapshot.tasks.filter(isQueued).map((task) => ({ job: task.job.number })) : [];
  const refs = [...job.afterok, ...job.afterany, ...open];
  const oldestCurrentJob = refs.reduce((oldest, ref) => Math.min(oldest, ref.job), snapshot.nextNumber);
  const common = {
    number: job.number,
    name,
    revision: paths.revision,
    cwd: manifest.cwd,
    firstIndex,
    oldestCurrentJob,
  };
  const specOf = (id: number, own: Settings, ownTasks: JobTask[]): JobSpec => {
    const { commands, after } = byId(plan.stages, id);
    return {
      ...common,
      stage: id,
      firstCommand: commands.first,
      after: after.map((stage) => ({
        stage,
        batches: byId(plan.stages, stage).batches,
        commands: byId(plan.stages, stage).commands,
      })),
      tasks: ownTasks,
      mayAbort: mayAbort(snapshot),
      settings: own,
      prologue: renderPrologue(own),
    };
  };
  const spec = specOf(job.stage, settings, tasks);
  if (snapshot.pools.length > 0) {
    spec.passed = toRanges(
      snapshot.statuses.flatMap((status) => (isDone(status) || status.ignored ? status.command.id : [])),
    );
  }
  if (!job.pool) return spec;
  const redone = redoneBatches(snapshot);
  const stages = job.pool.stages.map((id) =>
    specOf(id, escalated(snapshot.settingsOf(id), job.escalation), redone),
  );
  return { ...spec, pool: poolSpecOf(snapshot, job.pool, settings, stages) };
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

/** `skip_existing` must not trust what a success wrote that has been taken back. */
function redoneBatches({ statuses }: Snapshot): JobTask[] {
  const batches = statuses.flatMap((status) =>
    !isDone(status) && hasSuccess(status.attempts) ? status.command.batch : [],
  );
  return [...new Set(batches)].map((batch) => ({ batch, redo: true }));
}

function poolSpecOf(
  { run, turns, statuses }: Snapshot,
  { number }: PoolJob,
  settings: Settings,
  stages: JobSpec[],
): PoolSpec {
  const [commands, batches] = [run.plan.commands.length, run.plan.batches.length];
  const { mem, mem_per_cpu, cpus_per_task } = settings;
  const megabytes = toMegabytes(mem ?? '0') || toMegabytes(mem_per_cpu ?? '0') * cpus_per_task || 2000;
  const hasRoom = megabytes >= megabytesForErrands(commands);
  return {
    number,
    size: poolSize(settings),
    stages,
    commands,
    batches,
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
