// Which commands the user has stopped with `cancel --where` or `--id`. Ids change with every edit, so from one plan to
// the next a stopped command is known by its jobname, its text and its values.
import { asWritten } from '../common/assignments.js';
import { byId, entryOf, groupBy, idsOf } from '../common/collections.js';
import { singleValuesOf, valueIn } from '../common/values.js';
import { digest } from '../common/words.js';
import { prerequisiteLists } from './prerequisites.js';
import type { Command, Plan } from './types.js';

export interface Stop {
  jobname: string;
  /** Of the command as it is written. */
  textDigest: string;
  /** A row that has gained more values since is still stopped. */
  values: Record<string, string>;
  /** Among equal commands, how many come before it. */
  occurrence: number;
  /** It stops all the commands that this placeholder's late list will give. */
  isOfList?: true;
}

/** By command id: what would stop each command of the plan. */
export function stopsFor({ commands, stages }: Plan): Map<number, Stop> {
  const [digests, occurrences] = [new Map<string, string>(), new Map<string, number>()];
  const present = commands.filter(({ standing }) => standing !== 'withdrawn');
  return new Map(
    present.map((command) => {
      const text = asWritten(command);
      const textDigest = entryOf(digests, text, () => digest(text).slice(0, 12));
      const stop = { jobname: byId(stages, command.stage).name, textDigest, values: singleValuesOf(command) };
      const identity = JSON.stringify(stop);
      const occurrence = occurrences.get(identity) ?? 0;
      occurrences.set(identity, occurrence + 1);
      return [command.id, { ...stop, occurrence, isOfList: command.list && true }];
    }),
  );
}

/** The same for all the rows of one line of the infile. */
export function lineOf({ jobname, textDigest, occurrence }: Stop): string {
  return JSON.stringify([jobname, textDigest, occurrence]);
}

/** Gives the stops among `stops` that apply to a command, which is given by what would stop it. */
export function stopFinder(stops: Stop[]): (own: Stop) => Stop[] {
  const byLine = new Map<string, RowIndex<Stop>>();
  for (const stop of stops) entryOf(byLine, lineOf(stop), () => new RowIndex()).add(stop.values, stop);
  const isRow = ({ values }: Stop) => Object.keys(values).length > 0;
  // A single command that has become a sweep is new work.
  return (own) =>
    byLine
      .get(lineOf(own))
      ?.within(own.values)
      .filter((stop) => stop.isOfList ?? isRow(stop) === isRow(own)) ?? [];
}

/** These commands, and the later steps that are their own. */
export function withLaterSteps(
  plan: Plan,
  ids: Iterable<number>,
  mayBeStopped: (id: number) => boolean,
): Set<number> {
  const stopped = new Set(ids);
  if (stopped.size === 0) return stopped;
  const isLaterStep = laterStepTest(plan, stopped);
  for (const id of plan.order.flatMap((stage) => idsOf(byId(plan.stages, stage).commands))) {
    if (!stopped.has(id) && mayBeStopped(id) && isLaterStep(byId(plan.commands, id))) stopped.add(id);
  }
  return stopped;
}

/**
 * A later step of the `stopped` commands has all the values of one that it waits for, or has lost every prerequisite of
 * one jobname. Any other dependant is a gather, and goes on. A command's prerequisites must be settled before it is asked.
 */
export function laterStepTest(plan: Plan, stopped: Set<number>): (command: Command) => boolean {
  const listsOf = prerequisiteLists(plan);
  const summaries = new Map<number[], ReturnType<typeof summarize>>();
  const summarize = (list: number[]) => {
    const commands = list.map((id) => byId(plan.commands, id));
    const rows = new RowIndex<number>();
    for (const command of commands.filter(({ id }) => stopped.has(id))) {
      if (Object.keys(singleValuesOf(command)).length > 0) rows.add(singleValuesOf(command), command.id);
    }
    const jobnames = [...groupBy(commands, ({ stage }) => byId(plan.stages, stage).name)];
    return {
      rows,
      jobnames: jobnames.map(([name, own]) => ({ name, isLost: own.every(({ id }) => stopped.has(id)) })),
    };
  };
  return (command) => {
    const { lists, previous } = listsOf(command);
    // Under `serial`, the other rows of its own line are only neighbours.
    if (previous.some((id) => stopped.has(id) && byId(plan.commands, id).line !== command.line)) return true;
    const all = lists.map((list) => entryOf(summaries, list, () => summarize(list)));
    const byJobname = groupBy(
      all.flatMap(({ jobnames }) => jobnames),
      ({ name }) => name,
    );
    return (
      all.some(({ rows }) => rows.within(singleValuesOf(command)).length > 0) ||
      [...byJobname.values()].some((parts) => parts.every(({ isLost }) => isLost))
    );
  };
}

/** Finds the items whose values are all among those of a row. */
class RowIndex<Item> {
  private readonly byNames = new Map<string, { names: string[]; items: Map<string, Item> }>();

  add(values: Record<string, string>, item: Item): void {
    const names = Object.keys(values).sort();
    const { items } = entryOf(this.byNames, names.join(), () => ({ names, items: new Map<string, Item>() }));
    items.set(cellsOf(values, names), item);
  }

  within(row: Record<string, string>): Item[] {
    return [...this.byNames.values()].flatMap(({ names, items }) => items.get(cellsOf(row, names)) ?? []);
  }
}

function cellsOf(values: Record<string, string>, names: string[]): string {
  return JSON.stringify(names.map((name) => valueIn(values, name)));
}
