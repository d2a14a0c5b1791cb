// The successes whose prerequisites are not what they were. Both searches are linear, however many wait for however many.
import { byId, entryOf, groupBy, idsOf, largest } from '../../common/collections.js';
import { isDone } from '../../common/events.js';
import { ANY, orderingOf, prerequisitesOf, stageOrders, walkInOrder } from '../../plan/prerequisites.js';
import type { Command, Plan } from '../../plan/types.js';
import type { CommandStatus } from '../../record/rules/states.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { Matching } from './matching.js';

/** Those of a stage or a group that were in one stage before the edit. */
interface Part {
  members: CommandStatus[];
  endedAt: number;
  /** By the id of an old group: whether that holds all the members. */
  isWithin: Map<number, boolean>;
}

const endOf = ({ attempts }: CommandStatus) => attempts.at(-1)?.end?.time ?? 0;

/** By the new id: a prerequisite that it did not wait for. Such as a merge, once a forgotten `wait` is added. */
export function gainedPrerequisites(old: Plan, plan: Plan, { same }: Matching): Map<number, Command> {
  const gained = new Map<number, Command>();
  if (plan === old) return gained;
  const [oldOrders, orders, waitsFor] = [stageOrders(old), stageOrders(plan), orderingOf(old)];
  const [parts, oldGroups] = [new Map<string, Part[]>(), new Map<number, Set<number>>()];
  const partsOf = (ids: number[]): Part[] => {
    const done = ids.flatMap((id) => same.get(id) ?? []).filter(isDone);
    return [...groupBy(done, ({ command }) => command.stage).values()].map((members) => ({
      members,
      endedAt: largest(members, endOf),
      isWithin: new Map(),
    }));
  };
  const holds = (group: number, { command }: CommandStatus) =>
    entryOf(oldGroups, group, () => new Set(byId(old.groups, group))).has(command.id);

  for (const [id, { command: was, attempts }] of [...same].filter(([, status]) => isDone(status))) {
    const [command, oldOrder] = [byId(plan.commands, id), byId(oldOrders, was.stage)];
    const { stages, groups, earlier } = prerequisitesOf(command, byId(orders, command.stage));
    const before = prerequisitesOf(was, oldOrder);
    const startedAt = attempts.at(-1)?.start.time ?? 0;
    const newAmong = ({ members, endedAt, isWithin }: Part) => {
      const first = byId(members, 1);
      if (before.stages.includes(first.command.stage)) return undefined;
      // Further up, the plan is exact only to the stage, so the clock must agree.
      if (!oldOrder.after.includes(first.command.stage)) {
        const isInOrder = before.earlier.includes(first.command.id) || endedAt <= startedAt;
        return waitsFor(was, first.command) && isInOrder ? undefined : first;
      }
      const holdsAll = (group: number) =>
        entryOf(isWithin, group, () => members.every((each) => holds(group, each)));
      if (before.groups.some(holdsAll)) return undefined;
      return members.find((member) => !before.groups.some((group) => holds(group, member)));
    };
    const [found] = [
      ...stages.flatMap((stage) =>
        entryOf(parts, `stage ${stage}`, () => partsOf(idsOf(byId(plan.stages, stage).commands))),
      ),
      ...groups.flatMap((group) => entryOf(parts, `group ${group}`, () => partsOf(byId(plan.groups, group)))),
      ...partsOf(earlier),
    ].flatMap((part) => newAmong(part) ?? []);
    if (found) gained.set(id, found.command);
  }
  return gained;
}

/** The old ids of those that were built on a command that has left. Such as a merge, when a row is taken out. */
export function builtOnRemoved(
  { run, statuses, statusOf }: Snapshot,
  { same, edited }: Matching,
): Set<number> {
  const staying = new Set([...same.values(), ...[...edited.values()].map(({ status }) => status)]);
  const found = new Set<number>();
  if (staying.size === statuses.length) return found;
  // Under `serial`, a command only comes after the one before it, and is not built on it.
  const orders = stageOrders(run.plan).map((order) => ({ ...order, serial: false }));
  walkInOrder(run.plan, orders, ANY, ({ id, standing }, restsOnRemoved) => {
    if (restsOnRemoved) found.add(id);
    return !standing && isDone(statusOf(id)) && !staying.has(statusOf(id));
  });
  return found;
}
