// A plan that has grown has several parts for one stage of the infile. Users see the infile's.

import { byId, groupBy, idsOf, unique } from '../common/collections.js';
import type { Command, Plan, Stage } from './types.js';

/** The stages of the infile that a plan has commands of, each with the ids of its parts. */
export function writtenStages({ stages, commands }: Plan): WrittenStage[] {
  const hasCommands = ({ commands: { first, count } }: Stage) => {
    for (let id = first; id < first + count; id++)
      {if (byId(commands, id).standing !== 'withdrawn') return true;}
    return false;
  };
  const byNumber = groupBy(stages.filter(hasCommands), writtenId);
  const all = [...byNumber].map(([id, parts]) => {
    const { name, written, after } = byId(parts, parts.length);
    return {
      id,
      name,
      after: (written?.after ?? after).filter((other) => byNumber.has(other)),
      parts: parts.map((part) => part.id),
    };
  });
  return all.sort((a, b) => a.id - b.id);
}

export interface WrittenStage extends Pick<Stage, 'id' | 'name' | 'after'> {
  parts: number[];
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

export function commandsOfWritten(plan: Plan, { parts }: WrittenStage): Command[] {
  const ids = parts.flatMap((part) => idsOf(byId(plan.stages, part).commands));
  return ids.map((id) => byId(plan.commands, id)).filter(({ standing }) => standing !== 'withdrawn');
}

/** The late lists that some of these commands stand for. */
export function listsAwaitedBy(commands: Command[]): string[] {
  return unique(commands.flatMap(({ list }) => list?.name ?? []));
}
