import template from '../../../templates/pbs.hbs';
import { chunks, groupBy } from '../../common/collections.js';
import { type Problem, SchedulerError } from '../../common/errors.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import type { Key } from '../../settings/table.js';
import { ask, requireProgram, type Transport, wordsOf } from '../transport.js';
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
import { refuseOwnOptions, warnUnsupported } from '../validation.js';
import { endingInOutput, KERNEL_KILL, numberOf, readQstat, readSubmission, type Row } from './answers.js';
import { type Flavor, identityOptions, outputPattern, quoteDirective, resourceOptions } from './options.js';

const SLURM_ONLY: Key[] = [
  'qos',
  'gres',
  'exclude',
  'reservation',
  'clusters',
  'launcher',
  'sge_pe',
  'sge_mem_resource',
];
const TOO_LATE =
  /Unknown Job Id|Job has finished|Request invalid for state|Invalid request|nonexistent job id/i;

/** Torque prints its version on standard error. A dry run without qsub assumes OpenPBS. */
export async function detectFlavor(transport: Transport): Promise<Flavor> {
  const { stdout, stderr } = await transport.call({ argv: ['qsub', '--version'] });
  return !stdout.includes('pbs_version') && /^\s*version:/im.test(stdout + stderr) ? 'torque' : 'openpbs';
}

export class Pbs implements Scheduler {
  readonly label = 'PBS';
  readonly template = template;
  readonly firstIndex = 0;
  readonly defaultCapacity: Capacity;
  readonly endingInOutput = endingInOutput;
  readonly kernelKill = KERNEL_KILL;
  /** The child of a parent that has ended is accepted, then deleted or held without a word. */
  readonly losesOrphans = true;
  /** The cgroup hook kills one process, and the job may go on to exit 0. */
  readonly exitHidesKills = true;
  private keepsHistory: boolean;

  constructor(
    private readonly transport: Transport,
    private readonly flavor: Flavor,
  ) {
    this.keepsHistory = flavor === 'openpbs';
    this.defaultCapacity = {
      arrays: { least: flavor === 'openpbs' ? 2 : 1, most: 10_000 },
      memorySeconds: 10,
      quotasOf: () => [],
    };
  }

  workerOptions(array: boolean): string {
    const index = this.flavor === 'openpbs' ? 'PBS_ARRAY_INDEX' : 'PBS_ARRAYID';
    return `--id "\${PBS_JOBID:-}"${array ? ` --index "\${${index}:-}"` : ''}`;
  }

  directives(request: JobRequest): string[] {
    return [...identityOptions(request, this.flavor), ...resourceOptions(request, this.flavor)].map(
      (option) => option.map(quoteDirective).join(' '),
    );
  }

  outputPattern(request: JobRequest): string {
    return quoteDirective(outputPattern(request, this.flavor));
  }

  taskOutput(folder: string, index: number): string {
    return `${folder}/task-${index}`;
  }

  taskId(jobId: string, index: number): string {
    return jobId.replace('[]', `[${index}]`);
  }

  validate(layer: Layer, diagnostics: Diagnostics): void {
    refuseOwnOptions(layer, /^(-[NoeJtIz]|(-W)?(depend|block)=)/, diagnostics);
    const keys = this.flavor === 'openpbs' ? [...SLURM_ONLY, 'constraint' as const] : SLURM_ONLY;
    warnUnsupported(layer, keys, 'on PBS', diagnostics, "Give your site's own option in scheduler_args.");
    const { given, origins } = layer;
    if (given.partition === 'auto') {
      diagnostics.warnings.push({
        place: origins.partition,
        message: "on PBS, queue=auto means the site's default queue",
      });
    }
    if (given.gpus && !/^\d+$/.test(given.gpus)) {
      diagnostics.errors.push({ place: origins.gpus, message: 'on PBS, gpus must be a plain number' });
    }
    if (given.healthcheck) {
      diagnostics.warnings.push({
        place: origins.healthcheck,
        message: 'PBS cannot exclude a node, so a batch may come back to one that failed the healthcheck',
      });
    }
  }

  validateDirectory(dir: string): Problem | undefined {
    return dir.includes(':')
      ? {
          message: `PBS cannot write output under ${dir}, because of the colon`,
          mend: 'Choose another --outdir.',
        }
      : undefined;
  }

  requireTools() {
    return requireProgram(this.transport, 'qsub', this.label);
  }

  capacity() {
    return Promise.resolve(this.defaultCapacity);
  }

  /** Our template holds every option. The user's gets them on the command line, which wins. */
  async submit(request: JobRequest): Promise<Answer> {
    const { settings, given, script, cwd } = request;
    const asksForNodes = (
      ['cpus_per_task', 'procs', 'mem', 'mem_per_cpu', 'nodes_count', 'gpus', 'nodelist'] as const
    ).some((key) => key in given);
    const resources = resourceOptions(request, this.flavor).filter(
      ([, value = '']) => asksForNodes || !/^(select|nodes)=/.test(value),
    );
    const options = settings.template_file
      ? [...identityOptions(request, this.flavor), ...resources].flat()
      : [];
    const unset = ['PBS_DPREFIX', 'PBS_ARRAY*', 'PBS_JOB*', 'SLURMRUNNER_*'];
    const answer = readSubmission(
      await this.transport.call({ argv: ['qsub', ...options, script], cwd, unset }),
    );
    const isTooLarge =
      answer.outcome === 'quota' && !request.array && (await this.exceedsAlone(answer.words));
    return isTooLarge ? { outcome: 'refused', words: answer.words } : answer;
  }

  /** PBS has the same words for a limit that is used up and for one that the job could never meet. */
  private async exceedsAlone(words: string): Promise<boolean> {
    if (!words.includes('limit on resource')) return false;
    const whose = words.includes('user') ? ['-u', await this.transport.user()] : [];
    const { exitCode, stdout } = await this.transport.call({ argv: ['qselect', ...whose] });
    const own = numberOf(process.env.PBS_JOBID ?? '');
    return exitCode === 0 && stdout.split('\n').every((id) => id === '' || numberOf(id) === own);
  }

  async query(jobs: JobQuery[]): Promise<Map<number, JobReport>> {
    const ids = jobs.flatMap(({ receipt }) => receipt?.id ?? []);
    for (const { name, user } of jobs.filter(({ receipt }) => !receipt)) {
      ids.push(
        ...(await ask(this.transport, { argv: ['qselect', '-N', name, '-u', user] }))
          .split('\n')
          .filter(Boolean),
      );
    }
    const rows = await this.qstat(ids);
    const byNumber = groupBy(rows, ({ number }) => number);
    const reports = new Map<number, JobReport>();
    for (const job of jobs) {
      const runDir = job.script.slice(0, job.script.lastIndexOf('/') + 1);
      const isNamed = ({ name }: Row) => name.replace(/-\d+$/, '') === job.name || name === job.name;
      const id = job.receipt?.id ?? rows.find((row) => isNamed(row) && row.output.includes(runDir))?.id;
      if (id === undefined) continue;
      const own = (byNumber.get(numberOf(id)) ?? []).filter(
        (row) => isNamed(row) && (row.index !== undefined) === job.array,
      );
      const whole = (byNumber.get(numberOf(id)) ?? []).find((row) => isNamed(row) && row.index === undefined);
      // Torque makes an array's subjobs a moment after it accepts it.
      const tasks = own.length === 0 && whole ? job.tasks.map((_, index) => ({ ...whole, index })) : own;
      // Why an array waits, such as a hold, shows only in its parent's row.
      const reportOf = (report: TaskReport) =>
        report.phase === 'pending' && whole?.report.phase === 'pending' && whole.report.waitReason
          ? whole.report
          : report;
      reports.set(job.number, {
        receipt: { id },
        tasks: new Map(tasks.map(({ index = 0, report }) => [index, reportOf(report)])),
      });
    }
    return reports;
  }

  async cancel(ids: string[]): Promise<void> {
    for (const some of chunks(ids, 1000)) {
      const reply = await this.transport.call({ argv: ['qdel', ...some] });
      if (reply.exitCode !== 0 && !onlySays(reply.stderr, TOO_LATE)) {
        throw new SchedulerError(`qdel failed: ${wordsOf(reply)}`);
      }
    }
  }

  async outsideStates(ids: string[]): Promise<Map<string, OutsideState>> {
    const rows = await this.qstat(ids);
    const stateOf = (id: string): OutsideState => {
      const reports = rows.filter(({ number }) => number === numberOf(id)).map(({ report }) => report);
      if (reports.some(({ phase }) => phase !== 'ended')) return 'open';
      if (reports.length === 0) return 'forgotten';
      return reports.every(({ completed }) => completed) ? 'succeeded' : 'failed';
    };
    return new Map(ids.map((id) => [id, stateOf(id)]));
  }

  private async qstat(ids: string[]): Promise<Row[]> {
    if (ids.length === 0) return [];
    const reply = await this.transport.call({
      argv: ['qstat', ...(this.keepsHistory ? ['-x'] : []), '-f', '-t', ...ids],
    });
    // With history off, -x lists nothing at all, and exits 0.
    if (this.keepsHistory && reply.stderr.includes('not configured to maintain job history')) {
      this.keepsHistory = false;
      return this.qstat(ids);
    }
    if (reply.exitCode !== 0 && !onlySays(reply.stderr, TOO_LATE)) {
      throw new SchedulerError(`qstat failed: ${wordsOf(reply)}`);
    }
    return readQstat(reply.stdout, this.flavor);
  }
}

function onlySays(text: string, pattern: RegExp): boolean {
  return text.split('\n').every((line) => pattern.test(line));
}
