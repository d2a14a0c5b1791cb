import type { Command } from '../../../plan/types.js';
import type { BatchEntry, StartEntry } from '../../../record/formats/batch-journal.js';
import type { JobSpec } from '../../../record/formats/job-spec.js';
import {
  type Departure,
  journalFileName,
  type WorkerEntry,
  workerName,
} from '../../../record/formats/worker-journal.js';
import type { JournalWriter } from '../../../record/formats/journal.js';
import { Recorder } from '../../attempt/recorder.js';
import type { Worker } from '../../attempt/worker.js';
import { lockJournal } from '../lock.js';

/** What a pool adds to the record of a command that is under way, and what it learns from it. */
export interface Underway {
  origin: Pick<StartEntry, 'lot' | 'fromJob' | 'isFirst'>;
  last?: BatchEntry;
}

export class PoolRecorder extends Recorder {
  readonly underway = new Map<number, Underway>();
  readonly name: string;

  /** A job that was requeued waits until its earlier self is surely gone. */
  static async open(worker: Worker, spec: JobSpec): Promise<PoolRecorder | undefined> {
    const journal = worker.paths.workerJournal(workerName(spec.number, worker.index, worker.nodeIndex));
    const header = { job: spec.number, id: worker.jobId, node: worker.node };
    const writer = await lockJournal<WorkerEntry>(journal, header, worker.stop);
    return writer && new PoolRecorder(worker, spec, writer);
  }

  private constructor(worker: Worker, spec: JobSpec, journal: JournalWriter<WorkerEntry>) {
    super(worker, journal, (kind) => worker.paths.workerFile(spec.settings, spec, worker.place, kind));
    this.name = journalFileName(journal.path);
    this.log.say(
      `Worker ${worker.place} of ${spec.name} starts on ${worker.node}${worker.jobId ? ` as job ${worker.jobId}` : ''}`,
    );
  }

  /** A log takes the first free name from here on. */
  attemptCount(): number {
    return 0;
  }

  override record(entry: BatchEntry, command: Command, spec: JobSpec): void {
    const underway = this.underway.get(command.id);
    // A retry in place no longer has the whole walltime.
    const origin = underway?.last ? { ...underway.origin, isFirst: undefined } : underway?.origin;
    super.record(entry.type === 'start' ? { ...entry, ...origin } : entry, command, spec);
    if (underway) underway.last = entry;
  }

  notePreparing(): void {
    this.journal.write({ type: 'preparing' });
  }

  close({ log, ...departure }: Omit<Departure, 'type' | 'time'>): void {
    this.journal.write({
      type: 'left',
      ...departure,
      log: log && this.worker.paths.relative(log),
      time: Date.now(),
    });
    this.log.say(`Worker ends: ${departure.detail ?? departure.why}`);
    this.log.close();
    this.journal.close();
  }
}
