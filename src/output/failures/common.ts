// What the failures of a group share, and the successes of their stage mostly do not.

import { byId, entryOf, groupBy, sum, unique } from '../../common/collections.js';
import { valueIn } from '../../common/values.js';
import type { CommandStatus } from '../../record/rules/states.js';

export interface Common {
  values: Record<string, string>;
  node?: string;
}

/** Nothing is said that a random choice of as many commands would show more often than this. */
const MOST_CHANCE = 0.02;
const MOST_NAMED = 3;
/** Beyond this, pairs of variables are too many to try. */
const MOST_VARIABLES = 12;
/** No variable can have this name. */
const NODE = ' node';

function valueOf({ command, attempts }: CommandStatus, name: string): string | undefined {
  const value = name === NODE ? attempts.at(-1)?.node : valueIn(command.values, name);
  return typeof value === 'string' ? value : undefined;
}

export function commonFinder(successes: CommandStatus[]): (members: CommandStatus[]) => Common {
  const keyOf = (status: CommandStatus, names: string[]) =>
    JSON.stringify(names.map((name) => valueOf(status, name)));
  const tallies = new Map<string, Map<string, number>>();
  const tallyOf = (names: string[]) =>
    entryOf(
      tallies,
      names.join(),
      () =>
        new Map(
          [...groupBy(successes, (status) => keyOf(status, names))].map(([key, alike]) => [
            key,
            alike.length,
          ]),
        ),
    );

  return (members) => {
    const first = byId(members, 1);
    if (members.length < 2 || successes.length === 0) return { values: {} };
    const names = [...Object.keys(first.command.values ?? {}), NODE];
    const shared = names.filter(
      (name) => valueOf(first, name) && members.every((each) => valueOf(each, name) === valueOf(first, name)),
    );
    /** How likely so many commands are to share a value as rare as this, in any of the ways that were tried. */
    const chanceOf = (some: string[], tries: number) => {
      const alsoHave = tallyOf(some).get(keyOf(first, some)) ?? 0;
      if (alsoHave >= successes.length / 2) return 1;
      const [own, total] = [members.length + alsoHave, members.length + successes.length];
      const rarer = [
        own,
        ...[...tallyOf(some)].flatMap(([key, count]) =>
          count <= own && key !== keyOf(first, some) ? count : [],
        ),
      ];
      return tries * sum(rarer, (count) => chanceThatAllAreOf(count, total, members.length));
    };
    const telling = (choices: string[][], tries: number) =>
      choices
        .map((some) => ({ some, chance: chanceOf(some, tries) }))
        .filter(({ chance }) => chance < MOST_CHANCE);

    const variables = shared.filter((name) => name !== NODE).slice(0, MOST_VARIABLES);
    const pairs = variables.flatMap((a, at) => variables.slice(at + 1).map((b) => [a, b]));
    const found = [
      ...telling(
        shared.map((name) => [name]),
        names.length,
      ),
      ...telling(pairs, names.length ** 2 / 2),
    ];
    const [best, ...others] = found.sort((a, b) => a.chance - b.chance).map(({ some }) => some);
    // Neighbours in a sheet share a batch, and so a node. It is named only if it tells more than any value.
    const blamesNode = best?.[0] === NODE;
    const named = unique([best ?? [], ...others.filter(({ length }) => length === 1)].flat()).slice(
      0,
      MOST_NAMED,
    );
    const values = variables.filter((name) => named.includes(name));
    return {
      values: Object.fromEntries(values.map((name) => [name, valueOf(first, name) ?? ''])),
      node: blamesNode ? valueOf(first, NODE) : undefined,
    };
  };
}

/** That `drawn` of `total` commands, taken at random, are all among a certain `count`. */
function chanceThatAllAreOf(count: number, total: number, drawn: number): number {
  let chance = 1;
  for (let taken = 0; taken < drawn && chance > 0; taken++) {
    chance *= Math.max(0, count - taken) / (total - taken);
  }
  return chance;
}
