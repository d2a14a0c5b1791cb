import { rmSync } from 'node:fs';
import { InputError, messageOf, SchedulerError } from '../common/errors.js';
import { isDone, isUnfinished } from '../common/events.js';
import type { Job } from '../record/ledger.js';
import { linkJobFiles } from '../record/outdir.js';
import type { Run } from '../record/run.js';
import { isHeld, type TaskState } from '../record/states.js';
import type { Escalation } from '../settings/escalation.js';
import type { Layer } from '../settings/layers.js';
import { staleTasks, statusesOf, wantsFor } from './due.js';
import { requireUnmoved } from './moved-run.js';
import { isQueued, type Snapshot, stageSettings } from './observe.js';
import { Pass } from './pass.js';
import type { Session } from './session.js';
import { type Lessons, NO_ROOM, type Remainder, SubmitRound } from './submit-round.js';
import { withdraw } from './withdraw.js';

export type Occasion =
  /** The user asks for everything that has not succeeded, with these settings. */
  | { by: 'user'; overrides?: Layer; dry: boolean; check?: boolean }
  /** Only what has fallen due: the rest of a run that did not fit, and retries. */
  | { by: 'follow-up' | 'wait' };

export interface Advance extends Remainder {
  run: Run;
  jobs: Job[];
  settingsOf: Snapshot['settingsOf'];
  /** It was only tried, on a copy of the run. */
  rehearsed?: boolean;
}

/** Compares plan, record and queue, and submits what is missing. Every submission goes through here. */
export async function advance(opened: Run, session: Session, occasion: Occasion): Promise<Advance> {
  if (occasion.by === 'wait') requireUnmoved(opened);
  const pass = await Pass.begin(opened, session, occasion.by === 'user' && occasion.dry);
  try {
    const { deferred, unattended } = await advanceWithin(pass, occasion);
    return {
      run: pass.run,
      jobs: pass.jobs,
      deferred,
      unattended,
      settingsOf: stageSettings(pass.run, pass.ledger).settingsOf,
    };
  } finally {
    pass.end();
  }
}

async function advanceWithin(pass: Pass, occasion: Occasion): Promise<Remainder> {
  const nothing = { deferred: 0 };
  if (occasion.by !== 'user' && !pass.ledger.handedOver) return nothing;
  if (occasion.by === 'user' && occasion.overrides && !(await reopen(pass, occasion.overrides))) {
    return nothing;
  }
  try {
    const result = await submitDue(pass, occasion);
    if (!pass.ledger.handedOver) pass.record({ type: 'handover' });
    if (result.unattended) pass.record({ type: 'trouble', message: result.unattended, final: false });
    return result;
  } catch (error) {
    // A compute node may only lack the right to submit, so its failure leaves the work to `wait`.
    const refused = error instanceof SchedulerError || error instanceof InputError;
    if (occasion.by !== 'user' && refused) {
      const hint =
        occasion.by === 'follow-up'
          ? "The follow-up job failed (some sites' compute nodes may not submit).\n"
          : '';
      pass.record({ type: 'trouble', message: hint + messageOf(error), final: occasion.by === 'wait' });
    }
    throw error;
  } finally {
    linkJobFiles(pass.run.paths.dir);
  }
}

/** Makes everything that has ended without success wanted again. False if a local worker is still at it. */
async function reopen(pass: Pass, overrides: Layer): Promise<boolean> {
  const { statuses, tasks, nextNumber, settings } = await pass.look(true);
  const next = overrides.given.scheduler ?? settings.scheduler;
  const live = tasks.find(
    (task) => isQueued(task) && isHeld(task) && (task.job.scheduler !== next || next === 'local'),
  );
  if (live?.job.scheduler === next) {
    pass.session.notice(`This run is still going, as ${live.id}. Nothing more is started.`);
    return false;
  }
  if (live) {
    throw new InputError({
      message: `job ${live.id} of this run is still on ${live.job.scheduler}`,
      mend: 'Cancel the run, or wait for it, before moving it.',
    });
  }

  const { mem, mem_per_cpu, walltime } = overrides.given;
  const restart = (old: Escalation): Escalation => ({
    mem: (mem ?? mem_per_cpu) ? undefined : old.mem,
    walltime: walltime ? undefined : old.walltime,
  });
  const ended = statuses.filter((status) => status.due ?? (!isDone(status) && !isUnfinished(status)));
  pass.record({ type: 'resume', layer: overrides }, ...wantsFor(ended, nextNumber, restart));
  const { cancelled, aborted } = pass.run.paths;
  if (pass.dry) pass.unhalted = true;
  else for (const mark of [cancelled, aborted]) rmSync(mark, { force: true });
  return true;
}

async function submitDue(pass: Pass, occasion: Occasion): Promise<Remainder> {
  const waitForEndings = occasion.by !== 'user';
  const lessons: Lessons = { largestArray: Infinity, room: Infinity };
  const withdrawn = new Set<string | undefined>();
  for (let snapshot = await pass.look(waitForEndings); !snapshot.halted; snapshot = await pass.look()) {
    const scheduler = await pass.session.schedulerFor(snapshot.settings);
    const stale = [
      ...staleTasks(snapshot),
      ...(scheduler.losesOrphans ? orphans(pass, snapshot) : []),
    ].filter(({ id }) => !withdrawn.has(id));
    const newlyDue = snapshot.statuses.filter(({ due }) => due === 'new');
    if (stale.length + newlyDue.length > 0) {
      for (const { id } of stale) withdrawn.add(id);
      pass.record(...wantsFor(newlyDue, snapshot.nextNumber));
      await takeBack(pass, snapshot, stale);
      continue;
    }

    const round = new SubmitRound(pass, snapshot, scheduler, lessons);
    if (occasion.by === 'user' && occasion.dry && occasion.check) await round.foretellDeferral();
    const result = await round.run();
    if (result.next === 'done') return result;
    if (result.next === 'make_room' && !(await makeRoom(pass, lessons))) {
      return {
        deferred: result.deferred,
        unattended: `${NO_ROOM}. ${scheduler.label} said: ${lessons.words}`,
      };
    }
  }
  return { deferred: 0 };
}

/** The commands are wanted again before their tasks go, so that a crash in between loses none. */
async function takeBack(pass: Pass, snapshot: Snapshot, tasks: TaskState[]): Promise<void> {
  const own = tasks.flatMap((task) =>
    statusesOf(snapshot, task).filter((status) => status.task === task && !status.due),
  );
  pass.record(
    ...wantsFor(
      own.filter((status) => !isDone(status) && status.state !== 'failed'),
      snapshot.nextNumber,
    ),
  );
  if (!pass.dry) await withdraw(tasks.filter(isQueued), snapshot, pass.session, 'pending');
}

/** Jobs of this pass that PBS accepted and then dropped or held, because a parent had just ended. */
function orphans(pass: Pass, snapshot: Snapshot): TaskState[] {
  const all = [...snapshot.tasks, ...snapshot.followUps];
  const idsOf = (tasks: TaskState[]) => new Set(tasks.map(({ job }) => job.receipt?.id));
  const [ours, queued] = [idsOf(all), idsOf(all.filter(isQueued))];
  // With no such parent it was held or deleted on purpose, and would be again.
  const isLost = (task: TaskState) => {
    const parents = pass.parents.get(task.job.number) ?? [];
    return isQueued(task)
      ? task.waitReason === 'JobHeldUser' && parents.some((id) => ours.has(id) && !queued.has(id))
      : !task.scriptRan && parents.some((id) => !queued.has(id));
  };
  const neverRan = ({ batch, job }: TaskState) =>
    !snapshot.histories[batch - 1]?.turns.some(({ header }) => header?.job === job.number);
  return all.filter((task) => isLost(task) && neverRan(task));
}

/** Gives the follow-up job the place of the last task that this pass queued. */
async function makeRoom(pass: Pass, lessons: Lessons): Promise<boolean> {
  const snapshot = await pass.look();
  const waiting = snapshot.tasks.filter((task) => task.phase === 'pending' && pass.jobs.includes(task.job));
  if (waiting.length === 0 || snapshot.tasks.filter(isQueued).length < 2) return false;
  lessons.room = 0;
  await takeBack(pass, snapshot, waiting.slice(-1));
  return true;
}
