// A run that grows keeps its stages as they were written, with each late list under its placeholder.

import type { Diagnostics } from '../settings/conflicts.js';
import { buildPlan } from './build.js';
import type { CommandDraft, LateList, Plan, StageDraft } from './types.js';

export interface Planned {
  /** As if the infile had been written with the values that are known by now. */
  plan: Plan;
  /** By the ids of that plan. */
  drafts: CommandDraft[];
}

export function planOutline(
  stages: StageDraft[],
  diagnostics: Diagnostics = { errors: [], warnings: [] },
): Planned {
  const filledIn = stages.map((stage) => {
    if (!stage.hasLists) return stage;
    const ofLists = listsIn(stage.commands).flatMap(({ reading }) => reading?.leftOut ?? []);
    // A list may turn out empty, so what follows always waits for what the stage itself waits for.
    return {
      ...stage,
      commands: withListsRead(stage.commands),
      leftOut: [[], ...(stage.leftOut ?? []), ...ofLists],
    };
  });
  return { plan: buildPlan(filledIn, diagnostics), drafts: filledIn.flatMap(({ commands }) => commands) };
}

/** Gives a draft's id in the plan that has these drafts, or 0. */
export function idsOfDrafts(drafts: CommandDraft[]): (draft: CommandDraft) => number {
  const ids = new Map(drafts.map((draft, index) => [draft, index + 1]));
  return (draft) => ids.get(draft) ?? 0;
}

/** With the commands that each list gave in the place of its placeholder. */
export function withListsRead(commands: CommandDraft[]): CommandDraft[] {
  return commands.flatMap((command) =>
    command.list?.reading ? withListsRead(command.list.reading.commands) : command,
  );
}

export function listsIn(commands: CommandDraft[]): LateList[] {
  return commands.flatMap(({ list }) => (list ? [list, ...listsIn(list.reading?.commands ?? [])] : []));
}

export function listsOf(stages: StageDraft[]): LateList[] {
  return stages.flatMap(({ hasLists, commands }) => (hasLists ? listsIn(commands) : []));
}

/** Puts the placeholders back where `isStale` says so, and where a producer itself came from such a list. */
export function unreadLists(stages: StageDraft[], isStale: (list: LateList) => boolean): void {
  const dropped = new Set<CommandDraft>();
  for (let count = -1; count < dropped.size;) {
    count = dropped.size;
    const visit = (command: CommandDraft) => {
      const { list } = command;
      if (!list?.reading) return;
      if (isStale(list) || list.producers.some((producer) => dropped.has(producer))) {
        for (const each of withListsRead([command])) dropped.add(each);
        list.reading = undefined;
        command.rerun ??= 'edit';
      } else list.reading.commands.forEach(visit);
    };
    for (const stage of stages) stage.commands.forEach(visit);
  }
}
