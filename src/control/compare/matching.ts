// Which command of an edited infile is which command of the run.
import { normalize } from 'node:path';
import { byId, groupBy, sum } from '../../common/collections.js';
import { isDone } from '../../common/events.js';
import type { Command, Plan } from '../../plan/types.js';
import { RESULT_SETTINGS } from '../../record/formats/basis.js';
import type { CommandStatus } from '../../record/rules/states.js';
import type { Layer } from '../../settings/layers.js';
import type { Snapshot } from '../observe/snapshot.js';

export interface Matching {
  /** By the new id: the command of the same text, values and directory. */
  same: Map<number, CommandStatus>;
  /** By the new id: the command that it seems to be an edit of. */
  edited: Map<number, { status: CommandStatus; cause: 'text' | 'values' }>;
}

export function matchCommands(snapshot: Snapshot, plan: Plan): Matching {
  const { run, statuses } = snapshot;
  const edited: Matching['edited'] = new Map();
  if (plan === run.plan) return { same: new Map(statuses.map((each) => [each.command.id, each])), edited };
  const same = sameCommands(snapshot, plan);
  const taken = new Set(same.values());
  for (const [cause, likeness] of LIKENESSES) {
    const keyIn = ({ stages }: Plan, command: Command) =>
      JSON.stringify([byId(stages, command.stage).name, likeness(command)]);
    const left = statuses.filter((status) => !taken.has(status) && !status.command.list);
    const olds = groupBy(left, ({ command }) => keyIn(run.plan, command));
    const added = plan.commands.filter(({ id, list }) => !same.has(id) && !edited.has(id) && !list);
    for (const [key, commands] of groupBy(added, (command) => keyIn(plan, command))) {
      const candidates = olds.get(key) ?? [];
      for (const [at, status] of candidates.length === commands.length ? candidates.entries() : []) {
        edited.set(byId(commands, at + 1).id, { status, cause });
        taken.add(status);
      }
    }
  }
  return { same, edited };
}

/** What an edit leaves as it was, within one jobname. A sheet's first column usually names its row. */
const LIKENESSES: ['text' | 'values', (command: Command) => unknown][] = [
  ['text', ({ text, values }) => values ?? /\S*/.exec(text.trim())?.[0]],
  ['values', ({ text, values = {} }) => [text, Object.values(values)[0]]],
];

/**
 * Pairs new commands with old ones of the same text and values, in order. Copies of one text are told apart by their
 * setting.
 */
function sameCommands({ statuses, layerOf }: Snapshot, plan: Plan): Map<number, CommandStatus> {
  const lists = [statuses.map(({ command }) => command), plan.commands];
  const [before, now] = lists.map(variablesOf);
  // A column that was added to a table, or dropped, means nothing to a command that does not name it.
  const textWithout =
    (ignored: string[]) =>
    ({ text, values = {}, list }: Command) => {
      if (list) return JSON.stringify([list.name, values, text]);
      const own = Object.entries(values).filter(
        ([name]) =>
          (before?.has(name) && now?.has(name) && !ignored.includes(name)) === true || reads(text, name),
      );
      return own.length > 0 ? `${JSON.stringify(own.sort())}${text}` : text;
    };
  // Nor does one that only gives needs, unless it is what tells two commands apart.
  const { needVariables = [] } = plan;
  const countWithout = (ignored: string[]) =>
    sum(lists, (list) => new Set(list.map(textWithout(ignored))).size);
  const textOf = textWithout(
    needVariables.length > 0 && countWithout(needVariables) === countWithout([]) ? needVariables : [],
  );
  const copies = lists.flatMap((list) => [...groupBy(list, textOf)].filter(([, alike]) => alike.length > 1));
  const repeated = new Set(copies.map(([text]) => text));
  const keyOf = (command: Command, layer: Layer) => {
    const [text, { options }] = [textOf(command), command];
    // The same text in another directory is other work.
    const work = `${normalize(`${options?.cwd ?? layer.given.cwd ?? '.'}/`)}\0${text}`;
    return repeated.has(text)
      ? JSON.stringify([work, options?.tags, layer.given.jobname, environmentOf(layer)])
      : work;
  };

  const oldByKey = groupBy(statuses, ({ command }) => keyOf(command, layerOf(command.stage)));
  const pairs = new Map<number, CommandStatus>();
  for (const [key, commands] of groupBy(plan.commands, (command) =>
    keyOf(command, byId(plan.stages, command.stage)),
  )) {
    const candidates = oldByKey.get(key) ?? [];
    // When copies were added or removed, nobody can say which of them was the one that failed.
    if (candidates.length !== commands.length && !candidates.every(isDone)) continue;
    commands.forEach(({ id }, index) => {
      const status = candidates[index];
      if (status) pairs.set(id, status);
    });
  }
  return pairs;
}

/** As `$name`, `${name}` or within `(( ))`. */
function reads(text: string, variable: string): boolean {
  return new RegExp(String.raw`(\$\{?[#!]?|\(\(.*\b)${variable}\b`).test(text);
}

function variablesOf(commands: Command[]): Set<string> {
  const names = new Set<string>();
  for (const { values } of commands) for (const name in values) names.add(name);
  return names;
}

function environmentOf({ given }: Layer): string {
  return JSON.stringify(RESULT_SETTINGS.map((key) => given[key]));
}
