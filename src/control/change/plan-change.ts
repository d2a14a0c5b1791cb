// Works out what an infile, as it is now, means for the results that are remembered. It writes nothing, so a dry run
// and a real one are the same up to here.
import { byId } from '../../common/collections.js';
import { onlyRemakes } from '../../common/reasons.js';
import type { Condition } from '../../common/values.js';
import { readLists } from '../../infile/sweep/read-lists.js';
import { idsOfDrafts, listsOf, type Planned, planOutline } from '../../plan/outline.js';
import type { CommandDraft, Plan, Stage, StageDraft } from '../../plan/types.js';
import { type CutoffPlan, newCutoffPlan } from '../../record/formats/cutoffs.js';
import type { Outline } from '../../record/formats/growth.js';
import type { OldOutputs } from '../../record/formats/old-outputs.js';
import { outlineOf } from '../../record/formats/run.js';
import { type Cutoffs, findCutoffs } from '../../results/cutoffs.js';
import type { Facts } from '../../results/facts.js';
import type { Result } from '../../results/memory.js';
import { findOldOutputs } from '../../results/old-outputs.js';
import { choose, conditionsKnownOf } from '../../results/selection.js';
import { findReruns, type Request, type Reruns } from '../../results/reruns.js';
import type { Skips } from '../../results/skips.js';
import { findStopped } from '../../results/stops.js';
import { findStrays, type Strays } from '../../results/strays.js';
import type { Layer } from '../../settings/layers.js';
import { conditionsOf, requireId, type Wanted } from '../observe/where.js';
import { requireAcceptable } from './acceptable.js';
import { factsFor, type Past, resultsInPlace, skipsAmong, stopsOf } from './past.js';
import { productsOf } from './products.js';

/** What `update` was asked for, beyond bringing the run up to date. */
export interface UpdateOptions {
  /** Jobnames to run again. Empty for all that `where` and `ids` leave. */
  force?: string[];
  until?: string[];
  where?: Wanted;
  /** As `status` numbers them before the update. */
  ids?: number[];
  accept?: boolean;
  /** The variables whose remembered values are to be dropped. */
  forget?: string[];
}

export interface Proposal {
  infile: string;
  /** The run's own plan, if the infile has not changed. */
  plan: Plan;
  /** Missing if the infile was not read again. */
  stages?: StageDraft[];
  /** A stage's settings, as they will be. */
  layerOf: (stage: Stage) => Layer;
  /** Missing for `resume`. */
  update?: UpdateOptions;
}

/** Ids are those of `shape`. */
export interface Change extends Reruns {
  /** With the late lists read as far as their producers have succeeded, whether or not those are to run again. */
  shape: Planned;
  texts: Outline['texts'];
  /** The result that each of those lists was read from. */
  readFrom: Map<CommandDraft, Result>;
  past: Past;
  facts: Facts;
  skips?: Skips;
  cutoffs: Cutoffs;
  /** These two are empty for `resume`, which moves no file. */
  oldOutputs: Map<number, OldOutputs>;
  strays: Strays;
  /** If only a part is to run: the commands that were asked for, and what those of a late list must meet to be. */
  chosen?: Set<number>;
  conditions: Condition[];
}

export async function planChange(proposal: Proposal, past: Past, signal: AbortSignal): Promise<Change> {
  const { infile, update } = proposal;
  const read = await withListsAsTheyStand(proposal, past, signal);
  const { conditions, chosen, isForced } = chooseCommands(update, read.shape, read.facts, past);
  const request: Request = {
    verb: update ? 'update' : 'resume',
    infile,
    accept: update?.accept ? (namesPart(update) && !update.force ? 'done' : 'successes') : undefined,
    chosen,
    isForced,
    stops: stopsOf(past),
  };
  const reruns = findReruns(read.facts, request);
  requireAcceptable(reruns, read.facts, request);
  const isToRun = (id: number) => reruns.reasons.has(id) && !reruns.leftOut.has(id);
  const skips = skipsAmong(isToRun, read.facts, past);
  const cutoffs: Cutoffs = update ? findCutoffs(reruns, read.facts) : new Map<number, never>();
  const oldOutputs = update ? findOldOutputs(reruns, read.facts) : new Map<number, never>();
  const strays = update ? findStrays(reruns, proposal.stages ?? [], read.facts) : { files: [], folders: [] };
  const part = { conditions, chosen: chosen && new Set(chosen) };
  return { ...read, ...reruns, ...part, past, skips, cutoffs, oldOutputs, strays };
}

export function namesPart({ until, where, ids }: UpdateOptions): boolean {
  return (until ?? where ?? ids) !== undefined;
}

async function withListsAsTheyStand(
  { infile, plan, stages = [], layerOf, update }: Proposal,
  past: Past,
  signal: AbortSignal,
) {
  const { snapshot, memory, now } = past;
  const [texts, readFrom]: [Change['texts'], Change['readFrom']] = [{}, new Map<CommandDraft, Result>()];
  let shape = { plan, drafts: stages.flatMap(({ commands }) => commands) };
  const hasLists = stages.some((stage) => stage.hasLists);
  // The lists may have been read for an earlier snapshot already.
  for (const { list } of hasLists ? shape.drafts : []) if (list) list.reading = undefined;
  const jobnames = [...(update?.until ?? []), ...(update?.force ?? [])];
  const named = new Set(
    listsOf(stages.filter(({ layer }) => jobnames.includes(layer.given.jobname ?? 'job'))),
  );
  for (;;) {
    const isOwnPlan = shape.plan === snapshot?.run.plan;
    const inPlan = isOwnPlan ? resultsInPlace(past, shape.plan.commands) : undefined;
    const facts = factsFor(shape, shape.plan.stages.map(layerOf), past, inPlan);
    const idOf = idsOfDrafts(hasLists ? shape.drafts : []);
    const { stopped } = findStopped(hasLists ? stopsOf(past) : undefined, facts.matching);
    const successOf = (producer: CommandDraft) => {
      const id = idOf(producer);
      if (stopped.has(id)) return undefined;
      const result = facts.matching.ownOrReplaced(id) ?? facts.matching.latest(id);
      if (result?.state === 'success') readFrom.set(producer, result);
      return result?.state === 'success' ? result.attempts.at(-1) : undefined;
    };
    const instead = (name: string) => snapshot && outlineOf(snapshot.run)?.texts[name];
    const isStopped = (producer: CommandDraft) => stopped.has(idOf(producer));
    const products = productsOf({
      cwd: now.cwd,
      filesOf: memory.filesOf,
      texts,
      successOf,
      isStopped,
      instead,
    });
    // A list that cannot be read fails its own step later, and not the whole change.
    const reading = { infile, cwd: now.cwd, products, signal, onFailure: () => undefined };
    const lists = hasLists ? await readLists(stages, reading) : [];
    // An empty list leaves no command by which `--until` or `--force` could know its jobname.
    for (const list of lists) {
      if (list.reading?.commands.length === 0 && named.has(list)) list.reading = undefined;
    }
    if (!lists.some((list) => list.reading)) return { shape, facts, texts, readFrom };
    shape = planOutline(stages);
  }
}

function chooseCommands(
  update: UpdateOptions | undefined,
  { plan, drafts }: Planned,
  { matching }: Facts,
  { snapshot }: Past,
) {
  const { force, until, where, ids } = update ?? {};
  for (const id of ids ?? []) requireId(id, snapshot?.run.plan ?? plan);
  const mayComeLate = (condition: Condition) =>
    drafts.some((draft) => conditionsKnownOf(draft, [condition]).length === 0);
  const conditions = where ? conditionsOf(where, plan.commands, mayComeLate) : [];
  const statusOf = (id: number) => (matching.inPlan(id) ?? matching.editOf(id)?.result)?.status;
  const hasId =
    ids && (({ id }: { id: number }) => ids.includes(snapshot ? (statusOf(id)?.command.id ?? 0) : id));
  const wasLeftOut = (id: number) => !snapshot || statusOf(id)?.state === 'left_out';
  // `resume` keeps to the part that the last `update` asked for.
  const rest =
    !update && snapshot?.leftOut ? plan.commands.flatMap(({ id }) => (wasLeftOut(id) ? [] : id)) : undefined;
  const { chosen = rest, isForced } = choose(plan, drafts, { force, until, conditions, hasId }, wasLeftOut);
  const isWhole = chosen?.length === plan.commands.length && !drafts.some(({ list }) => list);
  return { isForced, chosen: isWhole ? undefined : chosen, conditions: force && snapshot ? [] : conditions };
}

/** The id that a command of the change has in the run's present plan. */
export function presentIdOf({ facts, shape }: Change, id: number): number {
  return facts.matching.inPlan(id)?.status?.command.id ?? byId(shape.plan.commands, id).id;
}

/** `idInRun` gives the id that a command of the change has in the plan that the workers will read. */
export function cutoffPlanOf(
  { cutoffs, reasons, shape }: Pick<Change, 'cutoffs' | 'reasons' | 'shape'>,
  idInRun: (id: number) => number | undefined,
): CutoffPlan | undefined {
  if (cutoffs.size === 0) return undefined;
  const settled = shape.plan.commands.filter(({ id }) => !reasons.has(id) || onlyRemakes(reasons.get(id)));
  return newCutoffPlan(
    settled.flatMap(({ id }) => idInRun(id) ?? []),
    new Map([...cutoffs].map(([id, cutoff]) => [idInRun(id) ?? 0, cutoff])),
  );
}
