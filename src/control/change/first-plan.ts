// The plan of a new run. A plain run runs everything, and asks the memory only what `skip_existing` must not skip.
import { byId } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { replaceFile } from '../../record/files.js';
import type { Plan, Stage, StageDraft } from '../../plan/types.js';
import type { Run, RunSource } from '../../record/formats/run.js';
import { invalidation } from '../../record/rules/invalidations.js';
import { skipsExisting } from '../../results/skips.js';
import { updateNotices } from '../../results/warnings.js';
import { applyLearntMemory } from '../learn.js';
import type { Session } from '../session.js';
import { contentsOf } from './carry.js';
import { tellOfOldOutputs } from './clear-the-way.js';
import { acceptedLines, type Outcome, outcomeOf, takenAsDoneIn } from './outcome.js';
import { factsFor, type Project, readPast, skipsAmong } from './past.js';
import { departedAfter, placeCommands, writeWithPlan } from './placing.js';
import { namesPart, planChange, type UpdateOptions } from './plan-change.js';

export interface FirstPlan {
  planned: Pick<RunSource, 'plan' | 'growing'>;
  writeBeside: (run: Run) => void;
  told: { skipped?: number[]; changes?: Outcome };
}

/** `stages` are there for `update`, and for an infile with late lists. */
export async function firstPlan(
  { plan, stages }: { plan: Plan; stages?: StageDraft[] },
  project: Project,
  session: Session,
  update?: UpdateOptions,
): Promise<FirstPlan> {
  if (update && stages) return firstUpdate({ plan, stages }, project, session, update);
  const shape = stages && { plan, drafts: stages.flatMap(({ commands }) => commands) };
  const { growing, ...placed } = shape
    ? placeCommands({ outline: { stages, texts: {} }, shape })
    : { plan, growing: undefined };
  const planned = { plan: placed.plan, growing };
  const past =
    skipsExisting(plan, plan.stages) &&
    (await readPast({ ...project, otherRunsFor: 'skip_existing' }, undefined, session));
  const isToRun = (id: number) => !byId(planned.plan.commands, id).standing;
  const skips = past ? skipsAmong(isToRun, factsFor(planned, planned.plan.stages, past), past) : undefined;
  const entries = invalidation(skips?.denied ?? [], 1, 'edit');
  const writeBeside = ({ paths }: Run) => {
    if (entries.length > 0) replaceFile(paths.firstEntries, JSON.stringify(entries));
  };
  return { planned, writeBeside, told: { skipped: skips?.skipped } };
}

async function firstUpdate(
  read: { plan: Plan; stages: StageDraft[] },
  project: Project,
  session: Session,
  update: UpdateOptions,
): Promise<FirstPlan> {
  const { infile, outdir } = project;
  const past = await readPast({ ...project, otherRunsFor: 'update' }, undefined, session);
  const change = await planChange(
    { ...read, infile, update, layerOf: (stage: Stage) => stage },
    past,
    session.signal,
  );
  if (update.accept && !namesPart(update) && !past.history.hasAttempts) {
    throw new InputError({
      place: { source: '--accept' },
      message: `nothing in ${infile} has run yet, so there is no result to accept`,
      mend: 'To take work that you did by hand as done, say which: add --until JOBNAME, --where NAME=VALUE or --id N.',
    });
  }
  const kept = change.shape.drafts.length - change.reasons.size - takenAsDoneIn(change).length;
  if (!project.isDryRun) for (const line of acceptedLines(change)) session.notice(line);
  if (kept > 0) {
    for (const notice of updateNotices(change, change.facts, infile)) session.notice(notice);
    session.notice(
      `${kept} of the ${change.shape.drafts.length} commands in ${infile} have a success from another run.`,
    );
  }
  const contents = await contentsOf(change, read.stages);
  const { plan } = contents.shape;
  if (plan !== read.plan) applyLearntMemory({ plan, infile }, plan.stages, outdir);
  const next = placeCommands(contents);
  const changes = outcomeOf(
    change,
    (id) => next.ids.get(byId(change.shape.drafts, id)),
    contents.shape,
    next.ids,
  );
  return {
    planned: { plan: next.plan, growing: next.growing },
    writeBeside(run) {
      writeWithPlan(run, next, departedAfter(next, []));
      tellOfOldOutputs(run.paths, change, true);
    },
    told: { skipped: changes.skipped, changes },
  };
}
