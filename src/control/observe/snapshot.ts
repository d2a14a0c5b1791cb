import { byId, entryOf, fromRanges, IdList, largest, unique } from '../../common/collections.js';
import { type Counts, countStates, type RunState } from '../../common/events.js';
import type { PrintedMetrics } from '../../common/printed.js';
import { isAlive } from '../../common/processes.js';
import { stageOrders } from '../../plan/prerequisites.js';
import { Sizes } from '../../plan/sizes.js';
import { type BatchJournalFile, readHistories } from '../../record/formats/batch-journal.js';
import { HEARTBEAT_MS, seemsLive } from '../../record/formats/journal.js';
import { KnownEndings } from '../../record/formats/known-endings.js';
import { isFollowUp, type LedgerEntry } from '../../record/formats/ledger-entries.js';
import { Ledger } from '../../record/formats/ledger.js';
import { refreshRun, type Run } from '../../record/formats/run.js';
import {
  readWorkerJournals,
  withPooledAttempts,
  type WorkerJournalFile,
} from '../../record/formats/worker-journal.js';
import type { RunPaths } from '../../record/paths.js';
import { Epochs } from '../../record/rules/epochs.js';
import { foldStates } from '../../record/rules/fold.js';
import { mayStillBeRun, mustGrow } from '../../record/rules/growth.js';
import { findInvalidations } from '../../record/rules/invalidations.js';
import {
  commandsOfTask,
  type CommandStatus,
  mayStillRun,
  type PoolState,
  type StateInput,
  type TaskState,
} from '../../record/rules/states.js';
import { exists, listFolder, modifiedAt, readTail } from '../../record/shared-files.js';
import { type Layer, resolveSettings, stack } from '../../settings/layers.js';
import type { Settings } from '../../settings/table.js';
import type { Session } from '../session.js';
import { askSchedulers, indexTasks, markStranded, tasksOf } from './ask-scheduler.js';
import { type EarlierVersion, findEarlierVersions } from './earlier-versions.js';
import { type Forecast, forecastOf } from './forecast.js';
import { latestMetrics } from './latest-metrics.js';
import { observePools, workerLookup } from './pools.js';
import { describeRace, judgeRaces, type RaceVerdict } from './races.js';
import { lastJobIn, runState } from './run-state.js';

const MOST_WARNINGS = 10;

/** Everything that is known of a run at one moment. */
export interface Snapshot extends Pick<
  StateInput,
  'halted' | 'histories' | 'automatic' | 'pools' | 'orders' | 'epochs' | 'leftOut' | 'stops'
> {
  run: Run;
  ledger: Ledger;
  state: RunState;
  counts: Counts;
  /** Without the withdrawn commands. */
  statuses: CommandStatus[];
  statusOf: (id: number) => CommandStatus;
  /** The withdrawn commands that are running, or may yet start. */
  withdrawnButLive: CommandStatus[];
  /** The plan needs another part before anything else is decided. */
  mustGrow: boolean;
  /** The same for the files of stopped commands, which must be cleared away. */
  mustClear: boolean;
  tasks: TaskState[];
  followUps: TaskState[];
  /** Of the pools' workers. */
  journalFiles: WorkerJournalFile[];
  /** What workers have left for the user to know. */
  warnings: string[];
  /** Why the scheduler did not answer. */
  silence?: string;
  /** What the ledger has yet to be told: how submissions turned out, and which results no longer count. */
  resolutions: LedgerEntry[];
  races: RaceVerdict;
  nextNumber: number;
  /** The first stage's, which has those of the whole run. */
  settings: Settings;
  settingsOf: (stage: number) => Settings;
  layerOf: (stage: number) => Layer;
  /** These three are worked out only when they are asked for. */
  forecast: () => Forecast | undefined;
  earlierVersions: () => EarlierVersion[];
  latestMetrics: (status: CommandStatus, names: string[]) => PrintedMetrics | undefined;
  sizes: Sizes;
  isLive: (journalFile: BatchJournalFile) => boolean;
}

/** Each stage's own settings, beneath those given to `resume`. */
export function stageSettings(
  { plan }: Run,
  { overrides, sizingFacts }: Ledger,
): Pick<Snapshot, 'layerOf' | 'settingsOf' | 'sizes'> {
  const [layers, resolved] = [new Map<number, Layer>(), new Map<number, Settings>()];
  const layerOf = (stage: number) => entryOf(layers, stage, () => stack(byId(plan.stages, stage), overrides));
  return {
    layerOf,
    sizes: new Sizes(plan, layerOf, overrides.given, sizingFacts),
    settingsOf: (stage) => entryOf(resolved, stage, () => resolveSettings(layerOf(stage).given)),
  };
}

/** Reads the ledger, then the queue, then the journals: a job that has left the queue has written all that it will. */
export async function observe(run: Run, session: Session, unwritten: LedgerEntry[] = []): Promise<Snapshot> {
  const { paths, plan } = run;
  session.enter(paths);
  const ledger = Ledger.read(paths, unwritten);
  const { layerOf, settingsOf, sizes } = stageSettings(run, ledger);
  const settings = settingsOf(1);

  const askedAt = Date.now();
  const queue = await askSchedulers(run, ledger, settings, session);
  for (const entry of queue.resolutions) ledger.apply(entry);
  const workerJournals = readWorkerJournals(paths);
  // What has been read so far may name the commands of a part that was added meanwhile.
  const current = refreshRun(run);
  if (current !== run && current.paths.revision === paths.revision) {
    return observe(current, session, unwritten);
  }
  const journalFiles = [...workerJournals.values()].flat();
  const histories = withPooledAttempts(readHistories(paths, plan, run.imagined), journalFiles, plan);
  const delayMs = settings.file_system_delay * 1000;
  const endings = new KnownEndings(paths);
  const all = ledger.jobs.flatMap((job) =>
    tasksOf(job, { run, queue, endings, histories, workerJournals, delayMs, session }),
  );
  markStranded(all);
  const tasks = all.filter(({ job }) => !isFollowUp(job));
  const followUps = all.filter(({ job }) => isFollowUp(job));
  // A dry `resume` sees the run as if it had removed the marks.
  const marks = unwritten.some(({ type }) => type === 'resume') ? [] : (['cancelled', 'aborted'] as const);

  const input = {
    plan,
    ...epochsAndOrders(run, ledger),
    assignments: ledger.assignments,
    fileOrder: ledger.fileOrder,
    stops: ledger.stops.of(run.manifest.parts),
    resumedFromJob: ledger.resumedFromJob,
    resumes: ledger.resumes,
    histories,
    pools: observePools(paths, ledger, all, journalFiles, settingsOf),
    workerOf: workerLookup(tasks, workerJournals, askedAt),
    taskOf: indexTasks(tasks),
    isLive: liveness(tasks, delayMs),
    settingsOf,
    halted: marks.find((mark) => exists(paths[mark])),
    automatic:
      (ledger.isAutomatic && isAttendantThere(ledger, paths)) || ledger.busy || run.imagined !== undefined,
  };
  const nextNumberNow = () =>
    Math.max(ledger.nextNumber, lastJobIn(histories) + 1, lastQueueEntryIn(input.pools) + 1);
  const invalidations = findInvalidations(input, epochAfter(input.pools, nextNumberNow()));
  for (const entry of invalidations) ledger.apply(entry);
  if (invalidations.length > 0) Object.assign(input, epochsAndOrders(run, ledger));
  queue.resolutions.push(...invalidations);

  const isWithdrawn = ({ command }: CommandStatus) => command.standing === 'withdrawn';
  const present = (all: CommandStatus[]) => (run.growth ? all.filter((status) => !isWithdrawn(status)) : all);
  let folded = foldStates(input);
  const epoch = epochAfter(input.pools, nextNumberNow());
  const races = judgeRaces(run, ledger, input, { statuses: present(folded), epoch });
  for (const entry of races.entries) ledger.apply(entry);
  if (races.entries.length > 0) folded = foldStates(Object.assign(input, epochsAndOrders(run, ledger)));
  const statuses = present(folded);
  const withdrawnButLive = folded.filter(
    (status) => isWithdrawn(status) && mayStillBeRun(status, byId(histories, status.command.batch)),
  );
  const counts = countStates(statuses);
  const nextNumber = nextNumberNow();
  const warnings = listFolder(paths.warnings)
    .slice(0, MOST_WARNINGS)
    .map((name) => readTail(`${paths.warnings}/${name}`) ?? '');
  const record = {
    sizes,
    races,
    warnings: [
      ...warnings,
      ...input.stops.warnings,
      ...races.conflicts.slice(0, MOST_WARNINGS).map(describeRace),
      ...(run.growth?.remarks.slice(0, MOST_WARNINGS) ?? []),
    ],
    statusOf: (id: number) => byId(folded, id),
    withdrawnButLive,
    mustGrow: !input.halted && mustGrow(run.growth, folded, withdrawnButLive),
    mustClear: !input.halted && (input.stops.isClearingOld || statuses.some((each) => each.awaitsClearingOf)),
    run,
    ledger,
    counts,
    statuses,
    nextNumber,
    settings,
    layerOf,
    journalFiles,
  };
  const snapshot = { ...input, ...queue, ...record, tasks, followUps };
  const state = runState(snapshot);
  let versions: EarlierVersion[] | undefined;
  const metrics = new Map<CommandStatus, PrintedMetrics | undefined>();
  return {
    ...snapshot,
    state,
    forecast: () => forecastOf({ ...snapshot, state }),
    earlierVersions: () => (versions ??= findEarlierVersions(run, statuses, settingsOf)),
    latestMetrics: (status, names) => entryOf(metrics, status, () => latestMetrics(run, status, names)),
  };
}

/** An attended run goes on only for as long as its slurmrunner is there. */
function isAttendantThere({ attendant }: Ledger, { heartbeat }: RunPaths): boolean {
  return !attendant || (isAlive(attendant) ?? Date.now() - modifiedAt(heartbeat) < 2 * HEARTBEAT_MS);
}

function epochsAndOrders(
  { plan, manifest }: Run,
  ledger: Ledger,
): Pick<StateInput, 'epochs' | 'orders' | 'leftOut'> {
  const [{ invalidations }, leftOut] = [ledger, ledger.leftOut(manifest.parts)];
  const resting = new IdList(leftOut);
  const retried = invalidations.flatMap(({ why, commands }) =>
    why === 'retry' || why === 'missing' ? fromRanges(commands) : [],
  );
  return {
    leftOut,
    epochs: new Epochs([...invalidations]),
    orders: stageOrders(
      plan,
      unique(retried)
        .filter((id) => id <= plan.commands.length && !byId(plan.commands, id).standing && !resting.has(id))
        .sort((a, b) => a - b),
    ),
  };
}

/** Above that of any attempt that the workers so far can make, also from a queue entry that nobody has claimed yet. */
export function epochAfter(pools: PoolState[], nextNumber: number): number {
  return Math.max(
    nextNumber,
    1 + largest(pools, ({ queueEntries }) => largest(queueEntries, ({ fromJob }) => fromJob)),
  );
}

/** A queue entry's attempts count as its `fromJob`'s, so that number is used up once one of its commands is claimed. */
function lastQueueEntryIn(pools: PoolState[]): number {
  return largest(pools, ({ lastClaimedJob }) => lastClaimedJob);
}

/** The kernel knows best, then the scheduler, then the heartbeat. */
function liveness(tasks: TaskState[], delayMs: number): (journalFile: BatchJournalFile) => boolean {
  const phases = new Map(tasks.map(({ id, phase }) => [id, phase]));
  const known = new Map<BatchJournalFile, boolean>();
  const findOut = (journalFile: BatchJournalFile) => {
    const phase = journalFile.header?.id === undefined ? undefined : phases.get(journalFile.header.id);
    if (!journalFile.header || !phase) return seemsLive(journalFile, delayMs);
    return isAlive(journalFile.header.process) ?? (phase !== 'ended' && phase !== 'pending');
  };
  return (journalFile) => !journalFile.closed && entryOf(known, journalFile, () => findOut(journalFile));
}

export function hasEnded({ state }: Snapshot): boolean {
  return state !== 'pending' && state !== 'running';
}

export function isQueued({ phase }: TaskState): boolean {
  return phase !== 'ended' && phase !== 'awaiting_files';
}

/** A follow-up job that has yet to start. */
export function comingFollowUp({ followUps }: Snapshot): TaskState | undefined {
  return followUps.findLast((task) => mayStillRun(task) && task.phase === 'pending');
}

export function statusesOf({ run, statusOf }: Snapshot, task: TaskState): CommandStatus[] {
  const own = task.job.tasks[task.index];
  return own?.batch ? commandsOfTask(run.plan, own).map(statusOf) : [];
}
