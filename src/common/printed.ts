// Reads what a command prints, as it comes, for its metrics and for the line that tells why it failed.

import { tolerantly } from './errors.js';
import { withoutColours } from './words.js';

/** Null if it was never printed, or was no number. */
export type Metrics = Record<string, number | null>;

const [KEPT_BYTES, LONGEST_LINE] = [1 << 14, 1 << 18];
const NUMBER = String.raw`[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?:nan|NaN|NA|[iI]nf(?:inity)?)\b)`;
/** What `log_timestamps` and `show_processid` put before a line. */
const PREFIX = /^(?:\d{4}\/\d\d\/\d\d [\d:]{8}: (?:INFO|ERROR) )?(?:PID: \d+ )?/;

export class Printed {
  private readonly found: Metrics;
  private readonly patterns: [name: string, pattern: RegExp][];
  private tail: Buffer = Buffer.alloc(0);
  /** How much of the tail's end has not been searched for metrics, because its line has not ended. */
  private unsearched = 0;

  constructor(names: string[]) {
    this.found = Object.fromEntries(names.map((name) => [name, null]));
    this.patterns = names.map((name) => [
      name,
      new RegExp(
        String.raw`(?<![\w./-])${name.replace(/[^\w]/g, '\\$&')}["']?[ \t]*[=:][ \t]*["']?(${NUMBER})`,
        'g',
      ),
    ]);
  }

  hear(output: Buffer): void {
    // The caller uses its buffer again, so this must be a copy.
    const all = Buffer.concat([this.tail, output]);
    const start = Math.max(0, all.length - output.length - this.unsearched);
    const end = Math.max(start, all.lastIndexOf(10) + 1, all.lastIndexOf(13) + 1);
    this.search(all.subarray(start, end));
    this.unsearched = this.patterns.length > 0 ? Math.min(all.length - end, LONGEST_LINE) : 0;
    this.tail = all.subarray(-Math.max(KEPT_BYTES, this.unsearched));
  }

  /** Undefined if none was asked for. */
  metrics(): Metrics | undefined {
    this.search(this.tail.subarray(this.tail.length - this.unsearched));
    return this.patterns.length > 0 ? this.found : undefined;
  }

  lastLines(): string[] {
    return linesOf(this.tail);
  }

  private search(bytes: Buffer): void {
    if (!this.patterns.some(([name]) => bytes.includes(name.split('.').at(-1) ?? name))) return;
    for (const line of linesOf(bytes)) {
      const object = line.startsWith('{') ? tolerantly(() => JSON.parse(line) as unknown) : undefined;
      for (const [name, pattern] of this.patterns) {
        const value = object ? fieldOf(object, name) : [...line.matchAll(pattern)].at(-1)?.[1];
        if (value === undefined) continue;
        const number = typeof value === 'string' && value !== '' ? Number(value) : value;
        this.found[name] = typeof number === 'number' && Number.isFinite(number) ? number : null;
      }
    }
  }
}

function linesOf(bytes: Buffer): string[] {
  return bytes
    .toString()
    .split(/[\r\n]+/)
    .map((line) => withoutColours(line).replace(PREFIX, '').trimEnd())
    .filter(Boolean);
}

/** `val.loss` is a field of that name, or else `loss` within `val`. */
function fieldOf(object: unknown, name: string): unknown {
  const within = (outer: unknown, key: string) =>
    outer instanceof Object && Object.hasOwn(outer, key)
      ? (outer as Record<string, unknown>)[key]
      : undefined;
  const own = within(object, name);
  return own === undefined ? name.split('.').reduce(within, object) : own;
}
