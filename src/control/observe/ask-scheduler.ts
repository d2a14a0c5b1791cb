// Joins the ledger's jobs with what the scheduler says of them.
import { entryOf, groupBy } from '../../common/collections.js';
import { SchedulerError, tolerantly } from '../../common/errors.js';
import { isAlive } from '../../common/processes.js';
import { NO_BATCH } from '../../plan/types.js';
import type { BatchHistory, BatchJournalFile } from '../../record/formats/batch-journal.js';
import { HEARTBEAT_MS, lastSignOfLife, seemsLive } from '../../record/formats/journal.js';
import type { KnownEndings } from '../../record/formats/known-endings.js';
import { isFollowUp, type Job, type LedgerEntry } from '../../record/formats/ledger-entries.js';
import type { Ledger } from '../../record/formats/ledger.js';
import type { Run } from '../../record/formats/run.js';
import { placeInJob, type WorkerJournalFile } from '../../record/formats/worker-journal.js';
import type { TaskState } from '../../record/rules/states.js';
import { readJson, readTail, unlessPrivate } from '../../record/shared-files.js';
import type { JobReport, Scheduler, TaskReport } from '../../schedulers/types.js';
import type { Settings } from '../../settings/table.js';
import type { Session } from '../session.js';
import { journalFileOfTask, workerNamesOf } from './node-workers.js';

export interface QueueView {
  /** By job number. */
  answers: Map<number, { scheduler: Scheduler; report?: JobReport; silent?: true }>;
  /** Why a scheduler did not answer. */
  silence?: string;
  /** What became of submissions whose outcome the ledger does not have. */
  resolutions: LedgerEntry[];
}

export async function askSchedulers(
  run: Run,
  ledger: Ledger,
  settings: Settings,
  session: Session,
): Promise<QueueView> {
  const view: QueueView = { answers: new Map(), resolutions: [] };
  for (const [name, jobs] of groupBy(ledger.jobs, (job) => job.scheduler)) {
    const scheduler = await session.schedulerFor({ ...settings, scheduler: name });
    try {
      const reports = await scheduler.query(jobs.map((job) => ({ ...job, cwd: run.manifest.cwd })));
      for (const { number, receipt } of jobs) {
        const report = reports.get(number);
        view.answers.set(number, { scheduler, report });
        if (!receipt) {
          view.resolutions.push(
            report ? { type: 'queued', number, receipt: report.receipt } : { type: 'not_queued', number },
          );
        }
      }
    } catch (error) {
      if (!(error instanceof SchedulerError)) throw error;
      view.silence = error.message;
      for (const { number } of jobs) view.answers.set(number, { scheduler, silent: true });
    }
  }
  return view;
}

export interface TaskSources {
  run: Run;
  queue: QueueView;
  endings: KnownEndings;
  histories: BatchHistory[];
  workerJournals: Map<string, WorkerJournalFile[]>;
  delayMs: number;
  session: Session;
}

export function tasksOf(job: Job, sources: TaskSources): TaskState[] {
  const { scheduler, report, silent } = sources.queue.answers.get(job.number) ?? {};
  const folder = sources.run.paths.jobOutput(job);
  const batches = job.tasks.length > 0 ? job.tasks.map(({ batch }) => batch) : [NO_BATCH];
  const known = sources.endings.update(job, report?.tasks);
  return batches.map((batch, index) => {
    const task: TaskState = { job, index, batch, id: job.receipt?.id, phase: 'unknown', output: folder };
    if (scheduler && job.array) {
      task.id &&= scheduler.taskId(task.id, index);
      task.output = scheduler.taskOutput(folder, index);
    }
    // What the scheduler says of this task is not about a copy of its script that someone submitted by hand.
    const latestOf = <File extends BatchJournalFile>(files: File[] = []) =>
      files.findLast(({ header }) => !header || header.id === task.id) ?? files.at(-1);
    if (job.pool) {
      task.workerFiles = workerNamesOf(job, index).map((name) => latestOf(sources.workerJournals.get(name)));
      task.journalFile = journalFileOfTask(task.workerFiles.flatMap((file) => file ?? []));
    } else {
      const files = sources.histories[batch - 1]?.journalFiles;
      task.journalFile = latestOf(files?.filter(({ header }) => header?.job === job.number));
    }
    if (!scheduler) return task;
    if (silent) {
      // A kill for memory takes a success back, so it must not go unseen while the scheduler is away.
      const tail = outputOf(task) ?? '';
      return [known.get(index)?.ending, scheduler.endingInOutput(tail)].includes('out_of_memory')
        ? { ...task, ending: 'out_of_memory', hadKernelKill: scheduler.kernelKill?.test(tail) }
        : task;
    }
    const said = report?.tasks.get(index) ?? known.get(index);
    if (said && said.phase !== 'ended') {
      sources.session.lastSeen.set(task.id ?? '', Date.now());
      return {
        ...task,
        phase: said.phase,
        ending: said.ending,
        waitReason: said.waitReason,
        lostNodes: lostNodesOf(task, scheduler),
      };
    }
    return ended(task, said, scheduler, sources);
  });
}

/** The output is read only once one of several workers has fallen silent. */
function lostNodesOf(task: TaskState, scheduler: Scheduler): string[] | undefined {
  const { workerFiles: files = [] } = task;
  const isAnySilent = files.length > 1 && files.some((file) => file && !file.closed && !seemsLive(file, 0));
  return isAnySilent ? scheduler.lostNodesInOutput?.(outputOf(task) ?? '') : undefined;
}

function ended(
  task: TaskState,
  said: TaskReport | undefined,
  scheduler: Scheduler,
  sources: TaskSources,
): TaskState {
  task.phase = 'ended';
  task.ending = said?.ending;
  if (isFollowUp(task.job) || task.job.scheduler === 'local') return task;
  // Without cgroups a kill for memory reads as FAILED or CANCELLED, and only the job's output tells more.
  if ((!said?.completed || scheduler.exitHidesKills) && task.ending !== 'dependency') {
    const tail = outputOf(task);
    task.awaitsOutput = scheduler.exitHidesKills && task.journalFile !== undefined && tail === undefined;
    const written = scheduler.endingInOutput(tail ?? '');
    // Some PBS servers give a job that passed a limit the status of one that was deleted.
    const passedLimit = written === 'walltime' || written === 'cpu_limit';
    const tellsMore = written === 'out_of_memory' || (passedLimit && task.ending === 'cancelled');
    task.ending = tellsMore ? written : (task.ending ?? written);
    task.hadKernelKill = scheduler.kernelKill?.test(tail ?? '');
    task.scriptRan = said?.completed === true || tail !== undefined;
    task.leftNoOutput = tail === '';
  } else {
    task.scriptRan = said?.completed;
  }
  if (task.ending === 'out_of_memory') {
    const paths = (task.workerFiles ?? [undefined]).map((_, node) =>
      sources.run.paths.lastSizes(task.job.number, placeInJob(task.index, node)),
    );
    task.lastSizes = paths.flatMap(
      (path) => tolerantly(() => readJson(path) as TaskState['lastSizes']) ?? [],
    );
  }
  const isAwaited = (journalFile: TaskState['journalFile']) =>
    Date.now() < filesArriveBy({ ...task, journalFile }, said, scheduler, sources);
  if ((task.workerFiles ?? [task.journalFile]).some(isAwaited)) task.phase = 'awaiting_files';
  return task;
}

/** The end of what its script printed. PBS lets only the job's owner read that. */
function outputOf({ output }: TaskState): string | undefined {
  return unlessPrivate(() => readTail(output));
}

/** Until when a record that is not there may still turn up. */
function filesArriveBy(
  task: TaskState,
  said: TaskReport | undefined,
  scheduler: Scheduler,
  { delayMs, session }: TaskSources,
): number {
  const { journalFile } = task;
  const neverStarted = !journalFile && (task.ending === 'cancelled' || task.ending === 'dependency');
  if ((journalFile?.closed && !task.awaitsOutput) || neverStarted) return 0;
  const lastSign = Math.max(
    session.lastSeen.get(task.id ?? '') ?? 0,
    journalFile ? lastSignOfLife(journalFile) + HEARTBEAT_MS : task.job.time,
  );
  // What was written on this host is never late.
  const writtenHere = journalFile?.header !== undefined && isAlive(journalFile.header.process) !== undefined;
  const { walltime, mem, mem_per_cpu } = task.job.request;
  const reasonLag =
    journalFile && !said && (walltime ?? mem ?? mem_per_cpu) ? (scheduler.endingLagMs ?? 0) : 0;
  const wait = Math.max(writtenHere && !task.awaitsOutput ? 0 : delayMs, reasonLag);
  // A pool takes a worker's commands back only once it has fallen silent.
  const silentAt =
    task.job.pool && journalFile && !writtenHere ? lastSignOfLife(journalFile) + 2 * HEARTBEAT_MS + 1000 : 0;
  return Math.max(silentAt, wait === 0 ? 0 : (said?.endedAt ?? lastSign) + wait);
}

/** PBS never releases a job whose parent was deleted before it ran, nor the jobs behind that one. */
export function markStranded(tasks: TaskState[]): void {
  const neverRan = ({ phase, scriptRan, journalFile }: TaskState) =>
    phase === 'ended' && !scriptRan && !journalFile;
  const deadEnds = new Set<number>();
  for (const [job, own] of groupBy(tasks, (task) => task.job)) {
    const isStranded =
      (job.parents ?? []).some((parent) => deadEnds.has(parent)) &&
      own.every(({ waitReason }) => waitReason === 'Dependency');
    if (isStranded) for (const task of own) task.stranded = true;
    if (isStranded || own.every(neverRan)) deadEnds.add(job.number);
  }
}

export function indexTasks(tasks: TaskState[]): (job: number, batch: number) => TaskState | undefined {
  const byJob = new Map<number, Map<number, TaskState>>();
  for (const task of tasks) entryOf(byJob, task.job.number, () => new Map()).set(task.batch, task);
  return (job, batch) => byJob.get(job)?.get(batch);
}
