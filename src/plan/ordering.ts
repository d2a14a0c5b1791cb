import { byId, entryOf } from '../common/collections.js';
import type { Command, Plan } from './types.js';

/** Whether `later` starts only after `earlier` has ended. */
export type WaitsFor = (later: Command, earlier: Command) => boolean;

export function orderingOf({ stages, order, groups }: Plan): WaitsFor {
  const rank = new Map(order.map((id, index) => [id, index]));
  const mayFollow = (stage: number, other: number) => (rank.get(stage) ?? 0) >= (rank.get(other) ?? 0);
  const known = new Map<string, boolean>();
  const descends = (stage: number, ancestor: number) => {
    const reached = new Set([stage]);
    for (const id of reached) {
      for (const parent of byId(stages, id).after) if (mayFollow(parent, ancestor)) reached.add(parent);
      if (reached.has(ancestor)) return true;
    }
    return false;
  };
  return (later, earlier) => {
    const { after, given } = byId(stages, later.stage);
    if (later.stage === earlier.stage) return given.serial === true && later.id > earlier.id;
    if (later.needs && after.includes(earlier.stage) && !later.needs.stages.includes(earlier.stage)) {
      return later.needs.groups.some((group) => byId(groups, group).includes(earlier.id));
    }
    return entryOf(known, `${later.stage} ${earlier.stage}`, () => descends(later.stage, earlier.stage));
  };
}
