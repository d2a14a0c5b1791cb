// Lets a command wait for only its own part of the jobnames that it depends on: by its tags, or else by its values.
// Commands point at shared groups, not at each other, so that many waiting for many stays linear.
import { byId, entryOf, groupBy, idsOf, unique } from '../common/collections.js';
import type { Edges } from './graph.js';
import type { Command, Needs, Plan, Values } from './types.js';

/** The groups of these stages that a command waits for. With none, it waits for all of them. */
type Narrower = (command: Command, stages: number[]) => number[];

export function narrowDependencies(plan: Plan, edges: Edges[]): void {
  const [byTags, byValues] = [tagNarrower(plan), valueNarrower(plan)];
  for (const stage of plan.stages) {
    const { barrier, named } = byId(edges, stage.id);
    for (const id of named.length > 0 ? idsOf(stage.commands) : []) {
      const command = byId(plan.commands, id);
      const narrow = command.options?.tags ? byTags : command.values && byValues;
      if (!narrow) continue;
      const needs: Needs = { stages: barrier, groups: [] };
      for (const { stages } of named) {
        const groups = narrow(command, stages);
        if (groups.length > 0) needs.groups = needs.groups.concat(groups);
        else needs.stages = unique([...needs.stages, ...stages]);
      }
      if (needs.groups.length > 0) command.needs = needs;
    }
  }
}

function tagNarrower(plan: Plan): Narrower {
  const groupsByStage = new Map<number, Map<string, number>>();
  for (const { id, stage, options } of plan.commands) {
    for (const tag of options?.tags ? unique(options.tags) : []) {
      const groups = entryOf(groupsByStage, stage, () => new Map<string, number>());
      byId(
        plan.groups,
        entryOf(groups, tag, () => plan.groups.push([])),
      ).push(id);
    }
  }
  return ({ options }, stages) =>
    stages.flatMap((id) => (options?.tags ?? []).flatMap((tag) => groupsByStage.get(id)?.get(tag) ?? []));
}

/** Earlier commands that have the same variables, by their values of those that they share with a later one. */
interface Join {
  shared: string[];
  members: Map<string, Command[]>;
  groups: Map<string, number>;
}

function valueNarrower(plan: Plan): Narrower {
  const keyOf = (names: string[], values: Values = {}) =>
    names.length === 1 ? (values[names[0] ?? ''] ?? '') : names.map((name) => values[name]).join('\0');
  const joinsByNames = new Map<string, Join[]>();
  const joinsOf = (names: string[], stages: number[]): Join[] => {
    const earlier = stages
      .flatMap((stage) => idsOf(byId(plan.stages, stage).commands))
      .map((id) => byId(plan.commands, id));
    const byLine = [...groupBy(earlier, ({ line }) => line).values()];
    const sharedWith = ([first]: Command[]) =>
      names.filter((name) => Object.hasOwn(first?.values ?? {}, name));
    return [...groupBy(byLine, (sweep) => sharedWith(sweep).join()).values()].map((sweeps) => {
      const shared = sharedWith(byId(sweeps, 1));
      return {
        shared,
        members: groupBy(sweeps.flat(), ({ values }) => keyOf(shared, values)),
        groups: new Map<string, number>(),
      };
    });
  };

  return ({ values = {} }, stages) => {
    const names = Object.keys(values);
    const joins = entryOf(joinsByNames, `${stages.join()} ${names.join()}`, () => joinsOf(names, stages));
    const agreeing = joins.filter(({ shared, members }) => members.has(keyOf(shared, values)));
    if (agreeing.every(({ shared }) => shared.length === 0)) return [];
    return agreeing.map(({ shared, members, groups }) => {
      const key = keyOf(shared, values);
      return entryOf(groups, key, () => plan.groups.push(members.get(key)?.map(({ id }) => id) ?? []));
    });
  };
}
