// A result rests on the results of its prerequisites. It holds as long as both of these do:
//
// 1. Every result that it rested on is still that of a command in the infile.
// 2. The result of every prerequisite that it has now is one that it rested on, directly or through others.
//
// Both are answered once for each stage or group, however many commands wait for however many.
import { byId, entryOf, firstOf } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import { prerequisiteLists } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import type { Matching } from './matching.js';
import { idOf, idOfAttempt, type Result, type ResultGroup, type ResultId } from './memory.js';

export class PrerequisiteRule {
  /** By command id: a result that was borrowed in place of the command's own. */
  readonly borrowed = new Map<number, Result>();
  private readonly ignored = new Set<number>();
  private readonly listsOf;
  private readonly lossesByGroup = new Map<ResultGroup, Reason[]>();
  private readonly newOnesByList = new Map<number[], Map<string, Command | null>>();
  private readonly indexedGroups = new Map<ResultGroup, { number: number; members: Set<ResultId> }>();
  private currentIds?: Set<ResultId | undefined>;
  private supersededIds?: Set<ResultId>;
  private resultsById?: Map<ResultId | undefined, Result>;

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
    this.currentIds?.add(idOf(result));
  }

  /** For a stopped command, on which no result rests. */
  ignore(id: number): void {
    this.ignored.add(id);
  }

  changesFor(command: Command, result: Result): Reason[] {
    // What a result of the plan rests on is read from that plan, so the two cannot differ.
    if (this.isSamePlan && result.origin === 'plan' && this.borrowed.size === 0) return [];
    const groups = result.restsOn();
    const losses = groups.flatMap((group) =>
      entryOf(this.lossesByGroup, group, () => this.findLosses(group)),
    );
    const excusedLines = (result.producerOutputs && this.producerLinesOf(command.id)) ?? [];
    const added = this.findNewPrerequisite(command, groups, excusedLines);
    if (!added) return losses;
    return [
      { cause: 'new_prerequisite', subject: byId(this.matching.plan.stages, added.stage).name },
      ...losses,
    ];
  }

  /** The first rule. */
  private findLosses({ ids, isOnlyOrder }: ResultGroup): Reason[] {
    const { commands } = this.matching.plan;
    const current = (this.currentIds ??= new Set(commands.map(({ id }) => idOf(this.resultOf(id)))));
    const lost = ids.filter((id) => !current.has(id));
    if (lost.length === 0) return [];
    const superseded = (this.supersededIds ??= new Set(commands.flatMap(({ id }) => this.allIdsOf(id))));
    const losses: Reason[] = [];
    if (lost.some((id) => superseded.has(id))) losses.push({ cause: 'newer_prerequisite' });
    if (lost.some((id) => !superseded.has(id)) && !isOnlyOrder) losses.push({ cause: 'lost_prerequisite' });
    return losses;
  }

  /** The second rule. In place of a producer on one of the `excusedLines`, it asks about that producer's prerequisites. */
  private findNewPrerequisite(
    command: Command,
    groups: ResultGroup[],
    excusedLines: number[],
  ): Command | undefined {
    const findAmong = (ids: number[]) =>
      firstOf(ids, (id): Command | undefined => {
        const prerequisite = byId(this.matching.plan.commands, id);
        if (excusedLines.includes(prerequisite.line)) {
          return this.findNewPrerequisite(prerequisite, groups, excusedLines);
        }
        return this.ignored.has(id) || this.wasWaitedFor(id, groups) ? undefined : prerequisite;
      });
    const cacheKey = `${groups.map((group) => this.indexed(group).number).join()} ${excusedLines.join()}`;
    const findOnce = (ids: number[]) => {
      const cache = entryOf(this.newOnesByList, ids, () => new Map<string, Command | null>());
      return entryOf(cache, cacheKey, () => findAmong(ids) ?? null) ?? undefined;
    };
    const { lists, previous } = this.listsOf(command);
    return firstOf(lists, findOnce) ?? findAmong(previous);
  }

  private wasWaitedFor(command: number, groups: ResultGroup[]): boolean {
    const isMember = (id: ResultId) => groups.some((group) => this.indexed(group).members.has(id));
    // A prerequisite with no result is to run now, and one with an older result here is a loss by the first rule.
    const id = idOf(this.resultOf(command));
    return !id || isMember(id) || this.allIdsOf(command).some(isMember) || this.isWithin(groups, id);
  }

  /** Whether the result is in these groups, or in any that their members rest on. */
  private isWithin(groups: ResultGroup[], id: ResultId): boolean {
    const { inPlan, elsewhere } = this.matching.memory;
    this.resultsById ??= new Map([...elsewhere, inPlan].flat().map((result) => [idOf(result), result]));
    const reached = new Set(groups);
    for (const group of reached) {
      if (this.indexed(group).members.has(id)) return true;
      for (const member of group.ids) {
        for (const above of this.resultsById.get(member)?.restsOn() ?? []) reached.add(above);
      }
    }
    return false;
  }

  private indexed(group: ResultGroup) {
    return entryOf(this.indexedGroups, group, () => ({
      number: this.indexedGroups.size,
      members: new Set(group.ids),
    }));
  }

  private resultOf(id: number): Result | undefined {
    return this.borrowed.get(id) ?? this.matching.ownOrReplaced(id);
  }

  private allIdsOf(id: number): ResultId[] {
    const results = [this.matching.ownOrReplaced(id) ?? [], ...this.matching.elsewhere(id)].flat();
    return results.flatMap(({ attempts, supersededIds = [] }) => [
      ...attempts.map(idOfAttempt),
      ...supersededIds,
    ]);
  }
}
