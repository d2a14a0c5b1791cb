import { type Problem, SchedulerError } from '../../common/errors.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import type { Settings } from '../../settings/table.js';
import { requireProgram, type Transport } from '../transport.js';
import type { Capacity, JobQuery, JobRequest, Scheduler } from '../types.js';
import { refuseOwnOptions, warnUnsupported } from '../validation.js';
import { endingInOutput, KERNEL_KILL, lacksOverlap, lostNodesInOutput, readSubmission } from './answers.js';
import { cancelJobs, cancelPending } from './cancel.js';
import { explainRefusal, misfitOf, Trials } from './check.js';
import { clusterOf, submitEnvironment } from './environment.js';
import { bestPartition, largestMemory, leastGpus } from './fit.js';
import { nodeSizesFor } from './node-sizes.js';
import {
  identityOptions,
  outputPattern,
  quoteDirective,
  resourceOptions,
  sbatchArguments,
  signalWarnings,
  toDirective,
} from './options.js';
import { capacityOf, describeLimits, partitionNames } from './policies.js';
import { queryJobs, queryOutside } from './queue.js';
import { learnSite, type Site } from './site.js';
import template from '../../../templates/slurm.hbs';

/** When the job table is full, sbatch itself retries for two minutes. */
const SBATCH_SECONDS = 150;

export class Slurm implements Scheduler {
  readonly label = 'Slurm';
  readonly template = template;
  readonly firstIndex = 0;
  readonly defaultCapacity: Capacity = {
    arrays: { least: 1, most: 1000 },
    memorySeconds: 300,
    quotasOf: () => [],
  };
  readonly endingInOutput = endingInOutput;
  readonly lostNodesInOutput = lostNodesInOutput;
  readonly kernelKill = KERNEL_KILL;
  private readonly cluster?: string;
  private learnt?: Promise<Site>;

  constructor(
    private readonly transport: Transport,
    settings: Settings,
  ) {
    this.cluster = clusterOf(settings);
  }

  workerOptions(array: boolean): string {
    return array
      ? '--id "${SLURM_ARRAY_JOB_ID:-}_${SLURM_ARRAY_TASK_ID:-}" --index "${SLURM_ARRAY_TASK_ID:-}"'
      : '--id "${SLURM_JOB_ID:-}"';
  }

  directives(request: JobRequest): string[] {
    return [...identityOptions(request), ...resourceOptions(request.settings, request.node)].map(toDirective);
  }

  outputPattern(request: JobRequest): string {
    return quoteDirective(outputPattern(request));
  }

  taskOutput(folder: string, index: number): string {
    return `${folder}/${index}.log`;
  }

  taskId(jobId: string, index: number): string {
    return `${jobId}_${index}`;
  }

  validate(layer: Layer, diagnostics: Diagnostics): void {
    refuseOwnOptions(
      layer,
      /^(-[JoeadWQD]|--(job-name|output|error|array|dependency|wait|wrap|quiet|chdir|test-only)(=|$))/,
      diagnostics,
    );
    diagnostics.warnings.push(...signalWarnings(layer));
    warnUnsupported(layer, ['pbs_flavor', 'sge_pe', 'sge_mem_resource'], 'on Slurm', diagnostics);
  }

  validateDirectory(dir: string): Problem | undefined {
    if (!dir.includes('\\')) return undefined;
    return {
      message: `Slurm cannot write output under ${dir}, because of the backslash`,
      mend: 'Choose another --outdir.',
    };
  }

  requireTools() {
    return requireProgram(this.transport, 'sbatch', this.label);
  }

  async capacity(tasks: number, stages: Settings[]) {
    return capacityOf(
      this.transport,
      await this.site(),
      { tasks, stages },
      this.defaultCapacity,
      this.cluster,
    );
  }

  async submit(request: JobRequest) {
    const argv = ['sbatch', ...sbatchArguments(request)];
    return readSubmission(
      await this.transport.call({
        argv,
        ...submitEnvironment(request.settings, request.given, await this.transport.variables()),
        timeoutSeconds: SBATCH_SECONDS,
      }),
    );
  }

  query(jobs: JobQuery[]) {
    return queryJobs(this.transport, jobs, this.cluster);
  }

  cancel(ids: string[], cluster?: string, only?: 'pending'): Promise<void> {
    return (only ? cancelPending : cancelJobs)(this.transport, ids, cluster);
  }

  outsideStates(ids: string[]) {
    return queryOutside(this.transport, ids, this.cluster);
  }

  async applySiteDefaults(settings: Settings): Promise<Settings> {
    const site = await this.site();
    const undecided =
      partitionNames(site, settings).length === 0 &&
      !settings.slurm_decides &&
      settings.scheduler_args.length === 0;
    if (settings.partition !== 'auto' && !undecided) return settings;
    return { ...settings, partition: bestPartition(site, settings) ?? settings.partition };
  }

  async largestMemory(settings: Settings): Promise<number | undefined> {
    return largestMemory(await this.site(), settings);
  }

  async nodeSizes(settings: Settings) {
    const sizes = nodeSizesFor(await this.site(), settings);
    return sizes.length > 0 ? sizes : undefined;
  }

  async leastGpus(settings: Settings): Promise<number> {
    return leastGpus(await this.site(), settings);
  }

  async check(layers: Layer[]): Promise<Diagnostics> {
    const site = await this.site();
    const trials = new Trials(this.transport);
    const diagnostics: Diagnostics = { errors: [], warnings: [] };
    for (const layer of layers) {
      const settings = await this.applySiteDefaults(resolveSettings(layer.given));
      const refusal = site.config.size > 0 ? await trials.refusalOf(layer, settings) : undefined;
      if (
        usesPool(settings) &&
        (settings.nodes_count ?? 1) > 1 &&
        lacksOverlap(site.config.get('SLURM_VERSION'))
      ) {
        const message = 'before Slurm 22.05, a pool runs commands only on the first node of each job';
        diagnostics.warnings.push({
          place: layer.origins.nodes_count,
          message,
          mend: 'Ask for more workers instead.',
        });
      }
      // Our own finding goes first, because it knows the line and the mend.
      const misfit = misfitOf(site, layer, settings);
      if (misfit) diagnostics.errors.push(misfit);
      else if (refusal) explainRefusal(refusal, site, layer, settings, diagnostics);
    }
    return diagnostics;
  }

  async limits() {
    const site = await this.site();
    if (site.config.size === 0) {
      throw new SchedulerError('scontrol show config got no answer from the Slurm controller');
    }
    return describeLimits(this.transport, site, this.cluster);
  }

  private site(): Promise<Site> {
    return (this.learnt ??= learnSite(this.transport, this.cluster));
  }
}
