/** Ids count from 1, so the item with id `n` is at index `n - 1`. */
export function byId<T>(items: readonly T[], id: number): T {
  const item = items[id - 1];
  if (item === undefined) throw new RangeError(`there is no item ${id} among ${items.length}`);
  return item;
}

export function entryOf<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) entryOf(groups, keyOf(item), () => []).push(item);
  return groups;
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  const parts: T[][] = [];
  for (let start = 0; start < items.length; start += size) parts.push(items.slice(start, start + size));
  return parts;
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

export function sum<T>(items: Iterable<T>, valueOf: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += valueOf(item);
  return total;
}

/** Unlike `Math.max(...values)`, safe for a million values. */
export function largest<T>(items: Iterable<T>, valueOf: (item: T) => number): number {
  let most = 0;
  for (const item of items) most = Math.max(most, valueOf(item));
  return most;
}

export function startingWith(sorted: readonly string[], start: string): string[] {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] ?? '') < start) low = middle + 1;
    else high = middle;
  }
  while (sorted[high]?.startsWith(start)) high++;
  return sorted.slice(low, high);
}

/** The first answer that `find` has for any of the items. */
export function firstOf<T, Found>(
  items: Iterable<T>,
  find: (item: T) => Found | undefined,
): Found | undefined {
  for (const item of items) {
    const found = find(item);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Consecutive ids. */
export interface Span {
  first: number;
  count: number;
}

export function idsOf({ first, count }: Span): number[] {
  const ids = new Array<number>(count);
  for (let offset = 0; offset < count; offset++) ids[offset] = first + offset;
  return ids;
}

/** Writes `[1, 2, 3, 7]` as `1-3,7`. */
export function toRanges(ids: readonly number[]): string {
  const ranges: string[] = [];
  let first = 0;
  ids.forEach((id, index) => {
    if (ids[index - 1] !== id - 1) first = id;
    if (ids[index + 1] !== id + 1) ranges.push(first === id ? `${id}` : `${first}-${id}`);
  });
  return ranges.join(',');
}

export function fromRanges(ranges: string): number[] {
  return new IdList(ranges).spans.flatMap(idsOf);
}

/** The ids of some ranges, which are never all in memory. */
export class IdList {
  readonly length: number = 0;
  /** Each with the position of its first id in the list. */
  readonly spans: (Span & { position: number })[] = [];

  constructor(ranges: string) {
    for (const range of ranges.split(',').filter(Boolean)) {
      const [first = 0, last = first] = range.split('-').map(Number);
      this.spans.push({ first, count: last - first + 1, position: this.length });
      this.length += last - first + 1;
    }
  }

  at(position: number): number {
    const span = this.lastSpanUpTo(position, 'position');
    return span ? span.first + position - span.position : 0;
  }

  /** Undefined if it is not in the list. */
  positionOf(id: number): number | undefined {
    const span = this.lastSpanUpTo(id, 'first');
    return span && id < span.first + span.count ? span.position + id - span.first : undefined;
  }

  has(id: number): boolean {
    return this.positionOf(id) !== undefined;
  }

  private lastSpanUpTo(value: number, key: 'first' | 'position') {
    let [low, high] = [0, this.spans.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.spans[middle]?.[key] ?? 0) <= value) low = middle + 1;
      else high = middle;
    }
    // An index of -1 would send V8 down its slowest path.
    return low > 0 ? this.spans[low - 1] : undefined;
  }
}

/** A number for each id, 0 at first, in four bytes. */
export class NumberById {
  private numbers = new Int32Array(0);

  get(id: number): number {
    return this.numbers[id] ?? 0;
  }

  set(id: number, value: number, count = 1): void {
    if (id + count > this.numbers.length) {
      const more = new Int32Array(Math.max(id + count, this.numbers.length * 2));
      more.set(this.numbers);
      this.numbers = more;
    }
    this.numbers.fill(value, id, id + count);
  }
}
