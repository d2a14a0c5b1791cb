// A plan that has grown has several parts for one stage of the infile. Users see the infile's.

import { byId, groupBy } from '../common/collections.js';
import type { Command, Plan, Stage } from './types.js';

/** The stages of the infile that a plan has commands of, each with the ids of its parts. */
export function writtenStages({ stages, commands }: Plan): WrittenStage[] {
  const all = new Map<number, WrittenStage>();
  for (const part of stages) {
    const { first, count } = part.commands;
    const own = { commands: 0, lists: new Set<string>(), isProvisional: false };
    for (let id = first; id < first + count; id++) {
      const { standing, list } = byId(commands, id);
      if (standing !== 'withdrawn') own.commands++;
      if (list) own.lists.add(list.name);
      own.isProvisional ||= standing === 'provisional';
    }
    if (own.commands === 0) continue;
    const id = writtenId(part);
    const earlier = all.get(id);
    all.set(id, {
      id,
      name: part.name,
      after: part.written?.after ?? part.after,
      parts: [...(earlier?.parts ?? []), part.id],
      commands: (earlier?.commands ?? 0) + own.commands,
      lists: [...own.lists],
      hasProvisional: own.isProvisional,
    });
  }
  return [...all.values()]
    .map((stage) => ({ ...stage, after: stage.after.filter((id) => all.has(id)) }))
    .sort((a, b) => a.id - b.id);
}

export interface WrittenStage extends Pick<Stage, 'id' | 'name' | 'after'> {
  /** The ids of its stages in the plan. Only the last can be provisional. */
  parts: number[];
  /** How many it has. A placeholder counts as one. */
  commands: number;
  /** The late lists that it waits for. */
  lists: string[];
  hasProvisional: boolean;
}

export function writtenId({ id, written }: Stage): number {
  return written?.id ?? id;
}

export function writtenIdOf({ stages }: Plan, part: number): number {
  return writtenId(byId(stages, part));
}

/** Each with those of the statuses that are of its commands. One that has none is left out. */
export function stagesWith<Status extends { command: Command }>(
  plan: Plan,
  statuses: Status[],
): (WrittenStage & { statuses: Status[] })[] {
  const byStage = groupBy(statuses, ({ command }) => writtenIdOf(plan, command.stage));
  return writtenStages(plan).flatMap((stage) => {
    const own = byStage.get(stage.id);
    return own ? { ...stage, statuses: own } : [];
  });
}
