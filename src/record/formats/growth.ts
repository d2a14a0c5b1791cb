// What a run keeps in order to grow. Each part of the plan has its own copy, which `run.json` commits with it.

import { byId, entryOf, fromRanges, toRanges } from '../../common/collections.js';
import type { CommandDraft, LateList, Plan, StageDraft } from '../../plan/types.js';
import { replaceFile } from '../files.js';
import { readJson } from '../shared-files.js';

/** Whoever looks at the run needs this. */
export interface Growth {
  /** For the lists that have been read: their producers as ranges, and the checksum of the results that those had. */
  readFrom: [producers: string, results: number][];
  /** The withdrawn commands that provisional ones wait for, as ranges. */
  awaitedWithdrawn: string;
  /** What was noticed in the lists. */
  remarks: string[];
}

/** Only the one who makes the next part needs this. */
export interface Outline {
  stages: StageDraft[];
  /** By path: the text of each late list or table, in case the file is cleared away. */
  texts: Record<string, string>;
}

/** A command that is in the plan is only its id. */
type StoredCommand = number | (Omit<CommandDraft, 'list'> & { list?: StoredList });
type StoredList = Omit<LateList, 'producers' | 'reading'> & {
  producers: string;
  reading?: Omit<NonNullable<LateList['reading']>, 'commands'> & {
    commands: StoredCommand[];
    producerLines?: number[];
  };
};
type StoredOutline = Omit<Outline, 'stages'> & {
  stages: (Omit<StageDraft, 'commands'> & { commands: StoredCommand[] })[];
};

export function writeOutline(path: string, outline: Outline, plan: Plan): void {
  const pack = (command: CommandDraft): StoredCommand => {
    const { list, id } = command;
    const stored = id ? byId(plan.commands, id).values : undefined;
    // An edit may keep a command though a value that it does not use has changed.
    const isAsStored = stored === command.values || JSON.stringify(stored) === JSON.stringify(command.values);
    if (!list) return id && isAsStored ? id : { ...command, list };
    const { reading } = list;
    const producerLines = reading?.commands[0]?.producerLines;
    return {
      ...command,
      // Those of an unread list are looked for again.
      list: {
        ...list,
        producers: reading ? producerIdsOf(list) : '',
        reading: reading && { ...reading, producerLines, commands: reading.commands.map(pack) },
      },
    };
  };
  const stages = outline.stages.map((stage) => ({
    ...stage,
    unchecked: undefined,
    commands: stage.commands.map(pack),
  }));
  replaceFile(path, JSON.stringify({ ...outline, stages } satisfies StoredOutline));
}

export function readOutline(path: string, plan: Plan): Outline {
  const stored = readJson(path) as StoredOutline;
  const drafts = new Map<number, CommandDraft>();
  const draftOf = (id: number) =>
    entryOf(drafts, id, () => {
      const { line, text, assignments, options, values } = byId(plan.commands, id);
      return { id, line, text, assignments, options, values };
    });
  const unpack = (command: StoredCommand, producerLines?: number[]): CommandDraft => {
    if (typeof command === 'number') {
      return Object.assign(draftOf(command), producerLines && { producerLines });
    }
    const { list, id } = command;
    if (id) return Object.assign(draftOf(id), command);
    const reading = list?.reading && {
      ...list.reading,
      commands: list.reading.commands.map((each) => unpack(each, list.reading?.producerLines)),
    };
    return {
      ...command,
      list: list && { ...list, producers: fromRanges(list.producers).map(draftOf), reading },
    };
  };
  return {
    ...stored,
    stages: stored.stages.map((stage) => ({
      ...stage,
      commands: stage.commands.map((each) => unpack(each)),
    })),
  };
}

/** As ranges. */
export function producerIdsOf({ producers }: LateList): string {
  return toRanges(producers.flatMap(({ id }) => id ?? []).sort((a, b) => a - b));
}
