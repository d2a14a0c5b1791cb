// Reads what a command prints, as it comes, for its metrics and for the line that tells why it failed.

import { tolerantly } from './errors.js';
import { meansNoNumber, readField, type Reading, readValue } from './printed-numbers.js';
import { withoutColours } from './words.js';

/** Null if it was never printed, or was no number. */
export type Metrics = Record<string, number | null>;

export interface PrintedMetrics {
  metrics?: Metrics;
  /** By metric: the last value, where that was no number. */
  notNumbers?: Record<string, string>;
}

const [KEPT_BYTES, LONGEST_LINE] = [1 << 14, 1 << 18];
/** What `log_timestamps` and `show_processid` put before a line. */
const PREFIX = /^(?:\d{4}\/\d\d\/\d\d [\d:]{8}: (?:INFO|ERROR) )?(?:PID: \d+ )?/;
/** A word just before a name makes it another metric, as in `val loss`. A log's level and the value in `opt=adam` do not. */
const QUALIFIER = /(?:^|[^\w=./-])(?!(?:INFO|DEBUG|WARN(?:ING)?|ERROR) )[A-Za-z][A-Za-z\d-]*\.? +['"]?$/;
/** Python shows a line of source code after each of these, which may well be `loss = model(x)`. */
const BEFORE_SOURCE = /^\s*File ".*", line \d+|:\d+: \w*Warning: /;
/** Python's JSON has these words, which no other parser takes. */
const BARE_NON_NUMBER = /(?<=[:,[]\s*)(NaN|-?Infinity)(?=\s*[,}\]])/g;

/** One metric, and its last values so far. */
class Metric {
  bare?: Reading;
  /** The last that came after a word, as in `final loss: 0.3`. It counts only if there is no bare one. */
  qualified?: Reading;
  /** A piece of the name that every line about it has. */
  readonly telltale: string;
  private readonly assignment: RegExp;
  private readonly tableRow: RegExp;

  constructor(readonly name: string) {
    const pattern = name.replace(/[^\w]/g, '\\$&').replace(/(?<=[^_])_(?=[^_])/g, '[_ ]');
    this.telltale = name.split(/[._]/).findLast(Boolean) ?? name;
    this.assignment = new RegExp(String.raw`(?<![\w./-])${pattern}["']?[ \t]*(?:=(?!=)|:(?!:))[ \t]*`, 'g');
    this.tableRow = new RegExp(
      String.raw`^[\s│|]*${pattern}[\s│|]{2,}([-+]?(?:[\d.]|[nN]a[nN]|inf|None|NA)[^\s│|]*)[\s│|]*$`,
    );
  }

  search(line: string, mayGoOn: boolean): void {
    const cell = mayGoOn ? undefined : this.tableRow.exec(line)?.[1];
    if (cell) this.bare = readValue(cell);
    const found: Partial<Record<'bare' | 'qualified', Reading>> = {};
    for (const { 0: match, index } of line.matchAll(this.assignment)) {
      const [kind, start] = [isQualified(line, index) ? 'qualified' : 'bare', index + match.length] as const;
      found[kind] = readValue(line.slice(start, start + 200), mayGoOn) ?? found[kind];
    }
    // After `epoch 9 done loss=nan`, no earlier loss may stand.
    const hasDiverged = typeof found.qualified === 'string' && meansNoNumber(found.qualified);
    this.bare = found.bare ?? (hasDiverged ? undefined : this.bare);
    this.qualified = found.qualified ?? this.qualified;
  }
}

/** By a word before it, or by lying within another field, as in `{'val': {'loss': 7}}`. */
function isQualified(line: string, index: number): boolean {
  const before = line.slice(Math.max(0, index - 200), index);
  return QUALIFIER.test(before) || /['"]: *\{[^{}]*$/.test(before);
}

export class Printed {
  private readonly wanted: Metric[];
  private tail: Buffer = Buffer.alloc(0);
  /** How much of the tail's end has not been searched for metrics, because its line has not ended. */
  private unsearched = 0;

  constructor(names: string[]) {
    this.wanted = names.map((name) => new Metric(name));
  }

  hear(output: Buffer): void {
    // The caller uses its buffer again, so this must be a copy.
    const all = Buffer.concat([this.tail, output]);
    const start = Math.max(0, all.length - output.length - this.unsearched);
    const end = Math.max(start, all.lastIndexOf(10) + 1, all.lastIndexOf(13) + 1);
    this.search(all, start, end);
    this.unsearched = this.wanted.length > 0 ? Math.min(all.length - end, LONGEST_LINE) : 0;
    this.tail = all.subarray(-Math.max(KEPT_BYTES, this.unsearched));
  }

  /** Empty if none was asked for. If the output `isCutShort`, its last number may be only the start of one. */
  metrics(isCutShort = false): PrintedMetrics {
    if (this.wanted.length === 0) return {};
    this.search(this.tail, this.tail.length - this.unsearched, this.tail.length, isCutShort);
    return toPrintedMetrics(
      this.wanted.map(({ name, bare, qualified }) => [name, bare ?? qualified ?? null]),
    );
  }

  lastLines(): string[] {
    return linesOf(this.tail).map((line) => line.trimEnd());
  }

  private search(all: Buffer, start: number, end: number, mayGoOn = false): void {
    const bytes = all.subarray(start, end);
    if (!this.wanted.some(({ telltale }) => bytes.includes(telltale))) return;
    let before = linesOf(all.subarray(Math.max(0, start - 1000), start)).at(-1) ?? '';
    for (const line of linesOf(bytes)) {
      const isSource = /^\s/.test(line) && BEFORE_SOURCE.test(before);
      before = line;
      if (isSource) continue;
      const object = line.startsWith('{') ? parseJson(line) : undefined;
      for (const metric of this.wanted) {
        const field = object ? fieldOf(object, metric.name) : undefined;
        if (field !== undefined) metric.bare = readField(field);
        else if (!object) metric.search(line, mayGoOn);
      }
    }
  }
}

export function toPrintedMetrics(readings: [name: string, reading: Reading | null][]): PrintedMetrics {
  const texts = readings.flatMap(([name, value]) =>
    typeof value === 'string' ? [[name, value] as const] : [],
  );
  return {
    metrics: Object.fromEntries(
      readings.map(([name, value]) => [name, typeof value === 'number' ? value : null]),
    ),
    notNumbers: texts.length > 0 ? Object.fromEntries(texts) : undefined,
  };
}

/** Keras goes back over its line with backspaces. */
function linesOf(bytes: Buffer): string[] {
  return bytes
    .toString()
    .split(/[\r\n\b]+/)
    .map((line) => withoutColours(line).replace(PREFIX, ''))
    .filter((line) => line.trim() !== '');
}

function parseJson(line: string): unknown {
  return tolerantly(() => JSON.parse(line.replace(BARE_NON_NUMBER, '"$1"')) as unknown);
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
