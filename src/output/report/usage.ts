import { byId, groupBy, largest, unique } from '../../common/collections.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { Stage } from '../../plan/types.js';
import { stagesWith } from '../../plan/written-stages.js';
import type { Attempt } from '../../record/formats/batch-journal.js';
import type { JobIntent } from '../../record/formats/ledger-entries.js';
import type { CommandStatus, TaskState } from '../../record/rules/states.js';
import { howManyFit } from '../../settings/requests.js';
import { toMegabytes, toSeconds } from '../../settings/units.js';
import { equalShare } from '../shares.js';
import { advise } from './advice.js';
import type { Amounts, Measurements, StageUsage } from './measurements.js';

export function secondsOf({ start, end }: Attempt): number {
  return end ? (end.time - start.time) / 1000 : 0;
}

function amountsOf({ cpus_per_task, mem, mem_per_cpu, walltime }: JobIntent['request']): Amounts {
  const megabytes = mem ? toMegabytes(mem) : toMegabytes(mem_per_cpu ?? '0') * cpus_per_task;
  return { cpus: cpus_per_task, megabytes: megabytes || null, seconds: toSeconds(walltime ?? '0') || null };
}

export function usageOf(snapshot: Snapshot): StageUsage[] {
  // A pool may have gained stages since its workers were sent.
  const stagesOf = ({ pool, stage }: JobIntent) =>
    pool ? byId(snapshot.pools, pool.number).stages : [stage];
  const served = snapshot.tasks.flatMap((task) => stagesOf(task.job).map((stage) => ({ stage, task })));
  const tasksByStage = groupBy(served, ({ stage }) => stage);
  return stagesWith(snapshot.run.plan, snapshot.statuses).map((stage) => {
    const tasks = unique(stage.parts.flatMap((part) => tasksByStage.get(part) ?? []).map(({ task }) => task));
    const measured = measure(
      snapshot,
      byId(snapshot.run.plan.stages, byId(stage.parts, stage.parts.length)),
      stage.statuses,
      tasks,
    );
    const { statuses, concurrent, requested, used, command } = measured;
    const { id, name } = stage;
    return {
      id,
      name,
      line: byId(statuses, 1).command.line,
      commands: statuses.length,
      concurrent,
      requested,
      used,
      command,
      ...advise(measured),
    };
  });
}

function measure(
  { run, settingsOf, sizes }: Snapshot,
  stage: Stage,
  statuses: CommandStatus[],
  tasks: TaskState[],
): Measurements {
  const request = tasks.at(-1)?.job.request ?? settingsOf(stage.id);
  const isPooled = tasks.at(-1)?.job.pool !== undefined;
  // A worker needs time only for the commands that it runs at once: others carry on after it.
  const largestBatch = isPooled
    ? Math.min(request.procs, statuses.length)
    : largest(statuses, ({ command }) => byId(run.plan.batches, command.batch).commands.count);
  const attempts = statuses.flatMap((status) => status.attempts);
  const room = tasks.at(-1)?.job.room;
  const fitting = room && largest(attempts, ({ start: { share } }) => (share ? howManyFit(share, room) : 0));
  const concurrent = Math.min(fitting || request.procs, largestBatch);

  const spanOf = (alike: Attempt[]) =>
    largest(alike, ({ end }) => end?.time ?? 0) - byId(alike, 1).start.time;
  const journalFiles = [
    ...groupBy(
      attempts.toSorted((a, b) => a.start.time - b.start.time),
      ({ journalFile, id }) => `${journalFile.path} ${id}`,
    ).values(),
  ];
  // Below a second, CPU time is mostly rounding.
  const cores = largest(attempts, (attempt) =>
    secondsOf(attempt) >= 1 ? (attempt.end?.cpuSeconds ?? 0) / secondsOf(attempt) : 0,
  );
  const megabytes = largest(attempts, ({ end }) => end?.maxRssBytes ?? 0) / 2 ** 20;
  const equal = { ...equalShare(request, concurrent), seconds: amountsOf(request).seconds ?? 0 };
  const given = (key: keyof Amounts) =>
    largest(attempts, ({ start }) => start.share?.[key] ?? 0) || equal[key] || null;
  return {
    statuses,
    onTaskLines: statuses.some(
      ({ command: { options: own = {} } }) =>
        (own.command_cpus ?? own.command_mem ?? own.command_walltime) !== undefined,
    ),
    learns: sizes.needsOf(stage.id).learns,
    hasCheckpoint: settingsOf(stage.id).checkpoint !== undefined,
    batchSeconds:
      isPooled || settingsOf(stage.id).scheduler === 'local'
        ? []
        : journalFiles.map((journalFile) => spanOf(journalFile) / 1000),
    concurrent,
    command: {
      given: { cpus: given('cpus'), megabytes: given('megabytes'), seconds: given('seconds') },
      used: {
        cpus: Math.ceil(cores * 10) / 10 || null,
        megabytes: Math.ceil(megabytes) || null,
        seconds: largest(attempts, secondsOf) || null,
      },
    },
    requested: amountsOf(request),
    used: {
      cpus: cores > 0 ? Math.ceil(cores * concurrent * 10) / 10 : null,
      megabytes: Math.ceil(megabytes * concurrent) || null,
      seconds: largest(journalFiles, spanOf) / 1000 || null,
    },
  };
}
