// What a job's worker is told.
import { byId, idsOf, toRanges } from '../../common/collections.js';
import { isDone, isUnfinished } from '../../common/events.js';
import { variablesNamedBy } from '../../files/shell-variables.js';
import { commandsOf } from '../../plan/build.js';
import type { PlannedJob, UnassignedBatch } from '../../plan/jobs.js';
import { withSize } from '../../plan/sizes.js';
import { type JobTask, NO_BATCH, type Plan, type PoolJob, type Stage } from '../../plan/types.js';
import { memoryObserved } from '../../record/formats/batch-journal.js';
import type { JobSpec, PoolSpec, StageSpec } from '../../record/formats/job-spec.js';
import type { JobIntent } from '../../record/formats/ledger-entries.js';
import { hasPassed } from '../../record/rules/states.js';
import { renderPrologue } from '../../schedulers/render.js';
import { megabytesToReconcile, poolSize } from '../../settings/pools.js';
import type { Sizing } from '../../settings/requests.js';
import { atRetryLevel } from '../../settings/retry-level.js';
import { isAttended } from '../../settings/schedulers.js';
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
  const { run, epochs } = snapshot;
  const open = job.pool ? snapshot.tasks.filter(isQueued).map((task) => ({ job: task.job.number })) : [];
  const refs = [...job.afterok, ...job.afterany, ...open];
  return {
    number: job.number,
    name,
    revision: run.paths.revision,
    cwd: run.manifest.cwd,
    isOfUpdate: run.manifest.isUpdated ?? snapshot.ledger.isUpdated,
    firstIndex,
    oldestCurrentJob: refs.reduce((oldest, ref) => Math.min(oldest, ref.job), snapshot.nextNumber),
    ...stageSpecOf(snapshot, job.stage, job, settings),
    tasks,
    invalidations: epochs.invalidations,
    passed:
      snapshot.pools.length + epochs.invalidations.length + snapshot.stops.cleared.length > 0
        ? passedIn(snapshot)
        : undefined,
    pool: job.pool && poolSpecOf(snapshot, job.pool, job, settings),
  };
}

const passedBySnapshot = new WeakMap<Snapshot, string>();

function passedIn(snapshot: Snapshot): string {
  const passed =
    passedBySnapshot.get(snapshot) ??
    rangesOf(snapshot.statuses.filter((status) => hasPassed(status, snapshot.stops)));
  passedBySnapshot.set(snapshot, passed);
  return passed;
}

/** What a job has in place of its stage's own settings. */
type JobShape = Pick<PlannedJob, 'retryLevel' | 'size'>;

export function jobSettings(
  { settingsOf }: Snapshot,
  stage: number,
  { retryLevel, size }: JobShape,
): Settings {
  return withSize(atRetryLevel(settingsOf(stage), retryLevel), size);
}

export function stageSpecOf(
  snapshot: Snapshot,
  stage: number,
  shape: JobShape,
  settings = jobSettings(snapshot, stage, shape),
): StageSpec {
  const order = byId(snapshot.orders, stage);
  return {
    stage,
    order,
    after: order.after.map((id) => ({ stage: id, commands: byId(snapshot.run.plan.stages, id).commands })),
    mayAbort: mayAbort(snapshot),
    settings,
    prologue: renderPrologue(settings),
    sizing: sizingOf(snapshot, stage, shape),
    shellVariables: shellVariablesOf(snapshot.run.plan, byId(snapshot.run.plan.stages, stage)),
  };
}

const variablesByStage = new WeakMap<Stage, StageSpec['shellVariables']>();

/** What `env` sets is a setting, and is compared as one. */
function shellVariablesOf(plan: Plan, stage: Stage): StageSpec['shellVariables'] {
  if (!variablesByStage.has(stage)) {
    const shell = Object.entries(process.env).filter(([name]) => !Object.hasOwn(stage.given.env ?? {}, name));
    variablesByStage.set(stage, variablesNamedBy(commandsOf(plan, stage), Object.fromEntries(shell)));
  }
  return variablesByStage.get(stage);
}

const MOST_OBSERVED = 50;

function sizingOf(
  { sizes, run, statusOf }: Snapshot,
  stage: number,
  { size, retryLevel }: JobShape,
): Sizing | undefined {
  if (!size) return undefined;
  const { countsGpus, learns } = sizes.needsOf(stage);
  const own = learns && size.room.slots > 1 ? idsOf(byId(run.plan.stages, stage).commands).map(statusOf) : [];
  const observed = own
    .flatMap(({ attempts }) => memoryObserved(attempts.at(-1)?.end) ?? [])
    .slice(-MOST_OBSERVED);
  return { room: size.room, overrides: sizes.overrides, retryLevel, countsGpus, observed };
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
  { number, stages, workersPerTask }: PoolJob,
  shape: JobShape,
  settings: Settings,
): PoolSpec {
  const { run, journalFiles, statuses } = snapshot;
  const commands = run.plan.commands.length;
  const { mem, mem_per_cpu, cpus_per_task } = settings;
  const megabytes = toMegabytes(mem ?? '0') || toMegabytes(mem_per_cpu ?? '0') * cpus_per_task || 2000;
  const hasRoom = megabytes >= megabytesToReconcile(commands);
  return {
    number,
    size: poolSize(settings) * (workersPerTask ?? 1),
    workersPerTask,
    workerRooms: shape.size?.workerRooms,
    stages: stages.map((id) => stageSpecOf(snapshot, id, shape)),
    failed: toRanges(
      statuses.flatMap((status) =>
        isDone(status) || isUnfinished(status) || status.needsJob || status.command.standing
          ? []
          : status.command.id,
      ),
    ),
    seen: Object.fromEntries(
      journalFiles.map(({ name, closed, entries }) => [name, closed ? null : entries.length]),
    ),
    reconcileSeconds: hasRoom && !isAttended(settings) ? Math.max(30, commands / 2000) : undefined,
  };
}
