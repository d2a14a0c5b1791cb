import type { Command } from '../../plan/types.js';
import type { BatchEntry, NotStartedEntry } from '../../record/formats/batch-journal.js';
import { touch } from '../../record/files.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { WorkerEntry } from '../../record/formats/worker-journal.js';
import type { JournalWriter } from '../../record/formats/journal.js';
import { MainLog } from './main-log.js';
import type { Worker } from './worker.js';

export type Obstacle = Pick<NotStartedEntry, 'why' | 'detail' | 'log'>;

/** The one place where results are recorded: in the journal, the MAIN log and the run's events. */
export abstract class Recorder {
  readonly log: MainLog;

  /** `file` gives the start of the name of a file of its own. */
  constructor(
    protected readonly worker: Worker,
    protected readonly journal: JournalWriter<WorkerEntry>,
    readonly file: (kind: string) => string,
  ) {
    this.log = new MainLog(`${file('MAIN')}.log`);
  }

  /** How many attempts other workers have made at it. */
  abstract attemptCount(command: Command): number;

  record(entry: BatchEntry, command: Command, { settings }: JobSpec): void {
    if (entry.type === 'start' && !this.journal.isStillTheWriter()) {
      throw new Error('another worker took over while this one was suspended');
    }
    this.journal.write(entry);
    this.log.tell(entry, command);
    this.worker.announce(entry, command);
    const failed =
      entry.type === 'end'
        ? entry.outcome === 'failed' && !entry.retrying && !entry.outgrewJob && !entry.isStopped
        : entry.type === 'not_started' && entry.why === 'setup';
    if (
      failed &&
      !this.worker.notices.isWithdrawn(command.id) &&
      (command.options?.failure_action ?? settings.failure_action) === 'abort_group'
    ) {
      touch(this.worker.paths.aborted);
    }
  }

  /** Resolves once other hosts can read all that is recorded. */
  flush(): Promise<void> {
    return this.journal.flush();
  }

  decline(command: Command, spec: JobSpec, { log, ...obstacle }: Obstacle): void {
    const entry = { type: 'not_started', command: command.id, ...obstacle } as const;
    this.record({ ...entry, log: log && this.worker.paths.relative(log) }, command, spec);
  }
}
