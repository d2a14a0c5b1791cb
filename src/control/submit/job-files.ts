// Turns a planned job into its files, its ledger entry and its request to the scheduler.
import { basename, dirname } from 'node:path';
import { byId, unique } from '../../common/collections.js';
import { shellQuote } from '../../common/shell.js';
import { withValues } from '../../common/values.js';
import { safeName } from '../../common/words.js';
import type { JobRef, Parents } from '../../plan/dependencies.js';
import { makeFolder, replaceFile, replaceWithLines } from '../../record/files.js';
import { writeJobSpec } from '../../record/formats/job-spec.js';
import type { Job, JobIntent } from '../../record/formats/ledger-entries.js';
import { jobName } from '../../record/paths.js';
import { readRequired } from '../../record/shared-files.js';
import { renderScript } from '../../schedulers/render.js';
import type { JobRequest, Parent, Scheduler } from '../../schedulers/types.js';
import { resolveSettings } from '../../settings/layers.js';
import type { Given, Settings } from '../../settings/table.js';
import type { Action } from '../decide/actions.js';
import { openOutsideJobs } from '../observe/outside-jobs.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import { thisMachine } from '../prepare/machine.js';
import type { Session } from '../session.js';
import { installProgram, onEachNode, startWords } from './install-programs.js';
import { jobSettings, jobSpecOf, taskOf } from './job-spec.js';
import { smallJobFor } from './small-job.js';

export interface PreparedJob {
  intent: JobIntent;
  request: JobRequest;
  scheduler: Scheduler;
}

interface Setting {
  snapshot: Snapshot;
  scheduler: Scheduler;
  user: string;
  /** Jobs outside the run that have yet to end. */
  outside: string[];
  dry: boolean;
}

/** A pool's worker prepares each stage's environment itself, unless it needs one to find Node. */
function forWorkers(settings: Settings): Settings {
  if (settings.node_path?.includes('/') === false) return settings;
  return { ...settings, env: {}, module: [], conda_env: undefined, setup: [] };
}

export class JobFiles {
  /** In a dry run, the names of the jobs just written stand in for their ids. */
  private readonly known = new Map<number, Parent>();
  private readonly queuedByBatch = new Map<number, string[]>();
  /** Dependencies cannot cross clusters, so all jobs follow the first. */
  private cluster?: string;

  static async open(snapshot: Snapshot, session: Session, dry: boolean, hasWork: boolean): Promise<JobFiles> {
    const { settings, statuses, ledger } = snapshot;
    const scheduler = await session.schedulerFor(settings);
    // Once a command has started behind the outside jobs, they have succeeded.
    const startedBehind = ({ job }: { job: number }) => job >= ledger.afterokFromJob;
    const isMoot = !hasWork || statuses.some(({ attempts }) => attempts.some(startedBehind));
    const outside = isMoot
      ? []
      : dry
        ? settings.afterok
        : await openOutsideJobs(scheduler, snapshot.layerOf(1));
    return new JobFiles({
      snapshot,
      scheduler,
      outside,
      dry,
      user: await session.transportFor(settings).user(),
    });
  }

  private constructor(private readonly setting: Setting) {
    const { tasks } = setting.snapshot;
    for (const { job, batch, id } of tasks.filter(isQueued)) {
      this.addParent(job);
      if (id) this.queuedByBatch.set(batch, [...(this.queuedByBatch.get(batch) ?? []), id]);
    }
  }

  addParent({ number, name, array, receipt }: Job): void {
    this.known.set(number, { id: receipt?.id ?? name, array });
    this.cluster ??= receipt?.cluster;
  }

  async write({ job: planned, isFollowed }: Extract<Action, { type: 'submit' }>): Promise<PreparedJob> {
    const { snapshot, scheduler, dry } = this.setting;
    const isLocal = snapshot.settings.scheduler === 'local';
    const job = isLocal
      ? { ...planned, size: snapshot.sizes.ofMachine(planned.stage, thisMachine()) }
      : planned;
    const { paths, plan } = snapshot.run;
    const stage = byId(plan.stages, job.stage);
    const settings = await this.complete(jobSettings(snapshot, stage.id, job));
    if (isFollowed) settings.kill_on_invalid_dep = true;
    const tasks = job.batches.map((unassigned) =>
      taskOf(snapshot, unassigned, this.queuedByBatch.get(unassigned.batch)),
    );
    const intent = this.intentOf({ ...job, name: jobName(job.number, stage.name), tasks }, settings);
    [intent.pool, intent.room] = [job.pool, job.size?.room];
    if (!dry && (job.pool?.stages ?? [stage.id]).some((id) => snapshot.sizes.needsOf(id).learns)) {
      intent.largestNode = await scheduler.largestMemory?.(settings);
    }
    const request = this.requestOf(intent, job, job.pool ? forWorkers(settings) : settings, {
      ...snapshot.layerOf(stage.id).given,
      ...job.size?.given,
    });
    request.node = settings.nodelist[((byId(tasks, 1).batch || job.number) - 1) % settings.nodelist.length];
    request.outlivesNodes = job.pool?.workersPerTask !== undefined;
    if (job.array) request.array = { count: tasks.length, throttle: job.throttle };
    // The others wait for these, and so for the outside jobs too.
    if (job.afterok.length === 0) {
      request.afterok = this.setting.outside.map((id) => ({ id, array: id.includes('[]') }));
    }
    if (snapshot.run.imagined) return { intent, request, scheduler };

    writeJobSpec(paths, jobSpecOf(snapshot, job, intent, { settings, firstIndex: scheduler.firstIndex }));
    if (job.pool) installProgram(paths, 'follow-up.cjs');
    const texts = job.batches.flatMap(({ commands }) =>
      commands.map((id) => withValues(byId(plan.commands, id))),
    );
    if (!job.pool) replaceWithLines(paths.jobInfile(intent), texts);
    const ofWorker = `${startWords(paths, 'worker.cjs', job.number, settings.node_path)} ${scheduler.workerOptions(job.array)}`;
    const start = job.pool?.workersPerTask ? onEachNode(paths, job.pool.workersPerTask, ofWorker) : ofWorker;
    const ownTemplate = settings.scheduler !== 'local' && settings.template_file;
    this.writeScript(
      request,
      start.trim(),
      ownTemplate ? readRequired(paths.template(ownTemplate)).toString() : undefined,
    );
    return { intent, request, scheduler };
  }

  /** A small job that calls `reconcile` when its parents have ended, however they did. */
  async writeFollowUp({
    number,
    stage,
    after,
  }: Extract<Action, { type: 'follow-up' }>): Promise<PreparedJob> {
    const afterany = after.map((job) => ({ job }));
    const { run } = this.setting.snapshot;
    const given = await smallJobFor(stage, this.setting.snapshot, this.setting.scheduler);
    const settings = await this.complete(resolveSettings(given));
    const intent = this.intentOf(
      { number, name: jobName(number, 'follow-up'), stage: 0, array: false, tasks: [], retryLevel: {} },
      settings,
    );
    const request = this.requestOf(intent, { afterok: [], afterany }, settings, given);
    if (afterany.length === 0) request.delaySeconds = 30;
    if (!run.imagined) {
      this.writeScript(request, startWords(run.paths, 'follow-up.cjs', number, settings.node_path));
    }
    return { intent, request, scheduler: this.setting.scheduler };
  }

  /** Its name is the mail's subject. It is no part of the run, so the ledger never hears of it. */
  async writeMailJob(address: string, script: string): Promise<PreparedJob> {
    const { snapshot, scheduler } = this.setting;
    const { run, state, nextNumber: number } = snapshot;
    const given = { ...(await smallJobFor(1, snapshot, scheduler)), mail_type: 'END', user: address };
    const settings = await this.complete(resolveSettings(given));
    const name = safeName(`run_${state}_${basename(run.manifest.infile)}`);
    const intent = this.intentOf(
      { number, name, stage: 0, array: false, tasks: [], retryLevel: {} },
      settings,
    );
    const request = this.requestOf(intent, { afterok: [], afterany: [] }, settings, given);
    replaceFile(script, `exit ${state === 'succeeded' ? 0 : 1}\n`);
    this.writeScript(request, shellQuote(script));
    return { intent, request, scheduler };
  }

  private async complete(settings: Settings): Promise<Settings> {
    const { scheduler, user, dry } = this.setting;
    const withSiteDefaults = (dry ? undefined : await scheduler.applySiteDefaults?.(settings)) ?? settings;
    return { user, ...withSiteDefaults, clusters: this.cluster ?? settings.clusters };
  }

  private intentOf(
    {
      number,
      name,
      stage,
      array,
      tasks,
      retryLevel,
    }: Omit<JobIntent, 'scheduler' | 'user' | 'script' | 'request' | 'time'>,
    { scheduler, cpus_per_task, procs, mem, mem_per_cpu, walltime, nodes_count }: Settings,
  ): JobIntent {
    const { user, snapshot } = this.setting;
    const script = snapshot.run.paths.script({ number, name });
    const request = { cpus_per_task, procs, mem, mem_per_cpu, walltime, nodes_count };
    return {
      number,
      name,
      stage,
      array,
      tasks,
      retryLevel,
      scheduler,
      user,
      script,
      request,
      time: Date.now(),
      heedsStops: true,
    };
  }

  private requestOf(
    intent: JobIntent,
    { afterok, afterany }: Parents,
    settings: Settings,
    given: Given,
  ): JobRequest {
    const { paths, manifest } = this.setting.snapshot.run;
    const parent = ({ job, index }: JobRef): Parent => {
      const found = this.known.get(job);
      if (!found) throw new Error(`job ${intent.number} waits for job ${job}, which is not queued`);
      return { ...found, index };
    };
    if (this.setting.scheduler.losesOrphans) {
      intent.parents = unique([...afterok, ...afterany].map(({ job }) => job));
    }
    const parents = { afterok: afterok.map(parent), afterany: afterany.map(parent) };
    const { name, script } = intent;
    return { name, script, output: paths.jobOutput(intent), cwd: manifest.cwd, settings, given, ...parents };
  }

  private writeScript(request: JobRequest, start: string, template?: string): void {
    // Before 23.02, Slurm fails a job without a word if its output's folder is missing.
    const folder = request.array ? request.output : dirname(request.output);
    makeFolder(folder);
    replaceFile(request.script, renderScript(this.setting.scheduler, request, start, template), 0o777);
  }
}
