import { existsSync } from 'node:fs';
import { byId, sum, unique } from '../common/collections.js';
import { plural } from '../common/words.js';
import {
  batchSizeThatFits,
  type Circumstances,
  MOST_PARENTS,
  type PlannedJob,
  planJobs,
  type Share,
  withoutAfterok,
} from '../plan/jobs.js';
import type { Capacity, Scheduler } from '../schedulers/types.js';
import { mayEscalate } from '../settings/escalation.js';
import { dueShares, openJobs } from './due.js';
import { JobFiles } from './job-files.js';
import { comingFollowUp, type Snapshot } from './observe.js';
import { openOutsideJobs } from './outside.js';
import type { Pass } from './pass.js';

/** Limits that the scheduler showed only by refusing. They last for a pass. */
export interface Lessons {
  largestArray: number;
  /** How many more tasks may fit. */
  room: number;
  /** What the scheduler said when no more did. */
  words?: string;
}

/** What a pass leaves for later. */
export interface Remainder {
  /** Batches that did not fit. */
  deferred: number;
  /** Why no follow-up job will submit what falls due. */
  unattended?: string;
}

export const NO_ROOM = 'the submit quota leaves no room for a follow-up job';

export type RoundResult =
  | { next: 'look_again' }
  /** The quota is full, with no place kept for the follow-up job. */
  | { next: 'make_room'; deferred: number }
  | ({ next: 'done' } & Remainder);

/** Plans jobs from one snapshot and submits them, for as long as that snapshot can be trusted. */
export class SubmitRound {
  private readonly shares: Share[];
  private readonly open;
  private readonly lookedAt = Date.now();

  constructor(
    private readonly pass: Pass,
    private readonly snapshot: Snapshot,
    private readonly scheduler: Scheduler,
    private readonly lessons: Lessons,
  ) {
    this.shares = dueShares(snapshot);
    this.open = openJobs(snapshot);
  }

  async run(): Promise<RoundResult> {
    const { pass, snapshot, scheduler, lessons } = this;
    const capacity = pass.dry ? scheduler.defaultCapacity : await this.capacity();
    const { jobs: planned, watched, attended } = this.plan(capacity);
    const deferred = this.leftOutOf(planned);
    const followed = deferred > 0 || watched.size > 0;
    const outlivesParents = ({ afterok, afterany }: PlannedJob) =>
      afterany.length > 0 || afterok.some(({ index }) => index !== undefined);
    const mustAllRun = scheduler.losesOrphans && (followed || planned.some(outlivesParents));
    const jobs = mustAllRun ? planned.map(withoutAfterok) : planned;
    const files = await this.filesFor(jobs, followed);

    for (const job of jobs) {
      // Never name a parent that may be forgotten by now.
      const stale =
        job !== jobs[0] &&
        job.afterok.length + job.afterany.length > 0 &&
        Date.now() - this.lookedAt > capacity.memorySeconds * 500;
      if (!pass.dry && (stale || existsSync(snapshot.run.paths.cancelled))) return { next: 'look_again' };
      pass.requireTurn();
      const prepared = await files.write(job);
      if (pass.dry) {
        files.queued(prepared.intent, prepared.intent.name);
        pass.jobs.push(prepared.intent);
        continue;
      }
      const answer = await pass.submit(scheduler, prepared);
      const size = job.shares.length;
      if (answer.outcome === 'quota') {
        Object.assign(lessons, { room: Math.floor(size / 2), words: answer.words });
      }
      if (answer.outcome === 'array_too_large') {
        if (!job.array) {
          throw pass.failure(`${scheduler.label} refused ${prepared.intent.name}`, answer.words);
        }
        pass.session.notice(`Trying smaller arrays, because ${scheduler.label} said: ${answer.words}`);
        lessons.largestArray = Math.floor(size / 2);
      }
      if (answer.outcome !== 'queued') return { next: 'look_again' };
      files.queued(prepared.intent, answer.receipt.id, answer.receipt.cluster);
      lessons.room -= size;
    }
    if (scheduler.losesOrphans && !pass.dry && jobs.length > 0) return { next: 'look_again' };

    const awaited = [...this.open, ...jobs].filter(({ stage }) => deferred > 0 || watched.has(stage));
    const wanted = !pass.dry && attended && (deferred > 0 || awaited.length > 0) && !comingFollowUp(snapshot);
    const setback = wanted ? await this.queueFollowUp(files, jobs, awaited, deferred) : undefined;
    // Once is enough: later passes only feed in what the user was told of.
    if (!setback && deferred > 0 && !pass.ledger.handedOver) this.explainDeferral(deferred, capacity);
    return setback ?? { next: 'done', deferred, unattended: attended ? undefined : NO_ROOM };
  }

  /** A dry run writes every job, so it has to ask what a submission would leave for later. */
  async foretellDeferral(): Promise<void> {
    const capacity = await this.capacity();
    const deferred = this.leftOutOf(this.plan(capacity).jobs);
    if (deferred > 0) this.explainDeferral(deferred, capacity);
  }

  private async capacity(): Promise<Capacity> {
    const { shares, snapshot, scheduler } = this;
    return shares.length === 0
      ? scheduler.defaultCapacity
      : scheduler.capacity(shares.length, snapshot.run.plan.order.map(snapshot.settingsOf));
  }

  private leftOutOf(jobs: PlannedJob[]): number {
    return this.shares.length - sum(jobs, ({ shares }) => shares.length);
  }

  /** Keeps a place in each quota for the follow-up job, if there is to be one. */
  private plan(capacity: Capacity): { jobs: PlannedJob[]; watched: Set<number>; attended: boolean } {
    const { snapshot, shares, open } = this;
    const { plan } = snapshot.run;
    const keeping = (places: number) => planJobs(plan, shares, this.circumstances(capacity, places));
    const needsWatching = (stage: number) => {
      const settings = snapshot.settingsOf(stage);
      return (
        mayEscalate(settings) || (settings.process_table !== undefined && settings.scheduler !== 'local')
      );
    };
    const watched = new Set(plan.order.filter(needsWatching));
    const all = keeping(0);
    if ((this.leftOutOf(all) === 0 && watched.size === 0) || comingFollowUp(snapshot)) {
      return { jobs: all, watched, attended: true };
    }
    const jobs = keeping(1);
    // With a single place, work is a better use of it than a follow-up job that could add none.
    return jobs.length === 0 && open.length === 0 && all.length > 0
      ? { jobs: all, watched, attended: false }
      : { jobs, watched, attended: true };
  }

  private circumstances(capacity: Capacity, placesKept: number): Circumstances {
    const { snapshot, lessons } = this;
    return {
      firstNumber: snapshot.nextNumber,
      open: this.open,
      arrays: { least: capacity.arrays.least, most: Math.min(capacity.arrays.most, lessons.largestArray) },
      settingsOf: snapshot.settingsOf,
      quotasOf: (stage) => [
        ...capacity
          .quotasOf(snapshot.settingsOf(stage))
          .map(({ name, room }) => ({ name, room: room - placesKept })),
        { name: 'refused', room: lessons.room },
      ],
    };
  }

  private async filesFor(jobs: PlannedJob[], followed: boolean): Promise<JobFiles> {
    const { pass, snapshot, scheduler } = this;
    const { dry, session } = pass;
    // Once a command has started behind the outside jobs, they have succeeded.
    const startedBehind = ({ job }: { job: number }) => job >= snapshot.ledger.afterokFromJob;
    const moot = jobs.length === 0 || snapshot.statuses.some(({ attempts }) => attempts.some(startedBehind));
    const outside = moot
      ? []
      : dry
        ? snapshot.settings.afterok
        : await openOutsideJobs(scheduler, snapshot.layerOf(1));
    const user = await session.transportFor(snapshot.settings).user();
    return new JobFiles({ snapshot, scheduler, user, outside, followed, dry });
  }

  private async queueFollowUp(
    files: JobFiles,
    jobs: PlannedJob[],
    awaited: { number: number; stage: number }[],
    deferred: number,
  ): Promise<RoundResult | undefined> {
    const { pass, snapshot, scheduler } = this;
    const stage = awaited.at(-1)?.stage ?? this.stageOf(byId(this.shares, 1));
    const parents = awaited.slice(-MOST_PARENTS).map(({ number }) => ({ job: number }));
    pass.requireTurn();
    const answer = await pass.submit(
      scheduler,
      await files.writeFollowUp(snapshot.nextNumber + jobs.length, stage, parents),
    );
    if (answer.outcome === 'quota') this.lessons.words = answer.words;
    if (answer.outcome === 'quota') return { next: 'make_room', deferred };
    if (answer.outcome === 'refused') {
      return {
        next: 'done',
        deferred,
        unattended: `${scheduler.label} refused the follow-up job:\n${answer.words.replace(/^/gm, '  ')}`,
      };
    }
    return answer.outcome === 'queued' && !scheduler.losesOrphans ? undefined : { next: 'look_again' };
  }

  private stageOf({ batch }: Share): number {
    return byId(this.snapshot.run.plan.batches, batch).stage;
  }

  private explainDeferral(deferred: number, capacity: Capacity): void {
    const { run, settingsOf } = this.snapshot;
    const stages = unique(this.shares.map((share) => this.stageOf(share)));
    const quotas = stages.flatMap((stage) => capacity.quotasOf(settingsOf(stage)));
    const [tightest] = quotas.sort((a, b) => a.room - b.room);
    const known = tightest && tightest.room <= this.shares.length ? tightest : undefined;
    // The advice is for the whole infile, which would also have the places that this run now holds.
    const batchSize = batchSizeThatFits(
      run.plan.stages.map(({ commands }) => commands.count),
      (known?.room ?? 0) + sum(this.open, ({ tasks }) => tasks.length),
    );
    const limit =
      known?.name ?? `the scheduler's limits${this.lessons.words ? ` (${this.lessons.words})` : ''}`;
    this.pass.session.warn({
      message: this.pass.dry
        ? `${plural(deferred, 'batch')} would not fit under ${limit} now, and would be submitted later`
        : `${plural(deferred, 'batch')} did not fit under ${limit}, and will be submitted later. The job ids printed do not cover the whole run`,
      mend: `To wait for all of it, use slurmrunner wait.${batchSize ? ` A new run with commands_per_node=${batchSize} in every stage would fit at once.` : ''}`,
    });
  }
}
