import template from '../../../templates/sge.hbs';
import { chunks, groupBy, unique } from '../../common/collections.js';
import { SchedulerError } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import type { Key } from '../../settings/table.js';
import { toSeconds } from '../../settings/units.js';
import { quoteDirective } from '../pbs/options.js';
import { ask, requireProgram, type Transport, wordsOf } from '../transport.js';
import type { Capacity, JobQuery, JobReport, JobRequest, OutsideState, Scheduler } from '../types.js';
import { refuseOwnOptions, warnUnsupported } from '../validation.js';
import { readQacct, readQstat, readSubmission, type Row } from './answers.js';
import { identityOptions, resourceOptions, sgeName } from './options.js';

const NOT_EXPRESSED: Key[] = [
  'qos',
  'gres',
  'gpus',
  'constraint',
  'nodes_count',
  'ntasks',
  'ntasks_per_node',
  'exclusive',
  'clusters',
  'launcher',
  'pbs_flavor',
];
/** Accounting is written every 15 seconds by default. */
const ACCOUNTING_LAG_MS = 20_000;

export class GridEngine implements Scheduler {
  readonly label = 'SGE';
  readonly template = template;
  readonly firstIndex = 1;
  readonly defaultCapacity: Capacity = {
    arrays: { least: 1, most: 75_000 },
    memorySeconds: Infinity,
    quotasOf: () => [],
  };
  readonly endingLagMs = ACCOUNTING_LAG_MS;

  constructor(private readonly transport: Transport) {}

  workerOptions(array: boolean): string {
    return array ? '--id "${JOB_ID:-}.${SGE_TASK_ID:-}" --index "${SGE_TASK_ID:-}"' : '--id "${JOB_ID:-}"';
  }

  /** For the reader, and for submitting by hand. `#` ends such a line even in quotes, so those are left out. */
  directives(request: JobRequest): string[] {
    const lines = [...identityOptions(request), ...resourceOptions(request)].map((option) =>
      option.map(quoteDirective).join(' '),
    );
    return lines.filter((line) => !line.includes('#'));
  }

  outputPattern({ output, array }: JobRequest): string {
    return shellQuote(output) + (array ? '/"${SGE_TASK_ID:-0}".log' : '');
  }

  taskOutput(folder: string, index: number): string {
    return `${folder}/${index + 1}.log`;
  }

  taskId(jobId: string, index: number): string {
    return `${jobId}.${index + 1}`;
  }

  endingInOutput = () => undefined;

  validate(layer: Layer, diagnostics: Diagnostics): void {
    refuseOwnOptions(layer, /^-(N|o|e|t|hold_jid|sync|wd|cwd|b)$/, diagnostics);
    warnUnsupported(
      layer,
      NOT_EXPRESSED,
      'on Grid Engine',
      diagnostics,
      "Give your site's own option in scheduler_args.",
    );
    const { given, origins } = layer;
    if (given.partition === 'auto') {
      diagnostics.warnings.push({
        place: origins.partition,
        message: 'on Grid Engine, queue=auto means any queue',
      });
    }
    if (given.afterok?.length) {
      diagnostics.errors.push({
        place: origins.afterok,
        message: 'Grid Engine can wait for a job to end, but not for it to succeed',
        mend: 'Drop afterok, and submit when that job has succeeded.',
      });
    }
  }

  requireTools() {
    return requireProgram(this.transport, 'qsub', 'Grid Engine');
  }

  capacity() {
    return Promise.resolve(this.defaultCapacity);
  }

  /** `#$` lines count anywhere in a script, even in the user's quoted text, so in ours `-C ''` turns them off. */
  async submit(request: JobRequest) {
    const { settings, given, script } = request;
    const isOurDefault = ([option]: string[]) => option === '-pe' && !given.cpus_per_task && !given.procs;
    const resources = resourceOptions(request).filter(
      (option) => !(settings.template_file && isOurDefault(option)),
    );
    const identity = identityOptions(request).filter(
      ([option]) => !(settings.template_file && option === '-wd'),
    );
    const argv = [
      'qsub',
      '-terse',
      ...(settings.template_file ? [] : ['-C', '']),
      ...[...identity, ...resources].flat(),
      script,
    ];
    return readSubmission(
      await this.transport.call({ argv, cwd: request.cwd, unset: ['SGE_TASK_*', 'JOB_ID', 'SLURMRUNNER_*'] }),
    );
  }

  async query(jobs: JobQuery[]): Promise<Map<number, JobReport>> {
    const users = unique(jobs.map(({ user }) => user)).join(',');
    const live = groupBy(
      readQstat(await ask(this.transport, { argv: ['qstat', '-xml', '-g', 'd', '-s', 'prs', '-u', users] })),
      ({ name }) => name,
    );
    const reports = new Map<number, JobReport>();
    for (const job of jobs) {
      const rows = live.get(sgeName(job)) ?? [];
      const id = job.receipt?.id ?? rows[0]?.id;
      if (id === undefined) continue;
      reports.set(job.number, {
        receipt: { id },
        tasks: new Map(rows.filter((row) => row.id === id).map(({ index, report }) => [index, report])),
      });
    }
    // Reading the accounting file is slow, and it only tells us of limits, which only some jobs have.
    const limited = jobs.filter(
      ({ number, tasks, request }) =>
        (request.walltime ?? request.mem ?? request.mem_per_cpu) &&
        (reports.get(number)?.tasks.size ?? Infinity) < tasks.length,
    );
    for (const { id, index, name, report } of limited.length > 0 ? await this.history(limited, users) : []) {
      const job = limited.find((each) => each.receipt?.id === id && sgeName(each) === name);
      const tasks = job && reports.get(job.number)?.tasks;
      if (!tasks?.has(index)) tasks?.set(index, report);
    }
    return reports;
  }

  async cancel(ids: string[]): Promise<void> {
    for (const some of chunks(ids, 1000)) {
      const reply = await this.transport.call({ argv: ['qdel', ...some] });
      if (reply.exitCode !== 0 && !/does not exist|already in deletion/.test(wordsOf(reply))) {
        throw new SchedulerError(`qdel failed: ${wordsOf(reply)}`);
      }
    }
  }

  outsideStates = () => Promise.resolve(new Map<string, OutsideState>());

  private async history(jobs: JobQuery[], user: string): Promise<Row[]> {
    const days = Math.ceil((Date.now() - (jobs[0]?.time ?? 0)) / 86_400_000) + 1;
    const { stdout } = await this.transport.call({
      argv: ['qacct', '-o', user, '-d', String(days), '-j', 'j[0-9]*'],
    });
    return readQacct(stdout, (id) =>
      toSeconds(jobs.find(({ receipt }) => receipt?.id === id)?.request.walltime ?? '0'),
    );
  }
}
