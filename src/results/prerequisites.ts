// A result rests on the results of its prerequisites. It holds as long as both of these do:
//
// 1. Every result that it rested on is still that of a command in the infile.
// 2. The result of every prerequisite that it has now is one that it rested on, directly or through others.
//
// Both are answered once for each stage or group, however many commands wait for however many.
import { byId, entryOf, firstOf, idsOf } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import { prerequisitesOf, type StageOrder, stageOrders } from '../plan/prerequisites.js';
import type { Command, Plan } from '../plan/types.js';
import type { Matching } from './matching.js';
import { idOf, idOfAttempt, type Result, type ResultGroup, type ResultId } from './memory.js';

/** Gives the commands that a command waits for, in lists that are the same object for all who wait for them. */
export function prerequisiteLists(
  plan: Plan,
): (command: Command) => { lists: number[][]; earlier: number[] } {
  const [orders, ofStages]: [StageOrder[], Map<number, number[]>] = [
    stageOrders(plan),
    new Map<number, number[]>(),
  ];
  const ofStage = (id: number) => entryOf(ofStages, id, () => idsOf(byId(plan.stages, id).commands));
  return (command) => {
    const { stages, groups, earlier } = prerequisitesOf(command, byId(orders, command.stage));
    return { lists: [...stages.map(ofStage), ...groups.map((group) => byId(plan.groups, group))], earlier };
  };
}

export class PrerequisiteRule {
  /** By command id: a result that was borrowed in place of the command's own. */
  readonly borrowed = new Map<number, Result>();
  private readonly listsOf;
  private readonly losses = new Map<ResultGroup, Reason | null>();
  private readonly gains = new Map<number[], Map<string, Command | null>>();
  private readonly groups = new Map<ResultGroup, { number: number; members: Set<ResultId> }>();
  private current?: Set<ResultId | undefined>;
  private superseded?: Set<ResultId>;
  private byResultId?: Map<ResultId | undefined, Result>;

  /** `producerLinesOf` gives the lines that made the late lists from which a command comes. */
  constructor(
    private readonly matching: Matching,
    private readonly producerLinesOf: (id: number) => number[] | undefined,
    /** The plan is the run's own, so only a result from outside it can have had other prerequisites. */
    private readonly isSamePlan: boolean,
  ) {
    this.listsOf = prerequisiteLists(matching.plan);
  }

  borrow(id: number, result: Result): void {
    this.borrowed.set(id, result);
    this.current?.add(idOf(result));
  }

  changesFor(command: Command, result: Result): Reason[] {
    if (this.isSamePlan && result.origin === 'plan' && this.borrowed.size === 0) return [];
    const groups = result.restsOn();
    const lost = firstOf(
      groups,
      (group) => entryOf(this.losses, group, () => this.lossIn(group)) ?? undefined,
    );
    if (lost?.cause === 'newer_prerequisite') return [lost];
    const excusedLines = (result.producerOutputs && this.producerLinesOf(command.id)) ?? [];
    const gained = this.gainOf(command, groups, excusedLines);
    const subject = gained && byId(this.matching.plan.stages, gained.stage).name;
    return [...(gained ? [{ cause: 'new_prerequisite' as const, subject }] : []), ...(lost ? [lost] : [])];
  }

  private lossIn({ ids, isOnlyOrder }: ResultGroup): Reason | null {
    const { commands } = this.matching.plan;
    const current = (this.current ??= new Set(commands.map(({ id }) => idOf(this.resultOf(id)))));
    const lost = ids.filter((id) => !current.has(id));
    if (lost.length === 0) return null;
    const superseded = (this.superseded ??= new Set(commands.flatMap(({ id }) => this.allIdsOf(id))));
    if (lost.some((id) => superseded.has(id))) return { cause: 'newer_prerequisite' };
    return isOnlyOrder ? null : { cause: 'lost_prerequisite' };
  }

  /** For an excused producer, what counts is what that waits for. */
  private gainOf(command: Command, groups: ResultGroup[], excusedLines: number[]): Command | undefined {
    const { lists, earlier } = this.listsOf(command);
    const question = `${groups.map((group) => this.known(group).number).join()} ${excusedLines.join()}`;
    const gainAmong = (ids: number[]) =>
      firstOf(ids, (id) => {
        const prerequisite = byId(this.matching.plan.commands, id);
        if (excusedLines.includes(prerequisite.line)) return this.gainOf(prerequisite, groups, excusedLines);
        // One that has never run is to run now, which is reason enough.
        const resultId = idOf(this.resultOf(id));
        return resultId && !this.isWithin(groups, resultId) ? prerequisite : undefined;
      });
    const once = (ids: number[]) =>
      entryOf(
        entryOf(this.gains, ids, () => new Map<string, Command | null>()),
        question,
        () => gainAmong(ids) ?? null,
      );
    return firstOf(lists, (ids) => once(ids) ?? undefined) ?? gainAmong(earlier);
  }

  private isWithin(groups: ResultGroup[], id: ResultId): boolean {
    if (groups.some((group) => this.known(group).members.has(id))) return true;
    const { inPlan, elsewhere } = this.matching.memory;
    this.byResultId ??= new Map([...elsewhere, inPlan].flat().map((result) => [idOf(result), result]));
    const reached = new Set(groups);
    for (const group of reached) {
      if (this.known(group).members.has(id)) return true;
      for (const member of group.ids) {
        for (const above of this.byResultId.get(member)?.restsOn() ?? []) reached.add(above);
      }
    }
    return false;
  }

  private known(group: ResultGroup) {
    return entryOf(this.groups, group, () => ({ number: this.groups.size, members: new Set(group.ids) }));
  }

  private resultOf(id: number): Result | undefined {
    return this.borrowed.get(id) ?? this.matching.former(id);
  }

  private allIdsOf(id: number): ResultId[] {
    const results = [this.matching.former(id) ?? [], ...this.matching.elsewhere(id)].flat();
    return results.flatMap(({ attempts, replaced = [] }) => [...attempts.map(idOfAttempt), ...replaced]);
  }
}
