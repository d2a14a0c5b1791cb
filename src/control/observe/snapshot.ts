import { byId, entryOf, fromRanges, largest, unique } from '../../common/collections.js';
import { type Counts, countStates, type RunState } from '../../common/events.js';
import { isAlive } from '../../common/processes.js';
import { stageOrders } from '../../plan/prerequisites.js';
import type { Plan } from '../../plan/types.js';
import { type BatchHistory, type BatchTurn, readHistories } from '../../record/batch-journal.js';
import { Epochs } from '../../record/epochs.js';
import { foldStates } from '../../record/fold.js';
import { findInvalidations } from '../../record/invalidations.js';
import { KnownEndings } from '../../record/known-endings.js';
import { isFollowUp, Ledger, type LedgerEntry } from '../../record/ledger.js';
import { readWorkerTurns, withPooledAttempts, type WorkerTurn } from '../../record/pool/journals.js';
import { refreshRun, type Run } from '../../record/run.js';
import { exists, listFolder, readTail } from '../../record/shared-files.js';
import {
  commandsOfTask,
  type CommandStatus,
  type Evidence,
  mayStillRun,
  type PoolState,
  type TaskState,
} from '../../record/states.js';
import { seemsLive } from '../../record/turns.js';
import { mayEscalate } from '../../settings/escalation.js';
import { type Layer, resolveSettings, stack } from '../../settings/layers.js';
import type { Settings } from '../../settings/table.js';
import type { Session } from '../session.js';
import { askSchedulers, indexTasks, markStranded, tasksOf } from './ask-scheduler.js';
import { observePools, workerLookup } from './pools.js';

const MOST_WARNINGS = 10;

/** Everything that is known of a run at one moment. */
export interface Snapshot extends Pick<
  Evidence,
  'halted' | 'histories' | 'automatic' | 'pools' | 'orders' | 'epochs'
> {
  run: Run;
  ledger: Ledger;
  state: RunState;
  counts: Counts;
  statuses: CommandStatus[];
  tasks: TaskState[];
  followUps: TaskState[];
  /** Of the pools' workers. */
  turns: WorkerTurn[];
  /** What workers have left for the user to know. */
  warnings: string[];
  /** Why the scheduler did not answer. */
  silence?: string;
  /** What the ledger has yet to be told: how submissions turned out, and which results no longer count. */
  resolutions: LedgerEntry[];
  nextNumber: number;
  /** The first stage's, which has those of the whole run. */
  settings: Settings;
  settingsOf: (stage: number) => Settings;
  layerOf: (stage: number) => Layer;
  isLive: (turn: BatchTurn) => boolean;
}

/** Each stage's own settings, beneath those given to `resume`. */
export function stageSettings(
  { plan }: Run,
  { overrides }: Ledger,
): Pick<Snapshot, 'layerOf' | 'settingsOf'> {
  const [layers, resolved] = [new Map<number, Layer>(), new Map<number, Settings>()];
  const layerOf = (stage: number) => entryOf(layers, stage, () => stack(byId(plan.stages, stage), overrides));
  return {
    layerOf,
    settingsOf: (stage) => entryOf(resolved, stage, () => resolveSettings(layerOf(stage).given)),
  };
}

/** Reads the ledger, then the queue, then the journals: a job that has left the queue has written all that it will. */
export async function observe(run: Run, session: Session, unwritten: LedgerEntry[] = []): Promise<Snapshot> {
  const { paths, plan } = run;
  session.enter(paths);
  const ledger = Ledger.read(paths, unwritten);
  const { layerOf, settingsOf } = stageSettings(run, ledger);
  const settings = settingsOf(1);

  const askedAt = Date.now();
  const queue = await askSchedulers(run, ledger, settings, session);
  for (const entry of queue.resolutions) ledger.apply(entry);
  const workerTurns = readWorkerTurns(paths);
  // What has been read so far may name the commands of a part that was added meanwhile.
  const current = refreshRun(run);
  if (current !== run && current.paths.revision === paths.revision) {
    return observe(current, session, unwritten);
  }
  const turns = [...workerTurns.values()].flat();
  const histories = withPooledAttempts(readHistories(paths, plan.batches), turns, plan);
  const delayMs = settings.file_system_delay * 1000;
  const endings = new KnownEndings(paths);
  const all = ledger.jobs.flatMap((job) =>
    tasksOf(job, { run, queue, endings, histories, workerTurns, delayMs, session }),
  );
  markStranded(all);
  const tasks = all.filter(({ job }) => !isFollowUp(job));
  const followUps = all.filter(({ job }) => isFollowUp(job));
  // A dry `resume` sees the run as if it had removed the marks.
  const marks = unwritten.some(({ type }) => type === 'resume') ? [] : (['cancelled', 'aborted'] as const);

  const evidence = {
    plan,
    ...epochsAndOrders(plan, ledger),
    assignments: ledger.assignments,
    resumedFromJob: ledger.resumedFromJob,
    histories,
    pools: observePools(paths, ledger, all, turns, settingsOf),
    workerOf: workerLookup(tasks, workerTurns, askedAt),
    taskOf: indexTasks(tasks),
    isLive: liveness(tasks, delayMs),
    settingsOf,
    halted: marks.find((mark) => exists(paths[mark])),
    automatic: ledger.isAutomatic || ledger.busy,
  };
  const nextNumberNow = () =>
    Math.max(ledger.nextNumber, lastJobIn(histories) + 1, lastLotIn(evidence.pools) + 1);
  const invalidations = findInvalidations(evidence, epochAfter(evidence.pools, nextNumberNow()));
  for (const entry of invalidations) ledger.apply(entry);
  if (invalidations.length > 0) Object.assign(evidence, epochsAndOrders(plan, ledger));
  queue.resolutions.push(...invalidations);

  const statuses = foldStates(evidence);
  const counts = countStates(statuses);
  const nextNumber = nextNumberNow();
  const warnings = listFolder(paths.warnings)
    .slice(0, MOST_WARNINGS)
    .map((name) => readTail(`${paths.warnings}/${name}`) ?? '');
  const record = { warnings, run, ledger, counts, statuses, nextNumber, settings, layerOf, turns };
  const facts = { ...evidence, ...queue, ...record, tasks, followUps };
  return { ...facts, state: runState(facts) };
}

function epochsAndOrders(plan: Plan, { invalidations }: Ledger): Pick<Evidence, 'epochs' | 'orders'> {
  const retried = invalidations.flatMap(({ why, commands }) => (why === 'retry' ? fromRanges(commands) : []));
  return {
    epochs: new Epochs([...invalidations]),
    orders: stageOrders(
      plan,
      unique(retried).sort((a, b) => a - b),
    ),
  };
}

/** Above that of any attempt that the workers so far can make, also from a lot that nobody has claimed yet. */
export function epochAfter(pools: PoolState[], nextNumber: number): number {
  return Math.max(nextNumber, 1 + largest(pools, ({ lots }) => largest(lots, ({ fromJob }) => fromJob)));
}

function lastJobIn(histories: BatchHistory[]): number {
  return largest(histories, ({ turns }) => largest(turns, ({ header }) => header?.job ?? 0));
}

/** A lot's attempts count as its `fromJob`'s, so that number is used up once one of its commands is claimed. */
function lastLotIn(pools: PoolState[]): number {
  return largest(pools, ({ lastClaimedJob }) => lastClaimedJob);
}

/** The kernel knows best, then the scheduler, then the heartbeat. */
function liveness(tasks: TaskState[], delayMs: number): (turn: BatchTurn) => boolean {
  const phases = new Map(tasks.map(({ id, phase }) => [id, phase]));
  const known = new Map<BatchTurn, boolean>();
  const judge = (turn: BatchTurn) => {
    const phase = turn.header?.id === undefined ? undefined : phases.get(turn.header.id);
    if (!turn.header || !phase) return seemsLive(turn, delayMs);
    return isAlive(turn.header.process) ?? (phase !== 'ended' && phase !== 'pending');
  };
  return (turn) => !turn.closed && entryOf(known, turn, () => judge(turn));
}

function runState(facts: Omit<Snapshot, 'state'>): RunState {
  const { statuses, counts, tasks, ledger, halted, automatic, histories, settingsOf } = facts;
  const started = lastJobIn(histories) > 0 || facts.turns.length > 0;
  const atWork = tasks.some(
    ({ phase, awaitsOutput }) =>
      phase === 'running' || phase === 'ending' || (phase === 'settling' && awaitsOutput),
  );
  if (atWork || counts.running) return 'running';
  if (statuses.every(({ state, ignored }) => state === 'succeeded' || state === 'skipped' || ignored)) {
    return 'succeeded';
  }
  if (halted === 'cancelled') return 'cancelled';

  const isInDoubt = (own?: TaskState) =>
    (own ? [own] : tasks.filter(({ job }) => job.pool)).some(({ phase }) => phase === 'unknown');
  // A submitter that was killed may have filled a pool's queue, and sent no worker.
  const hasJobs = tasks.some(mayStillRun);
  const isMoving = ({ state, due, task, command }: CommandStatus) =>
    state === 'pending'
      ? (!due && hasJobs) || automatic
      : state === 'failed' && isInDoubt(task) && mayEscalate(settingsOf(command.stage));
  if (statuses.some(isMoving)) return started ? 'running' : 'pending';
  if (!started && ledger.jobs.length === 0) return 'planned';
  return counts.cancelled && !counts.failed && !counts.pending ? 'cancelled' : 'failed';
}

export function hasEnded({ state }: Snapshot): boolean {
  return state !== 'pending' && state !== 'running';
}

export function isQueued({ phase }: TaskState): boolean {
  return phase !== 'ended' && phase !== 'settling';
}

/** A follow-up job that has yet to take its turn. */
export function comingFollowUp({ followUps }: Snapshot): TaskState | undefined {
  return followUps.findLast((task) => mayStillRun(task) && task.phase === 'pending');
}

export function statusesOf({ run, statuses }: Snapshot, task: TaskState): CommandStatus[] {
  const own = task.job.tasks[task.index];
  return own?.batch ? commandsOfTask(run.plan, own).map((id) => byId(statuses, id)) : [];
}
