// One command's `each` lines, and every combination of their values.
import { resolve } from 'node:path';
import { entryOf } from '../../common/collections.js';
import { InputError, type Place } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import { valueIn, type Values } from '../../common/values.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Given } from '../../settings/table.js';
import { added, multiplied, ONE, requireWithinLimits, type Size, TooLarge } from '../limits.js';
import type { Globs } from './globs.js';
import { lengthOf, type Source, type SourceReader } from './sources.js';
import type { Sheet } from './table.js';
import { type LookUp, variablesIn } from './template.js';

export interface Each {
  text: string;
  place: Place;
}

/** What all the sweeps of an infile share. */
export interface Shared {
  cwd: string;
  diagnostics: Diagnostics;
  globs: Globs;
  reader: SourceReader;
  /** By the text of the `each`, and all that it depends on. */
  sources: Map<string, Source>;
  /** Of all the infile's commands, as far as that is known. */
  size: Size;
  /** Lets an interruption through. */
  breathe: () => Promise<void> | undefined;
}

export class Sweep {
  readonly used = new Set<Source>();
  /** Those that depend on no earlier value. */
  private readonly fixed = new Map<Each, Source>();
  /** Its own share of the infile's size. */
  private size = ONE;

  /** `base` is the command's directory, as the infile gives it. */
  constructor(
    private readonly lines: Each[],
    private readonly base: string,
    private readonly given: Given,
    private readonly shared: Shared,
  ) {}

  /** Reads what it can without making any command, so that an infile that is too large is refused at once. */
  async measure(): Promise<void> {
    const names = new Set<string>();
    for (const [index, each] of this.lines.entries()) {
      const knowsAllNames = this.fixed.size === index;
      if (variablesIn(each.text).some((name) => !knowsAllNames || names.has(name))) continue;
      const source = await this.sourceOf(each, {}, this.size);
      this.fixed.set(each, source);
      for (const name of source.names) names.add(name);
      this.growTo(multiplied(this.size, source.size), each);
    }
  }

  /** Every combination, with the first line varying slowest. */
  async combine(): Promise<Values[]> {
    let all: Values[] = [{}];
    for (const each of this.lines) {
      const next: Values[] = [];
      let characters = 0;
      // Without a glob or a list, words are as many for one earlier value as for another.
      const alike = /^\S+\s+in\s[^*?[]*$/.test(each.text) ? { ...ONE, count: all.length } : ONE;
      for (const values of all) {
        const { names, rows, size } = this.fixed.get(each) ?? (await this.sourceOf(each, values, alike));
        requireNew(names, values, each);
        characters += size.characters + size.count * lengthOf(Object.values(values));
        this.growTo({ count: next.length + rows.length, characters }, each);
        const shape = { ...values, ...Object.fromEntries(names.map((name) => [name, ''])) };
        for (const row of rows) {
          const combined: Values = { ...shape };
          for (let column = 0; column < names.length; column++) {
            combined[names[column] ?? ''] = row[column] ?? '';
          }
          next.push(combined);
        }
        await this.shared.breathe();
      }
      all = next;
    }
    return all;
  }

  /** For each sheet, the rows that no `where` kept. */
  leftOut(): Values[][] {
    const keptBySheet = new Map<Sheet, Set<string[]>>();
    for (const { sheet, kept = [] } of this.used) {
      const all = sheet && entryOf(keptBySheet, sheet, () => new Set<string[]>());
      for (const row of kept) all?.add(row);
    }
    return [...keptBySheet]
      .map(([{ names, rows }, kept]) =>
        rows
          .filter((row) => !kept.has(row))
          .map((row) => Object.fromEntries(names.map((name, column) => [name, row[column] ?? '']))),
      )
      .filter((rows) => rows.length > 0);
  }

  private growTo({ count, characters }: Size, { place }: Each): void {
    const size = {
      count: Math.max(count, this.size.count),
      characters: Math.max(characters, this.size.characters),
    };
    this.shared.size = this.withOthers(size);
    this.size = size;
    requireWithinLimits(this.shared.size, place);
  }

  private withOthers({ count, characters }: Size): Size {
    return added(this.shared.size, {
      count: count - this.size.count,
      characters: characters - this.size.characters,
    });
  }

  /** Its rows will be combined with at least `others`. */
  private async sourceOf({ text, place }: Each, values: Values, others: Size): Promise<Source> {
    const { base, given } = this;
    const { diagnostics, globs, reader, sources } = this.shared;
    const key = JSON.stringify([
      text,
      base,
      variablesIn(text).map((name) => values[name] ?? given.env?.[name]),
    ]);
    const cwd = resolve(this.shared.cwd, base);
    const read = () =>
      reader.read(text, {
        base,
        cwd,
        lookUp: lookUpIn(values, given),
        match: (pattern) => globs.match(pattern, { base, cwd, place }, diagnostics),
        isData: (name) => Object.hasOwn(values, name),
        requireRoom: (size) => requireWithinLimits(this.withOthers(multiplied(others, size))),
        warn: (warning) => diagnostics.warnings.push({ place, ...warning }),
      });
    const source = sources.get(key) ?? (await read().catch((error: unknown) => throwAt(place, error)));
    sources.set(key, source);
    this.used.add(source);
    return source;
  }
}

/** Gives a place to the problems that have none. */
export function throwAt(place: Place, error: unknown): never {
  if (!(error instanceof InputError)) throw error;
  const problems = error.problems.map((problem) => ({ ...problem, place: problem.place ?? place }));
  throw error instanceof TooLarge ? new TooLarge(problems) : new InputError(problems);
}

function requireNew(names: string[], earlier: Values, { place }: Each): void {
  const twice = names.find((name) => Object.hasOwn(earlier, name));
  if (twice) {
    throw new InputError({
      place,
      message: `an earlier each sets ${twice} too`,
      mend: 'Rename one of them.',
    });
  }
}

export function lookUpIn(values: Values, { env }: Given): LookUp {
  return (name, mayBeUnset) => {
    const value = valueIn(values, name) ?? valueIn(env, name) ?? valueIn(process.env as Values, name);
    if (value !== undefined || mayBeUnset) return value ?? '';
    throw new InputError({
      message: `$${name} is not set`,
      mend:
        didYouMean(name, Object.keys(values)) ??
        'Set it by an earlier each or by #HPC env, or export it before you submit.',
    });
  };
}
