// Lets a command wait for only its own part of the jobnames that it depends on: by its tags, or else by its values.
// Commands point at shared groups, not at each other, so that many waiting for many stays linear.
import { byId, entryOf, groupBy, idsOf, unique } from '../common/collections.js';
import type { Problem } from '../common/errors.js';
import { shellAssignments, valueIn, type Values } from '../common/values.js';
import type { Edges, NamedEdge } from './graph.js';
import { Join, joinNames } from './join.js';
import type { Command, Needs, Plan } from './types.js';

/** The groups of a jobname that a command waits for, or else all of it. It is `unmatched` if none has its values. */
type Narrower = (command: Command, edge: NamedEdge) => number[] | 'all' | 'unmatched';

export function narrowDependencies(plan: Plan, edges: Edges[], warnings: Problem[]): void {
  const [byTags, byValues] = [tagNarrower(plan), valueNarrower(plan)];
  const warnedOf = new Set<NamedEdge>();
  for (const stage of plan.stages) {
    const { barrier, named } = byId(edges, stage.id);
    for (const id of named.length > 0 ? idsOf(stage.commands) : []) {
      const command = byId(plan.commands, id);
      const narrow = command.options?.tags ? byTags : command.values && byValues;
      if (!narrow) continue;
      const needs: Needs = { stages: barrier, groups: [] };
      let [matched, unmatched]: (NamedEdge | undefined)[] = [];
      for (const edge of named) {
        const groups = narrow(command, edge);
        if (Array.isArray(groups)) {
          needs.groups = needs.groups.concat(groups);
          command.needs = needs;
          if (groups.length > 0 && !edge.isInherited) matched ??= edge;
        } else needs.stages = unique([...needs.stages, ...edge.stages]);
        if (groups === 'unmatched' && !edge.isInherited && !warnedOf.has(edge)) unmatched ??= edge;
      }
      if (!matched || !unmatched) continue;
      warnedOf.add(unmatched);
      warnings.push(waitsForOthers(command, unmatched, matched));
    }
  }
}

function waitsForOthers(
  { line, values = {} }: Command,
  { name, place }: NamedEdge,
  matched: NamedEdge,
): Problem {
  const first = Object.fromEntries(Object.entries(values).slice(0, 1));
  return {
    place,
    message: `no command of ${name} has the values of line ${line} for ${shellAssignments(first)}, so that waits for all of ${name}, and any failure there blocks it`,
    mend: `If ${name} and ${matched.name} share out the samples, give both one jobname, or choose their rows with where.`,
  };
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
  return ({ options }, { stages }) => {
    const groups = stages.flatMap((id) =>
      (options?.tags ?? []).flatMap((tag) => groupsByStage.get(id)?.get(tag) ?? []),
    );
    return groups.length > 0 ? groups : 'all';
  };
}

/** A placeholder has fewer variables than the other commands of its line. */
function sweepOf({ line, values }: Command): number | string {
  return values ? `${line} ${Object.keys(values).join()}` : line;
}

function valueNarrower(plan: Plan): Narrower {
  /** A join for each set of variables that earlier sweeps have in common with `later`. */
  const joinsOf = <T extends { values?: Values }>(sweeps: T[][], later: Values) => {
    const namesOf = ([first]: T[]) => joinNames(first?.values ?? {}, later);
    return [...groupBy(sweeps, (sweep) => namesOf(sweep).join()).values()].map(
      (alike) => new Join(namesOf(byId(alike, 1)), alike.flat()),
    );
  };
  const prepare = ({ stages, leftOut }: NamedEdge, later: Values) => {
    const earlier = stages
      .flatMap((stage) => idsOf(byId(plan.stages, stage).commands))
      .map((id) => byId(plan.commands, id));
    const rows = leftOut.map((sheet) => sheet.map((values) => ({ values })));
    return {
      ofCommands: joinsOf([...groupBy(earlier, sweepOf).values()], later),
      ofLeftOut: joinsOf(rows, later).filter(({ names }) => names.length > 0),
    };
  };
  const joins = new Map<string, ReturnType<typeof prepare>>();
  const groups = new Map<Command[], number>();
  const groupOf = (members: Command[]) =>
    entryOf(groups, members, () => plan.groups.push(members.map(({ id }) => id)));

  return ({ values = {} }, edge) => {
    const shape = Object.keys(values).map((name) =>
      Array.isArray(valueIn(values, name)) ? `${name}[]` : name,
    );
    const key = `${edge.name} ${edge.stages.join()} ${shape.join()}`;
    const { ofCommands, ofLeftOut } = entryOf(joins, key, () => prepare(edge, values));
    const agreeing = ofCommands.map((join) => join.agreeingWith(values));
    const sharing = ofCommands.flatMap(({ names }, index) => (names.length > 0 ? index : []));
    const isMatched =
      sharing.some((index) => agreeing[index]?.length) ||
      ofLeftOut.some((join) => join.agreeingWith(values).length > 0);
    return isMatched ? agreeing.flat().map(groupOf) : sharing.length > 0 ? 'unmatched' : 'all';
  };
}
