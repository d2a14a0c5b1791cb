import { hostname } from 'node:os';
import { byId, entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Emit } from '../../common/events.js';
import { eventually } from '../../common/time.js';
import { digest } from '../../common/words.js';
import { CommandFiles } from '../../files/command-files.js';
import { FileWatch } from '../../files/file-watch.js';
import { Fingerprints } from '../../files/fingerprints.js';
import { Listings, ownFolders } from '../../files/listings.js';
import { CopiedInputs } from '../../files/copied-inputs.js';
import type { Command } from '../../plan/types.js';
import { replaceFile } from '../../record/files.js';
import type { BatchEntry } from '../../record/formats/batch-journal.js';
import { latestCopy } from '../../record/formats/code-copies.js';
import { LogPack } from '../../record/formats/command-log.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import { PlanReader } from '../../record/formats/plan-files.js';
import { placeInJob } from '../../record/formats/worker-journal.js';
import type { RunPaths } from '../../record/paths.js';
import type { Epochs } from '../../record/rules/epochs.js';
import { exists } from '../../record/shared-files.js';
import type { Settings } from '../../settings/table.js';
import { Guard } from '../process/guard.js';
import type { MemoryKills } from '../process/memory-kills.js';
import { type LastSizes, MemoryWatch } from '../process/memory-watch.js';
import { Observer } from '../process/observer.js';
import type { OwnJob } from '../process/own-job.js';
import type { Environment } from '../process/shell.js';
import { jobMegabytes, slotResources, usesSrun } from '../process/slot-resources.js';
import { Slots } from '../process/slots.js';
import { EarlyCutoff } from './cutoff.js';
import { prepareEnvironment } from './environment.js';
import type { MainLog } from './main-log.js';
import { Notices } from './notices.js';
import { Shares } from './shares.js';

export interface WorkerOptions {
  paths: RunPaths;
  /** Of its job, or of all the jobs of a local run. */
  specs: JobSpec[];
  epochs: Epochs;
  job: OwnJob;
  memoryKills?: MemoryKills;
  slots: number;
  stop: AbortSignal;
  emit: Emit;
  /** Its task's place in its job, from 0. */
  index: number;
  /** The place of the worker's node among those of its task, from 0. */
  nodeIndex: number;
  /** The scheduler's id for this job. */
  jobId?: string;
  /** The step of the job's script that failed before the worker started. */
  failedStep?: string;
}

/** What all the batches in one worker share. */
export class Worker {
  readonly paths: RunPaths;
  readonly plan: PlanReader;
  /** As they were when its job was written. */
  readonly epochs: Epochs;
  readonly job: OwnJob;
  /** Where the kernel counts them. */
  readonly memoryKills?: MemoryKills;
  readonly stop: AbortSignal;
  readonly index: number;
  readonly nodeIndex: number;
  readonly jobId?: string;
  readonly failedStep?: string;
  readonly node = process.env.SLURMD_NODENAME ?? hostname();
  readonly guard = new Guard();
  readonly observer: Observer;
  readonly notices: Notices;
  readonly cutoff: EarlyCutoff;
  readonly slots: Slots;
  /** Where commands state their needs. */
  readonly shares?: Shares;
  readonly fingerprints = new Fingerprints();
  private commandFiles?: CommandFiles;
  private listings?: Listings;
  private readonly emit: Emit;
  private pack?: LogPack;
  private hasStartedAny = false;
  /** The signal of `checkpoint` has been sent. */
  isOutOfTime = false;
  private readonly codeCopies = new Map<string, CopiedInputs>();
  private readonly environments = new Map<string, Promise<Environment>>();

  constructor(options: WorkerOptions) {
    ({ paths: this.paths, stop: this.stop, emit: this.emit } = options);
    ({
      index: this.index,
      nodeIndex: this.nodeIndex,
      jobId: this.jobId,
      failedStep: this.failedStep,
    } = options);
    ({ job: this.job, memoryKills: this.memoryKills, epochs: this.epochs } = options);
    this.plan = new PlanReader(this.paths);
    this.notices = new Notices(this.paths);
    this.cutoff = new EarlyCutoff(this.paths, this.plan, this.epochs);
    const { settings, number, pool } = byId(options.specs, 1);
    const room = options.specs.find(({ sizing }) => sizing)?.sizing?.room;
    this.shares = room && new Shares(room, pool?.workerRooms?.[this.nodeIndex]);
    const limit = usesSrun(settings) ? 0 : jobMegabytes(settings) || (this.shares?.free.room.megabytes ?? 0);
    const note = (sizes: LastSizes) =>
      tolerantly(() => replaceFile(this.paths.lastSizes(number, this.place), JSON.stringify(sizes)));
    this.observer = new Observer(this.guard, limit);
    this.slots = new Slots(
      options.slots,
      this.guard,
      this.observer,
      this.stop,
      limit > 0 ? new MemoryWatch(limit, note) : undefined,
    );
  }

  /** Tells it from the other workers of its job. */
  get place(): string {
    return placeInJob(this.index, this.nodeIndex);
  }

  mayStart({ mayAbort }: JobSpec): boolean {
    return !this.stop.aborted && !this.isOutOfTime && !(mayAbort && exists(this.paths.aborted));
  }

  /** Every job starts a command, however late it is, so that `checkpoint_limit` is sure to end the series. */
  async planCheckpoint(spec: JobSpec): Promise<void> {
    const { checkpoint, scheduler } = spec.settings;
    if (!checkpoint || scheduler === 'local') return;
    await this.job.untilNearEnd(checkpoint.seconds * 1000);
    if (!(await eventually(() => this.hasStartedAny, Infinity, this.stop)) || this.stop.aborted) return;
    this.isOutOfTime = true;
    const signal = checkpoint.signal as NodeJS.Signals;
    if (this.slots.checkpoint(signal) && !(await this.job.signalSteps(signal, this.slots.stepIds))) {
      this.warn(spec, `scancel failed on ${this.node}, so the programs under srun did not get ${signal}`);
    }
  }

  /** `status` shows it. */
  warn({ number }: JobSpec, message: string): void {
    replaceFile(`${this.paths.warnings}/${number}.${this.place}.${digest(message).slice(0, 8)}`, message);
  }

  /** `setup` lines run for every batch. Otherwise batches share an environment, and so the slots' shells. */
  environmentFor(spec: JobSpec, log: MainLog): Promise<Environment> {
    const prepare = () => prepareEnvironment(spec, log.flushedFd(), this);
    if (spec.settings.setup.length > 0) return prepare();
    return entryOf(
      this.environments,
      `${slotResources(spec.settings).cpus} ${spec.settings.split_gpus} ${spec.prologue}`,
      prepare,
    );
  }

  watchFiles(command: Command, settings: Settings, { cwd, variables }: Environment): FileWatch {
    this.commandFiles ??= new CommandFiles(cwd);
    this.listings ??= new Listings(ownFolders(this.paths.outdir, settings));
    const files = this.commandFiles.of(command, settings, variables);
    return new FileWatch(files, cwd, this.fingerprints, this.listings);
  }

  /** An `update` takes a new copy, which is also for the commands that are queued then. */
  latestCodeCopy({ snapshot: patterns }: Settings): CopiedInputs | undefined {
    const copy = latestCopy(this.paths, patterns);
    return (
      copy &&
      entryOf(
        this.codeCopies,
        JSON.stringify([copy, patterns]),
        () => new CopiedInputs(this.paths, copy, patterns),
      )
    );
  }

  packFor(spec: JobSpec): LogPack {
    const base = this.paths.workerFile(spec.settings, spec, this.place, 'PACKED');
    return (this.pack ??= new LogPack((copy) => `${base}.${copy}.log`));
  }

  async close(): Promise<void> {
    await this.slots.close();
    this.pack?.close();
  }

  async release(environment: Environment): Promise<void> {
    const { tree } = environment;
    environment.tree = undefined;
    if (tree) await this.guard.release([tree]);
  }

  announce(entry: BatchEntry, { id, text: command }: Command): void {
    if (entry.type === 'start') {
      this.hasStartedAny = true;
      this.emit({
        type: 'command_started',
        id,
        command,
        node: this.node,
        log: this.paths.absolute(entry.log),
      });
      return;
    }
    const ended = { type: 'command_ended', id, command, exit_code: null, retrying: false } as const;
    if (entry.type === 'end') {
      const { outcome, reason, exitCode = null, retrying = false } = entry;
      const state = outcome === 'interrupted' ? 'cancelled' : outcome;
      if (entry.isStopped) this.emit({ ...ended, state: 'stopped' });
      else this.emit({ ...ended, state, reason, exit_code: exitCode, retrying });
    } else if (entry.why === 'blocked' || entry.why === 'stopped') this.emit({ ...ended, state: entry.why });
    else this.emit({ ...ended, state: 'failed', reason: 'setup' });
  }
}
