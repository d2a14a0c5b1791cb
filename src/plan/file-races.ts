import { resolve } from 'node:path';
import { byId, entryOf } from '../common/collections.js';
import type { Problem } from '../common/errors.js';
import type { Command, Plan } from './types.js';

/** Declared files do not order commands, so one may read what another is still writing. */
export function findFileRaces(plan: Plan, source: string): Problem[] {
  const writers = new Map<string, Command>();
  for (const command of plan.commands) {
    for (const file of command.task?.out ?? []) writers.set(resolve(file), command);
  }
  if (writers.size === 0) return [];

  const known = new Map<string, boolean>();
  const waitsFor = (later: Command, earlier: Command): boolean => {
    const { after, given } = byId(plan.stages, later.stage);
    if (later.stage === earlier.stage) return given.serial === true;
    if (later.needs && after.includes(earlier.stage) && !later.needs.stages.includes(earlier.stage)) {
      return earlier.task?.tags?.some((tag) => later.task?.tags?.includes(tag)) ?? false;
    }
    return entryOf(known, `${later.stage} ${earlier.stage}`, () =>
      descends(plan, later.stage, earlier.stage),
    );
  };

  return plan.commands.flatMap((reader) =>
    (reader.task?.in ?? []).flatMap((file) => {
      const writer = writers.get(resolve(file));
      if (!writer || writer === reader || waitsFor(reader, writer) || waitsFor(writer, reader)) return [];
      return {
        place: { source, line: reader.line, text: reader.text },
        message: `this command reads ${file}, but does not wait for line ${writer.line}, which writes it`,
        mend: 'Order them with wait, or with deps and a shared tag.',
      };
    }),
  );
}

function descends({ stages }: Plan, stage: number, ancestor: number): boolean {
  const reached = new Set([stage]);
  for (const id of reached) {
    for (const parent of byId(stages, id).after) reached.add(parent);
    if (reached.has(ancestor)) return true;
  }
  return false;
}
