// What the worker knows of the job that it runs in: when it will end, and whether it is ending now.
import { setImmediate } from 'node:timers/promises';
import { readProc, readProcess } from '../../common/processes.js';
import { pause } from '../../common/time.js';
import type { Settings } from '../../settings/table.js';
import { toSeconds } from '../../settings/units.js';
import { askSlurm } from './ask-slurm.js';

/** How long after Slurm's SIGCONT its SIGTERM may come. */
const AFTER_CONTINUE_MS = 10_000;
/** The longest that an exit 0 waits for a SIGTERM that nothing has announced. */
const UNANNOUNCED_MS = 2000;
/** How far this node's clock may be behind Slurm's. */
const CLOCK_SKEW_MS = 5000;
/** How late Slurm may be in ending a job whose time is up. */
const OVERDUE_MS = 120_000;
/** How often the job's end is asked for, where jobs can be preempted and where they cannot. */
const [PREEMPTIBLE_LOOK_MS, USUAL_LOOK_MS] = [10_000, 600_000];

/** When SIGCONT last came. Reading the job spec can take a while on NFS, so this listens from the worker's start. */
export function listenForContinue(): { continuedAt?: number } {
  const heard: { continuedAt?: number } = {};
  process.on('SIGCONT', () => (heard.continuedAt = Date.now()));
  return heard;
}

export class OwnJob {
  /** When the scheduler will end it, in milliseconds. Infinite if nobody knows. */
  endsAt: number;
  /** Slurm has said that it is being ended, or preempted. */
  private isEnding = false;
  private isInGraceTime = false;
  private hasAsked = false;
  private preemptible?: Promise<boolean>;
  private readonly slurmId?: string;

  constructor(
    private readonly settings: Settings,
    id: string | undefined,
    private readonly stopper: AbortController,
    private readonly heard: { continuedAt?: number },
    /** `srun` has started the worker, which is itself in one of the job's steps. */
    private readonly isInStep: boolean,
  ) {
    const { scheduler } = settings;
    this.slurmId = scheduler === 'slurm' ? id : scheduler === 'here' ? process.env.SLURM_JOB_ID : undefined;
    this.endsAt = (this.slurmId && Number(process.env.SLURM_JOB_END_TIME) * 1000) || endByWalltime(settings);
  }

  /** Asks Slurm, which knows the partition's limit, and moves the end after a suspension or for a preemption. */
  async refresh(): Promise<void> {
    if (!this.slurmId) return;
    this.hasAsked = true;
    const fields = ['state', 'starttime', 'endtime', 'preempttime'].map((name) => `${name}:24`).join();
    const answer = await askSlurm(
      'squeue',
      '--noheader',
      '--states=all',
      `--jobs=${this.slurmId}`,
      `--Format=${fields}`,
    );
    const [state, ...times] = answer?.trim().split(/\s+/) ?? [];
    if (!state) return;
    const [start = NaN, end = NaN, preempted = NaN] = times.map((time) => Number(time) * 1000);
    this.endsAt = end || Infinity;
    this.isInGraceTime = preempted >= start && state === 'RUNNING';
    this.isEnding ||= preempted >= start || /^(COMPLETING|CANCELLED|TIMEOUT|PREEMPTED|REQUEUE)/.test(state);
  }

  /** Resolves when the job has only this long left, or has been told to stop. */
  async untilNearEnd(leadMs: number): Promise<void> {
    const { signal } = this.stopper;
    const lookMs = (await this.isPreemptible()) ? PREEMPTIBLE_LOOK_MS : USUAL_LOOK_MS;
    while (!signal.aborted) {
      await this.refresh();
      const left = this.endsAt - leadMs - Date.now();
      if (left <= 0) return;
      await pause(Math.min(left, lookMs), signal);
    }
  }

  /**
   * Holds a command's result until it is clear whether the job is ending, in which case the worker has been told to
   * stop by the time that this resolves. A scheduler signals a job's processes one by one, so a program may save its
   * work and exit 0 before the worker has had its own SIGTERM.
   */
  async holdResult({ ranMs, ranSteps }: { ranMs: number; ranSteps?: boolean }): Promise<void> {
    const { signal } = this.stopper;
    const { scheduler, checkpoint } = this.settings;
    const briefMs = scheduler === 'local' ? 0 : Math.min(checkpoint ? Infinity : ranMs / 100, UNANNOUNCED_MS);
    if (briefMs >= 1) await pause(briefMs, signal);
    // Node tells of a signal after the other events of the same moment, or in the next turn of its loop.
    await setImmediate();
    await setImmediate();

    // Slurm sends SIGCONT to every process of a job before it sends SIGTERM to those outside its steps.
    const { continuedAt } = this.heard;
    const clearAt = () => (this.heard.continuedAt ?? 0) + AFTER_CONTINUE_MS;
    while (Date.now() < clearAt() && !signal.aborted) await pause(clearAt() - Date.now(), signal);
    const mayBeEnding = continuedAt !== undefined || (await this.mayHaveSignalledSteps(ranSteps === true));
    if (!mayBeEnding || signal.aborted) return;
    await this.refresh();
    if (this.heard.continuedAt === continuedAt) this.heard.continuedAt = undefined;
    if (!this.isEnding) return;
    await this.untilGraceIsOver(signal);
    this.stopper.abort();
  }

  /** A worker in a step is told to stop when the grace time of a preemption begins, and again when it is over. */
  async outlastPreemption(): Promise<void> {
    if (!this.isInStep || !this.stopper.signal.aborted || this.settings.scheduler !== 'slurm') return;
    const again = new AbortController();
    process.once('SIGTERM', () => again.abort());
    await this.refresh();
    if (this.isInGraceTime) await this.untilGraceIsOver(again.signal);
  }

  /**
   * Sends a signal to the programs of all the job's steps. Where the workers are in one too, it goes only to the steps
   * that were `seen`. Says whether Slurm took the request.
   */
  async signalSteps(signal: NodeJS.Signals, seen: string[]): Promise<boolean> {
    const ids = this.isInStep ? seen : [this.slurmId ?? []].flat();
    const option = `--signal=${signal.replace('SIG', '')}`;
    return ids.length > 0 && (await askSlurm('scancel', option, ...ids)) !== undefined;
  }

  /**
   * At the time limit Slurm sends SIGTERM to a job's steps before any SIGCONT. For a preemption with GraceTime it
   * signals the steps alone, and the job's script only when that time is over.
   */
  private async mayHaveSignalledSteps(ranSteps: boolean): Promise<boolean> {
    if (!ranSteps && !this.isInStep) return false;
    const mayBeOverdue = !this.hasAsked || Date.now() > this.endsAt - CLOCK_SKEW_MS;
    // A worker in a step is signalled for a preemption just as its commands are.
    return mayBeOverdue || (!this.isInStep && (await this.isPreemptible()));
  }

  /** A job that leaves by itself during its grace time may count as complete, and not be requeued. */
  private untilGraceIsOver(signal: AbortSignal): Promise<void> {
    const graceMs = Number.isFinite(this.endsAt) ? Math.max(0, this.endsAt - Date.now()) : 0;
    return pause(graceMs + OVERDUE_MS, signal);
  }

  private isPreemptible(): Promise<boolean> {
    const ask = async () =>
      !/^PreemptMode\s*= OFF$/m.test((await askSlurm('scontrol', 'show', 'config')) ?? '');
    return (this.preemptible ??= this.slurmId ? ask() : Promise.resolve(false));
  }
}

function endByWalltime({ scheduler, walltime }: Settings): number {
  const seconds = scheduler === 'local' ? 0 : toSeconds(walltime ?? '0');
  if (seconds === 0) return Infinity;
  // This process began as the job's script, which may have spent a while on its prologue.
  const age = parseFloat(readProc('uptime')) - (readProcess(process.pid)?.started ?? NaN) / 100;
  return Date.now() + (seconds - (age || 0)) * 1000;
}
