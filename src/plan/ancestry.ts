// Whether one command starts only after another has ended. `orderingOf` judges a chain of stages as a whole, while this
// follows each command's own groups, so the rows of a sheet are not taken to wait for each other.
import { byId, entryOf, idsOf } from '../common/collections.js';
import { prerequisitesOf, type StageOrder, stageOrders } from './prerequisites.js';
import type { Command, Plan } from './types.js';

/** What lies behind a larger group, or a whole stage, is worked out once. */
const SMALL_GROUP = 16;

/** Some commands of one stage: all up to an id, and single ones. */
interface Reach {
  upTo: number;
  ids: Set<number>;
}

export class Ancestry {
  private readonly orders: StageOrder[];
  private readonly ranks = new Map<number, number>();
  private readonly known = new Map<string, Reach>();
  private last?: { later: Command; stage: number; reaches: Reach[] };

  constructor(private readonly plan: Plan) {
    this.orders = stageOrders(plan);
    plan.order.forEach((stage, rank) => this.ranks.set(stage, rank));
  }

  /** An order in which every command comes after its prerequisites. */
  readonly compare = (a: Command, b: Command): number =>
    this.rankOf(a.stage) - this.rankOf(b.stage) || a.id - b.id;

  waitsFor(later: Command, { id, stage }: Command): boolean {
    if (later.stage === stage) return byId(this.orders, stage).serial && later.id > id;
    if (this.last?.later !== later || this.last.stage !== stage) {
      const reaches: Reach[] = [];
      const own = this.search([later.id], stage, (key, members) => {
        reaches.push(entryOf(this.known, `${key} ${stage}`, () => this.search(members(), stage)));
      });
      this.last = { later, stage, reaches: [own, ...reaches] };
    }
    return this.last.reaches.some(({ upTo, ids }) => id <= upTo || ids.has(id));
  }

  private rankOf(stage: number): number {
    return this.ranks.get(stage) ?? 0;
  }

  /** The commands of `target` among `start` and its prerequisites. `deferLargeSet` takes over the large sets on the way. */
  private search(
    start: number[],
    target: number,
    deferLargeSet?: (key: string, members: () => number[]) => void,
  ): Reach {
    const { plan } = this;
    const reach: Reach = { upTo: 0, ids: new Set() };
    const [reached, seen] = [new Set(start), new Set<string>()];
    const follow = (key: string, isLarge: boolean, members: () => number[]) => {
      if (seen.has(key)) return;
      seen.add(key);
      if (isLarge && deferLargeSet) deferLargeSet(key, members);
      else for (const id of members()) reached.add(id);
    };
    for (const id of reached) {
      const command = byId(plan.commands, id);
      const order = byId(this.orders, command.stage);
      if (command.stage === target && order.serial) reach.upTo = Math.max(reach.upTo, id);
      else if (command.stage === target) reach.ids.add(id);
      if (this.rankOf(command.stage) <= this.rankOf(target)) continue;
      const { stages, groups, earlier } = prerequisitesOf(command, order);
      if (stages.includes(target)) return { ...reach, upTo: Infinity };
      for (const other of earlier) reached.add(other);
      for (const stage of stages.filter((each) => this.rankOf(each) > this.rankOf(target))) {
        follow(`stage ${stage}`, true, () => idsOf(byId(plan.stages, stage).commands));
      }
      for (const group of groups) {
        const members = byId(plan.groups, group);
        follow(`group ${group}`, members.length > SMALL_GROUP, () => members);
      }
    }
    return reach;
  }
}
