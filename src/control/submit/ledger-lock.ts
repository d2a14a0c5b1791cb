import { removeFile } from '../../record/files.js';
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import { Ledger, type LedgerWriter, takeLedger, writeEntry } from '../../record/formats/ledger.js';
import { refreshRun, type Run } from '../../record/formats/run.js';
import { submissionError } from '../scheduler-errors.js';
import type { Session } from '../session.js';

/** The right to write a run's ledger, which one slurmrunner has at a time. */
export class LedgerLock {
  /** What a dry run would have written. */
  readonly unwritten: LedgerEntry[];

  /** `lock.run` has the plan as it is by then: the infile may have been edited while we waited. */
  static async hold<T>(
    run: Run,
    session: Session,
    dry: boolean,
    body: (lock: LedgerLock) => Promise<T>,
  ): Promise<T> {
    if (run.imagined) return body(new LedgerLock(run, true));
    const writer = await takeLedger(run.paths, session.signal, (holder) => {
      session.notice(
        `Waiting for another slurmrunner${holder ? ` (process ${holder.pid} on ${holder.host})` : ''} to finish with this run.`,
      );
    });
    const current = refreshRun(run);
    try {
      if (current === run) return await body(new LedgerLock(run, dry, writer));
    } finally {
      writer.close();
    }
    return LedgerLock.hold(current, session, dry, body);
  }

  private constructor(
    /** Whoever makes the plan grow puts the new run here. */
    public run: Run,
    readonly dry: boolean,
    /** Missing for a run that is only imagined. */
    private readonly writer?: LedgerWriter,
  ) {
    this.unwritten = [...(run.imagined?.entries ?? [])];
  }

  read(): Ledger {
    return Ledger.read(this.run.paths, this.unwritten);
  }

  write(...entries: LedgerEntry[]): void {
    if (this.dry || !this.writer) this.unwritten.push(...entries);
    else for (const entry of entries) writeEntry(this.writer, entry);
  }

  async flush(): Promise<void> {
    await this.writer?.flush();
  }

  removeHaltMarks(): void {
    const { cancelled, aborted } = this.run.paths;
    if (!this.dry) for (const mark of [cancelled, aborted]) removeFile(mark);
  }

  /** Another has taken the ledger, because this one was suspended for long. */
  get wasPassedOver(): boolean {
    return this.writer?.isSuperseded() ?? false;
  }

  /** To be called before writing a job's files. */
  requireStillHeld(): void {
    if (!this.wasPassedOver) return;
    const words = 'Another slurmrunner took this run over while this one was suspended.';
    throw submissionError({ headline: 'Submission has stopped', words }, this.run);
  }
}
