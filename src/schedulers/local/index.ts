import template from '../../../templates/local.hbs';
import { isAlive } from '../../common/processes.js';
import type { Receipt } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import { ONLY_FOR_CLUSTERS } from '../../settings/schedulers.js';
import type {
  Answer,
  Capacity,
  JobQuery,
  JobReport,
  JobRequest,
  OutsideState,
  Scheduler,
  TaskReport,
} from '../types.js';

const SILENCE_MS = 120_000;

export interface LocalHost {
  /** Starts the worker if need be, and adds a job to what it will run. */
  register(): Promise<Receipt>;
  /** When a worker last gave a sign of life, and its id if that was its last. */
  heartbeat(): { time: number; endedId?: string };
}

/** This machine as a scheduler: every job goes to one worker, and is live as long as that is. */
export class Local implements Scheduler {
  readonly label = 'local';
  readonly template = template;
  readonly firstIndex = 0;
  readonly defaultCapacity: Capacity = {
    arrays: { least: 1, most: Infinity },
    memorySeconds: Infinity,
    quotasOf: () => [],
  };

  constructor(private readonly host: LocalHost) {}

  workerOptions = () => '';
  directives = () => [];
  outputPattern = ({ output }: JobRequest) => output;
  taskOutput = (folder: string) => folder;
  taskId = (jobId: string) => jobId;
  endingInOutput = () => undefined;
  requireTools = () => Promise.resolve();
  capacity = () => Promise.resolve(this.defaultCapacity);
  /** The worker watches for the run's `cancelled` mark, which also works from another host. */
  cancel = () => Promise.resolve();
  outsideStates = () => Promise.resolve(new Map<string, OutsideState>());

  validate({ given, origins }: Layer, diagnostics: Diagnostics): void {
    if (given.afterok?.length) {
      diagnostics.errors.push({
        place: origins.afterok,
        message: "a local run cannot wait for a scheduler's jobs",
        mend: 'Drop afterok.',
      });
    }
    const unused = ONLY_FOR_CLUSTERS.filter((key) => key in given);
    if (unused.length > 0) {
      diagnostics.warnings.push({ message: `a local run does not use ${unused.join(', ')}` });
    }
  }

  async submit(): Promise<Answer> {
    return { outcome: 'queued', receipt: await this.host.register() };
  }

  query(jobs: JobQuery[]): Promise<Map<number, JobReport>> {
    const beat = this.host.heartbeat();
    const latest = jobs.at(-1)?.receipt?.id;
    const reports = jobs.flatMap(({ number, receipt, tasks, time }) => {
      if (!receipt?.process) return [];
      const live =
        isAlive(receipt.process) ??
        (receipt.id === latest &&
          receipt.id !== beat.endedId &&
          Date.now() - Math.max(beat.time, time) < SILENCE_MS);
      const report: TaskReport = live ? { phase: 'running' } : { phase: 'ended', completed: true };
      return [[number, { receipt, tasks: new Map(tasks.map((_, index) => [index, report])) }] as const];
    });
    return Promise.resolve(new Map(reports));
  }
}
