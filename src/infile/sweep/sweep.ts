// One command's `each` lines, and every combination of their values.
import { resolve } from 'node:path';
import { entryOf } from '../../common/collections.js';
import { InputError, type Place, type Problem } from '../../common/errors.js';
import { valueIn, type Values } from '../../common/values.js';
import type { Definitions, Each } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Given } from '../../settings/table.js';
import { variablesIn } from '../../shell/tree.js';
import { added, multiplied, ONE, requireWithinLimits, type Size, TooLarge } from '../limits.js';
import { lookUpWith, textAndAssignments } from '../variables/definitions.js';
import type { Finder } from './declared-outputs.js';
import type { Globs } from './globs.js';
import { LateFiles, NotYet, type Products } from './late.js';
import { lengthOf, type Source, type SourceReader } from './sources.js';
import type { Sheet } from './table.js';
import { lookUpIn } from './template.js';

/** What all the sweeps of an infile share. */
export interface Shared {
  cwd: string;
  diagnostics: Diagnostics;
  globs: Globs;
  reader: SourceReader;
  /** By the text of the `each`, and all that it depends on. */
  sources: Map<string, Source | NotYet>;
  /** Of all the infile's commands, as far as that is known. */
  size: Size;
  /** Lets an interruption through. */
  breathe: () => Promise<void> | undefined;
  /** In a run that has begun. */
  products?: Products;
}

export interface SweepSetting {
  line: number;
  /** The command's directory, as the infile gives it. */
  base: string;
  given: Given;
  definitions?: Definitions;
  /** If commands before it declare outputs. */
  find?: Finder;
  /** For the lines that were left to a late list: the values so far, and the submitter's environment. */
  from?: { values: Values; environment: Record<string, string> };
}

/** The values of one command, or with `unread` those that a placeholder has so far. */
export interface Combined {
  values: Values;
  unread?: { lines: Each[]; wait: NotYet };
}

export class Sweep {
  readonly used = new Set<Source>();
  /** Those that depend on no earlier value. */
  private readonly fixed = new Map<Each, Source>();
  /** Its own share of the infile's size. */
  private size = ONE;

  constructor(
    private readonly lines: Each[],
    private readonly setting: SweepSetting,
    private readonly shared: Shared,
  ) {}

  /** Reads what it can without making any command, so that an infile that is too large is refused at once. */
  async measure(): Promise<void> {
    const names = new Set<string>();
    // Which of its lines are late is known only when the commands before it have their values.
    if (this.setting.find) return;
    for (const [index, each] of this.lines.entries()) {
      const knowsAllNames = this.fixed.size === index;
      if (this.namesReadBy(each).some((name) => !knowsAllNames || names.has(name))) continue;
      const source = await this.sourceOf(each, {}, this.size);
      if (source instanceof NotYet) return;
      this.fixed.set(each, source);
      for (const name of source.names) names.add(name);
      this.growTo(multiplied(this.size, source.size), each);
    }
  }

  /** Every combination, with the first line varying slowest. */
  async combine(): Promise<Combined[]> {
    let all: Combined[] = [{ values: this.setting.from?.values ?? {} }];
    for (const each of this.lines) {
      const next: Combined[] = [];
      let characters = 0;
      // Without a glob or a list, words are as many for one earlier value as for another.
      const alike = /^\S+\s+in\s[^*?[]*$/.test(each.text) ? { ...ONE, count: all.length } : ONE;
      for (const { values, unread } of all) {
        const source =
          unread && this.mayUseLateValues(each, values)
            ? unread.wait
            : (this.fixed.get(each) ?? (await this.sourceOf(each, values, alike)));
        if (source instanceof NotYet) {
          next.push({
            values,
            unread: { lines: [...(unread?.lines ?? []), each], wait: unread?.wait ?? source },
          });
          continue;
        }
        const { names, rows, size } = source;
        requireNew(names, values, each);
        characters += size.characters + size.count * lengthOf(Object.values(values));
        this.growTo({ count: next.length + rows.length, characters }, each);
        const shape = { ...values, ...Object.fromEntries(names.map((name) => [name, ''])) };
        for (const row of rows) {
          const combined: Values = { ...shape };
          for (let column = 0; column < names.length; column++) {
            combined[names[column] ?? ''] = row[column] ?? '';
          }
          next.push({ values: combined, unread });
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

  /** Also through the infile's variables. */
  private namesReadBy({ text }: Each): string[] {
    return variablesIn(textAndAssignments(text, this.setting.definitions));
  }

  private mayUseLateValues({ text }: Each, values: Values): boolean {
    return variablesIn(text).some(
      (name) => !Object.hasOwn(values, name) && !valueIn(this.setting.given.env, name),
    );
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
  private async sourceOf(each: Each, values: Values, others: Size): Promise<Source | NotYet> {
    const { text, place } = each;
    const { line, base, given, find, definitions, from } = this.setting;
    const { diagnostics, globs, reader, sources, products } = this.shared;
    const variables = this.namesReadBy(each).map(
      (name) => values[name] ?? definitions?.[name] ?? given.env?.[name],
    );
    const key = JSON.stringify([text, base, variables, find && line]);
    const cwd = resolve(this.shared.cwd, base);
    const warn = (warning: Problem) => diagnostics.warnings.push({ place, ...warning });
    const read = async (): Promise<Source> => {
      const late = new LateFiles(cwd, find, products, from !== undefined && each === this.lines[0]);
      const source = await reader.read(text, {
        base,
        cwd,
        late,
        lookUp: lookUpWith(lookUpIn(values, given, from?.environment), definitions, values),
        match: (pattern) =>
          late.match(pattern, warn) ?? globs.match(pattern, { base, cwd, place }, diagnostics),
        isData: (name) => Object.hasOwn(values, name),
        requireRoom: (size) => requireWithinLimits(this.withOthers(multiplied(others, size))),
        warn,
      });
      return { ...source, producers: late.producers };
    };
    const source =
      sources.get(key) ??
      (await read().catch((error: unknown) => (error instanceof NotYet ? error : throwAt(place, error))));
    sources.set(key, source);
    if (!(source instanceof NotYet)) this.used.add(source);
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
