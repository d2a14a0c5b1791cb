// What a command waits for: the stages before its own, or only the groups of their commands that its tags or values
// pick out (`needs`), and under `serial` the command before it. The scheduler's dependencies, the worker's check, the
// states that `status` shows and the warnings about an infile all ask here.
import { byId, entryOf, groupBy, idsOf, unique } from '../common/collections.js';
import type { Command, Plan } from './types.js';

/** What must be known of a stage to tell the prerequisites of its commands. */
export interface StageOrder {
  /** The stages that it directly waits for. */
  after: number[];
  firstCommand: number;
  serial: boolean;
  /**
   * `resume` tries an ignored failure again, and `update` makes a missing file again, but not what has succeeded
   * after them. Those successes hold nothing up, so the commands beyond them must wait for the retried ones themselves.
   */
  retried?: {
    /** Those that lie behind the stages that it waits for. */
    above: number[];
    /** Those of this stage, which matter under `serial`. */
    own: number[];
  };
}

/** All of these must pass. */
export interface Prerequisites {
  stages: number[];
  groups: number[];
  /** Commands of earlier stages. It is the same array for a whole stage. */
  retried: number[];
  /** Commands of its own stage, under `serial`. */
  earlier: number[];
}

const NONE: number[] = [];

export function prerequisitesOf({ id, needs }: Command, order: StageOrder): Prerequisites {
  const { after, firstCommand, serial, retried } = order;
  const earlier = serial && id > firstCommand ? [id - 1] : NONE;
  const nearestRetried = serial ? retried?.own.findLast((other) => other < id - 1) : undefined;
  return {
    stages: needs?.stages ?? after,
    groups: needs?.groups ?? NONE,
    retried: retried?.above ?? NONE,
    earlier: nearestRetried ? [...earlier, nearestRetried] : earlier,
  };
}

/** By stage id, less one. `retried` are the commands that run again without their dependants, in order. */
export function stageOrders({ stages, order, commands }: Plan, retried: number[] = []): StageOrder[] {
  const orders = stages.map(({ after, commands: { first }, given }): StageOrder => ({
    after,
    firstCommand: first,
    serial: given.serial === true,
  }));
  const byStage = groupBy(retried, (id) => byId(commands, id).stage);
  const hiddenBy = (parent: number) => {
    const { after, serial, retried: its } = byId(orders, parent);
    return [
      ...(its?.above ?? []),
      ...[...after, ...(serial ? [parent] : [])].flatMap((id) => byStage.get(id) ?? []),
    ];
  };
  for (const id of retried.length > 0 ? order : []) {
    const own = byId(orders, id);
    own.retried = { above: unique(own.after.flatMap(hiddenBy)), own: byStage.get(id) ?? [] };
  }
  return orders;
}

interface PrerequisiteLists {
  /** A list is the same object for all who wait for that stage or group. */
  lists: number[][];
  /** Under `serial`, the command before. */
  previous: number[];
}

export function prerequisiteLists(plan: Plan): (command: Command) => PrerequisiteLists {
  const orders = stageOrders(plan);
  const byStage = new Map<number, number[]>();
  const ofStage = (id: number) => entryOf(byStage, id, () => idsOf(byId(plan.stages, id).commands));
  return (command) => {
    const { stages, groups, earlier } = prerequisitesOf(command, byId(orders, command.stage));
    return {
      lists: [...stages.map(ofStage), ...groups.map((group) => byId(plan.groups, group))],
      previous: earlier,
    };
  };
}

/** How the values of some commands add up to one. */
export interface Combination<T> {
  none: T;
  both: (a: T, b: T) => T;
}

export const ANY: Combination<boolean> = { none: false, both: (a, b) => a || b };

/**
 * Visits every command after its prerequisites. `visit` gets the combined values of those, and gives the command's
 * own. Each stage and group is combined once, so this is linear however many wait for however many.
 */
export function walkInOrder<T>(
  plan: Plan,
  orders: StageOrder[],
  { none, both }: Combination<T>,
  visit: (command: Command, ofPrerequisites: T) => T,
): void {
  const values = new Array<T>(plan.commands.length);
  const combine = (ids: number[], valueOf: (id: number) => T) =>
    ids.reduce((all, id) => both(all, valueOf(id)), none);
  const ofCommand = (id: number) => byId(values, id);
  const known = new Map<number[], T>();
  const once = (ids: number[], valueOf: (id: number) => T) =>
    ids.length > 1 ? entryOf(known, ids, () => combine(ids, valueOf)) : combine(ids, valueOf);
  const ofGroup = (id: number) => once(byId(plan.groups, id), ofCommand);
  const stageValues = new Array<T>(plan.stages.length);
  const ofStage = (id: number) => byId(stageValues, id);

  for (const stage of plan.order) {
    const [ids, order] = [idsOf(byId(plan.stages, stage).commands), byId(orders, stage)];
    for (const id of ids) {
      const command = byId(plan.commands, id);
      const { stages, groups, retried, earlier } = prerequisitesOf(command, order);
      const ofStages = stages === order.after ? once(stages, ofStage) : combine(stages, ofStage);
      const ofCommands = both(once(retried, ofCommand), combine(earlier, ofCommand));
      values[id - 1] = visit(command, both(both(ofStages, combine(groups, ofGroup)), ofCommands));
    }
    stageValues[stage - 1] = combine(ids, ofCommand);
  }
}

/** Whether `later` starts only after `earlier` has ended. */
export type WaitsFor = (later: Command, earlier: Command) => boolean;

export function orderingOf(plan: Plan): WaitsFor {
  const orders = stageOrders(plan);
  const rank = new Map(plan.order.map((id, index) => [id, index]));
  const mayFollow = (stage: number, other: number) => (rank.get(stage) ?? 0) >= (rank.get(other) ?? 0);
  const known = new Map<string, boolean>();
  const descends = (stage: number, ancestor: number) => {
    const reached = new Set([stage]);
    for (const id of reached) {
      for (const parent of byId(orders, id).after) if (mayFollow(parent, ancestor)) reached.add(parent);
      if (reached.has(ancestor)) return true;
    }
    return false;
  };
  return (later, earlier) => {
    const order = byId(orders, later.stage);
    if (later.stage === earlier.stage) return order.serial && later.id > earlier.id;
    const { stages, groups } = prerequisitesOf(later, order);
    if (order.after.includes(earlier.stage) && !stages.includes(earlier.stage)) {
      return groups.some((group) => byId(plan.groups, group).includes(earlier.id));
    }
    return entryOf(known, `${later.stage} ${earlier.stage}`, () => descends(later.stage, earlier.stage));
  };
}
