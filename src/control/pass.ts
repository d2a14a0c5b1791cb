import { resolve } from 'node:path';
import { byId, idsOf } from '../common/collections.js';
import { SchedulerError } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { eventually, pause } from '../common/time.js';
import { plural, someOf } from '../common/words.js';
import {
  type Job,
  type JobIntent,
  Ledger,
  type LedgerEntry,
  type LedgerWriter,
  takeLedger,
} from '../record/ledger.js';
import { refreshRun, type Run } from '../record/run.js';
import type { Answer, Scheduler } from '../schedulers/types.js';
import { isUnsettled } from './due.js';
import type { PreparedJob } from './job-files.js';
import { observe, type Snapshot } from './observe.js';
import type { Session } from './session.js';

const LATE_JOB_MS = 1000;
const MOST_SETBACKS = 5;
/** A wait this short needs no explanation. */
const QUIET_SECONDS = 2;
/** How long a scheduler may take to wind a job up. */
const WIND_UP_SECONDS = 45;

/** One turn at the ledger: records each step before taking it, and keeps count of setbacks. */
export class Pass {
  readonly ledger: Ledger;
  /** Those queued in this pass, or in a dry run those written. */
  readonly jobs: Job[] = [];
  /** The ids that each job of this pass was to wait for, by its number. */
  readonly parents = new Map<number, string[]>();
  unhalted = false;
  private setbacks = 0;

  /** Takes the ledger, for the plan as it is by then: the infile may have been edited while we waited. */
  static async begin(run: Run, session: Session, dry = false): Promise<Pass> {
    const writer = await takeLedger(run.paths, session.signal, (holder) => {
      session.notice(
        `Waiting for another slurmrunner${holder ? ` (process ${holder.pid} on ${holder.host})` : ''} to finish with this run.`,
      );
    });
    const current = refreshRun(run);
    if (current === run) return new Pass(run, session, writer, dry);
    writer.close();
    return Pass.begin(current, session, dry);
  }

  private constructor(
    readonly run: Run,
    readonly session: Session,
    private readonly writer: LedgerWriter,
    readonly dry: boolean,
  ) {
    this.ledger = Ledger.read(run.paths);
  }

  end(): void {
    this.writer.close();
  }

  /** To be called before writing a job's files: one who was suspended for long has been passed over. */
  requireTurn(): void {
    if (this.writer.isSuperseded()) {
      throw this.failure(
        'Submission has stopped',
        'Another slurmrunner took this run over while this one was suspended.',
      );
    }
  }

  record(...entries: LedgerEntry[]): void {
    for (const entry of entries) {
      if (!this.dry) this.writer.write(entry);
      this.ledger.apply(entry);
    }
  }

  /** A snapshot that can be acted on: the scheduler has answered, and every submission's outcome is known. */
  async look(waitForEndings = false): Promise<Snapshot> {
    for (let lookedTwice = false; ;) {
      this.session.signal.throwIfAborted();
      const snapshot = await this.observe();
      if (snapshot.silence) {
        await this.backOff(snapshot.silence, 'The scheduler does not answer');
      } else if (snapshot.resolutions.some(({ type }) => type === 'not_queued') && !lookedTwice) {
        // A controller that has just woken may answer us before it reads the submission that timed out.
        lookedTwice = true;
        await pause(1500, this.session.signal);
      } else if (snapshot.resolutions.length > 0) {
        for (const entry of snapshot.resolutions) this.resolve(entry);
      } else if (waitForEndings && isUnsettled(snapshot)) {
        waitForEndings = false;
        await this.untilSettled(snapshot.settings.file_system_delay);
      } else {
        return snapshot;
      }
    }
  }

  /** Anything but `queued` calls for a new look. A refusal that will not pass is thrown, but for a follow-up job. */
  async submit(scheduler: Scheduler, { intent, request }: PreparedJob): Promise<Answer> {
    this.session.signal.throwIfAborted();
    this.record({ type: 'intent', job: intent });
    this.parents.set(
      intent.number,
      [...request.afterok, ...request.afterany].map(({ id }) => id),
    );
    if (intent.scheduler !== 'local') await this.writer.flush();
    let answer = await scheduler.submit(request);
    if (answer.outcome === 'refused') answer = await this.lookFor(intent, scheduler, answer.words);
    if (answer.outcome === 'queued') {
      this.setbacks = 0;
      this.resolve({ type: 'queued', number: intent.number, receipt: answer.receipt });
      if (answer.remarks) this.session.notice(answer.remarks);
      return answer;
    }
    if (answer.outcome !== 'unknown') this.record({ type: 'not_queued', number: intent.number });
    if (answer.outcome === 'refused' && intent.stage > 0) {
      throw this.failure(`${scheduler.label} refused ${this.describe(intent)}`, answer.words);
    }
    if (answer.outcome === 'unknown') {
      await this.backOff(answer.words, `It is not known whether ${intent.name} was queued`);
    }
    if (answer.outcome === 'passing') await this.backOff(answer.words, `${intent.name} was not queued`);
    return answer;
  }

  /** An error that we take for a refusal may have come after the job was accepted. */
  private async lookFor(intent: JobIntent, scheduler: Scheduler, words: string): Promise<Answer> {
    await pause(LATE_JOB_MS, this.session.signal);
    try {
      const reports = await scheduler.query([{ ...intent, cwd: this.run.manifest.cwd }]);
      const receipt = reports.get(intent.number)?.receipt;
      const remarks = `${intent.name} is queued, although ${scheduler.label} said: ${words}`;
      return receipt ? { outcome: 'queued', receipt, remarks } : { outcome: 'refused', words };
    } catch (error) {
      if (error instanceof SchedulerError) return { outcome: 'unknown', words };
      throw error;
    }
  }

  async backOff(words: string, headline: string): Promise<void> {
    this.session.signal.throwIfAborted();
    if (this.setbacks === MOST_SETBACKS) throw this.failure(headline, words);
    const seconds = 2 ** this.setbacks++;
    this.session.notice(`${headline} (${words.split('\n').at(-1)}). Looking again in ${seconds} s.`);
    await pause(seconds * 1000, this.session.signal);
  }

  failure(headline: string, words: string): SchedulerError {
    const dir = shellQuote(this.run.paths.dir);
    const { cwd, infile, infileDigest } = this.run.manifest;
    const withEdits = infileDigest ? ` --infile ${shellQuote(resolve(cwd, infile))}` : '';
    const queued = this.ledger.jobs.flatMap(({ name, receipt }) =>
      receipt ? `${name} (${receipt.id})` : [],
    );
    const lines = [
      `${headline}:`,
      words.replace(/^/gm, '  '),
      queued.length > 0
        ? `Submitted so far: ${someOf(queued)}.`
        : 'No job of this run is known to be queued.',
      `To go on, with other settings as flags if need be: slurmrunner resume ${dir}${withEdits}`,
      ...(queued.length > 0 ? [`To give up: slurmrunner cancel ${dir}`] : []),
    ];
    return new SchedulerError(lines.join('\n'));
  }

  private async untilSettled(delaySeconds: number): Promise<void> {
    const settlesIn = (seconds: number) =>
      eventually(async () => !isUnsettled(await this.observe()), seconds * 1000, this.session.signal);
    if (await settlesIn(QUIET_SECONDS)) return;
    this.session.signal.throwIfAborted();
    this.session.notice('A job has just ended. Waiting for its records, so that nothing runs twice.');
    await settlesIn(delaySeconds + WIND_UP_SECONDS);
  }

  private observe(): Promise<Snapshot> {
    return observe(this.run, this.session, { ledger: this.ledger, unhalted: this.unhalted });
  }

  private resolve(entry: LedgerEntry): void {
    this.record(entry);
    const job = entry.type === 'queued' ? this.ledger.job(entry.number) : undefined;
    if (!job?.receipt || this.dry) return;
    this.jobs.push(job);
    const { name, script, scheduler, receipt } = job;
    // Not among the scraped lines: a script that chained on it would start whether or not the run succeeded.
    if (job.stage === 0) this.session.notice(`Follow-up job ${receipt.id} will see to the rest.`);
    else this.session.emit({ type: 'job_submitted', name, id: receipt.id, script, scheduler });
  }

  private describe({ name, tasks, stage }: JobIntent): string {
    const { plan, manifest } = this.run;
    const lines = [tasks[0], tasks.at(-1)]
      .flatMap((task) => (task ? idsOf(byId(plan.batches, task.batch).commands) : []))
      .map((id) => byId(plan.commands, id).line);
    const directives = Object.values(byId(plan.stages, stage).origins).flatMap((place) =>
      place.source === manifest.infile && place.text
        ? `\n  ${place.source}:${place.line}: ${place.text.trim()}`
        : [],
    );
    const range = lines[0] === lines.at(-1) ? lines[0] : `${lines[0]}-${lines.at(-1)}`;
    return `${name} (${manifest.infile}:${range}, ${plural(tasks.length, 'batch')})${directives.length > 0 ? `, set by${[...new Set(directives)].join('')}\nIt said` : ''}`;
  }
}
