// Which jobs to submit for the commands that need a job, and whether a follow-up job must see to the rest.
import { sum, unique } from '../../common/collections.js';
import { isUnfinished } from '../../common/events.js';
import type { OpenJob } from '../../plan/dependencies.js';
import {
  MOST_PARENTS,
  planJobs,
  type PlannedJob,
  type PlanningInput,
  type UnassignedBatch,
  withoutAfterok,
} from '../../plan/jobs.js';
import { NO_BATCH } from '../../plan/types.js';
import { isAttended } from '../../settings/schedulers.js';
import type { Settings } from '../../settings/table.js';
import { comingFollowUp, type Snapshot } from '../observe/snapshot.js';
import type { Action, Decision, DecisionInput } from './actions.js';
import { expectedCommands, jobsToGrowAfter } from './growth.js';
import { planWorkerJobs, poolsLeftOut } from './new-workers.js';
import { openJobs, stagesBehindPools, unassignedBatches } from './unassigned-commands.js';

export const NO_ROOM = 'the submit quota leaves no room for a follow-up job';

export function decideNewJobs(input: DecisionInput): Decision {
  const { snapshot, progress, losesOrphans, dry } = input;
  const { plan } = snapshot.run;
  const [unassigned, open] = [unassignedBatches(snapshot, dry), openJobs(snapshot)];
  const leftOutOf = (jobs: PlannedJob[]) =>
    unassigned.length -
    sum(jobs, ({ batches, pool }) => (pool ? 0 : batches.length)) +
    poolsLeftOut(snapshot, jobs);
  const pooling = stagesBehindPools(snapshot);
  const watched = new Set(plan.order.filter((stage) => pooling.size > 0 || needsWatching(snapshot, stage)));

  const mayGrow = expectedCommands(snapshot).length > 0;
  const awaitsClearing = snapshot.stops.stopped.length > 0 && snapshot.statuses.some(({ isHeld }) => isHeld);
  if (mayGrow || awaitsClearing || mayRace(snapshot)) for (const stage of plan.order) watched.add(stage);
  // The slurmrunner of an attended run stays, and does the work of a follow-up job.
  if (isAttended(snapshot.settings)) watched.clear();
  const all = jobsThatFit(input, unassigned, open, 0);
  const needsPlace = (leftOutOf(all) > 0 || watched.size > 0) && !comingFollowUp(snapshot);
  const fewer = needsPlace ? jobsThatFit(input, unassigned, open, 1) : all;
  // With a single place, work is a better use of it than a follow-up job that could add none.
  const hasNoRoom = fewer.length === 0 && open.length === 0 && all.length > 0;
  const jobs = hasNoRoom ? all : fewer;
  const deferred = leftOutOf(jobs);

  const isFollowed = deferred > 0 || watched.size > 0;
  const mustAllRun = losesOrphans && (isFollowed || jobs.some(outlivesFailure));
  const actions = jobs.map((job): Action => ({
    type: 'submit',
    job: mustAllRun ? withoutAfterok(job) : job,
    isFollowed,
  }));
  // Where a job can be lost at once, each must be seen in the queue before another waits for it.
  if (losesOrphans && !dry && jobs.length > 0) return { actions, isFinal: false, deferred };

  const refusal = progress.followUpRefusal?.words.replace(/^/gm, '  ');
  const unattended = hasNoRoom ? NO_ROOM : refusal && `the scheduler refused the follow-up job:\n${refusal}`;
  const ofBatches = [...open, ...jobs.filter(({ pool }) => !pool)];
  const beforeMore = unique([...jobsToGrowAfter(snapshot, ofBatches), ...jobsOfMakers(snapshot, ofBatches)]);
  const awaited =
    beforeMore.length > 0
      ? beforeMore
      : [...open, ...jobs].filter(({ stage }) => deferred > 0 || watched.has(stage));
  // Such a task's commands do not need a job yet, and no job is left to wait for.
  const awaitsFiles = snapshot.tasks.some(
    ({ job, phase }) => phase === 'awaiting_files' && watched.has(job.stage),
  );
  if (dry || unattended || !needsPlace || (deferred === 0 && awaited.length === 0 && !awaitsFiles)) {
    return { actions, isFinal: true, deferred, unattended };
  }
  actions.push({
    type: 'follow-up',
    number: snapshot.nextNumber + jobs.length,
    stage: awaited.at(-1)?.stage ?? snapshot.statuses.find(isUnfinished)?.command.stage ?? 1,
    after: awaited.slice(-MOST_PARENTS).map(({ number }) => number),
  });
  return { actions, isFinal: !losesOrphans, deferred };
}

/** `placesKept` stay free in each quota, for the follow-up job. */
function jobsThatFit(
  { snapshot, capacity, progress, dry }: DecisionInput,
  unassigned: UnassignedBatch[],
  open: OpenJob[],
  placesKept: number,
): PlannedJob[] {
  const planningInput: PlanningInput = {
    firstNumber: snapshot.nextNumber,
    open: open.filter(({ tasks }) => tasks.some(({ batch }) => batch !== NO_BATCH)),
    arrays: { least: capacity.arrays.least, most: Math.min(capacity.arrays.most, progress.largestArray) },
    orders: snapshot.orders,
    settingsOf: snapshot.settingsOf,
    quotasOf: (stage) => [
      ...capacity
        .quotasOf(snapshot.settingsOf(stage))
        .map(({ name, room }) => ({ name, room: room - placesKept })),
      { name: 'refused', room: progress.room },
    ],
  };
  const ofBatches = planJobs(snapshot.run.plan, unassigned, planningInput);
  const allFit = sum(ofBatches, ({ batches }) => batches.length) === unassigned.length;
  return [...ofBatches, ...planWorkerJobs(snapshot, planningInput, ofBatches, { allFit, dry })];
}

/** A follow-up job must then look for races at the end, and submit the commands that are held until their files are made. */
function mayRace({ run, ledger, settingsOf, statuses }: Snapshot): boolean {
  const isChecked =
    run.manifest.isUpdated ?? ledger.isUpdated ?? run.plan.order.some((stage) => settingsOf(stage).observe);
  return isChecked && statuses.length > 1;
}

/** The jobs that the held commands wait for. Later ones must not hold those up. */
function jobsOfMakers<Job extends { stage: number }>(
  { ledger, statusOf, run }: Snapshot,
  jobs: Job[],
): Job[] {
  const isHeld = (id: number) => id <= run.plan.commands.length && statusOf(id).isHeld;
  const makers = [...ledger.fileOrder].flatMap(([id, own]) => (isHeld(id) ? own.map(statusOf) : []));
  const stages = new Set(
    makers.flatMap((maker) => (isUnfinished(maker) && !maker.pooled ? maker.command.stage : [])),
  );
  return jobs.filter(({ stage }) => stages.has(stage));
}

function needsWatching({ settingsOf, sizes }: Snapshot, stage: number): boolean {
  return sizes.mayResubmit(stage) || wantsItsEndSeen(settingsOf(stage));
}

function wantsItsEndSeen({ process_table, on_end, notify, plugins, scheduler }: Settings): boolean {
  return (
    !isAttended({ scheduler }) && ((process_table ?? on_end ?? notify) !== undefined || plugins.length > 0)
  );
}

/** After an abort nothing more is started, but the commands that are running have yet to end. */
export function followUpAfterAbort({ snapshot, progress, dry }: DecisionInput): Action[] {
  const after = openJobs(snapshot).map(({ number }) => number);
  const isNeeded = snapshot.halted === 'aborted' && wantsItsEndSeen(snapshot.settings) && after.length > 0;
  const mayBeSent = !dry && !comingFollowUp(snapshot) && !progress.followUpRefusal;
  return isNeeded && mayBeSent ? [{ type: 'follow-up', number: snapshot.nextNumber, stage: 1, after }] : [];
}

function outlivesFailure({ afterok, afterany }: PlannedJob): boolean {
  return afterany.length > 0 || afterok.some(({ index }) => index !== undefined);
}
