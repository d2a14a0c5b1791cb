// Which commands of an earlier sweep have the same values as a later command.
import { entryOf, unique } from '../common/collections.js';
import { itemsOf, valueIn, type Values } from '../common/values.js';

/**
 * The variables on which the two must agree. A list of `by` agrees with any value that it holds. One such list is
 * enough to tell a group's rows, and leaving a variable out only ever makes a command wait for more.
 */
export function joinNames(earlier: Values, later: Values): string[] {
  const shared = Object.keys(later).filter((name) => Object.hasOwn(earlier, name));
  const withLists = (count: number) =>
    shared.filter((name) => [earlier[name], later[name]].filter(Array.isArray).length === count);
  return [...withLists(0), ...withLists(1).slice(0, 1)];
}

export class Join<Member extends { values?: Values }> {
  private readonly byKey = new Map<string, Member[]>();

  constructor(
    readonly names: string[],
    members: Member[],
  ) {
    for (const member of members) {
      for (const key of this.keysOf(member.values)) entryOf(this.byKey, key, () => []).push(member);
    }
  }

  /** The same values always give the very same arrays. */
  agreeingWith(values: Values): Member[][] {
    return this.keysOf(values)
      .map((key) => this.byKey.get(key))
      .filter((members) => members !== undefined);
  }

  private keysOf(values?: Values): string[] {
    let keys = [''];
    for (const name of this.names) {
      const value = valueIn(values, name);
      keys =
        typeof value === 'string'
          ? keys.map((key) => `${key}\0${value}`)
          : unique(itemsOf(value)).map((item) => `${keys[0]}\0${item}`);
    }
    return keys;
  }
}
