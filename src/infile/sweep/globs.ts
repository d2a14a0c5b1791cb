// Commands move and make files, so a glob that `resume --infile` reads again need not match what it did.
import { normalize, resolve } from 'node:path';
import { entryOf } from '../../common/collections.js';
import { InputError, type Place } from '../../common/errors.js';
import { someOf } from '../../common/words.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { Folders } from '../../shell/folders.js';
import { NameIndex } from '../../shell/name-index.js';
import { matcherOf, unescaped } from '../../shell/patterns.js';
import { HOW_TO_WAIT } from './late.js';

/** What a run's globs gave before, and the values for which a command has succeeded. */
export interface EarlierGlobs {
  matches: Record<string, string[]>;
  begun: Set<string>;
  /** For `update`, to which other files are news and no surprise: whether the run made or removed this one. */
  isOfTheRun?: (path: string) => boolean;
}

interface Where {
  base: string;
  cwd: string;
  place: Place;
}

export class Globs {
  /** All that was matched, by `cwd` as the infile gives it. Not by pattern, which an edit may change. */
  readonly matches: Record<string, string[]> = {};
  private readonly folders = new Folders();
  private readonly earlierPaths = new Map<string, NameIndex>();

  constructor(private readonly earlier?: EarlierGlobs) {}

  match(pattern: string, { base, cwd, place }: Where, diagnostics: Diagnostics): string[] {
    const [key, shown] = [`./${normalize(base)}`, unescaped(pattern)];
    const found = this.folders.glob(pattern, cwd);
    const earlier =
      this.earlier && entryOf(this.earlierPaths, key, () => new NameIndex(this.earlier?.matches[key] ?? []));
    const before = earlier?.candidatesFor(pattern).filter(matcherOf(pattern)) ?? [];
    const [was, is] = [new Set(before), new Set(found)];
    const gone = [...was].filter((path) => !is.has(path));
    const { begun, isOfTheRun } = this.earlier ?? {};
    const isOwn = (path: string) => isOfTheRun?.(resolve(cwd, path));
    const dropped = gone.filter((path) => !begun?.has(path));
    const kept = gone.filter((path) => isOwn(path) ?? begun?.has(path));
    const added = was.size > 0 ? found.filter((path) => !was.has(path)) : [];
    const leftOut = new Set(added.filter(isOwn));
    if (leftOut.size > 0) {
      (diagnostics.hints ??= []).push({
        place,
        message: `${shown} leaves out ${someOf([...leftOut])}, which this run made`,
      });
    }
    if (dropped.length > 0 && !isOfTheRun) {
      diagnostics.warnings.push({
        place,
        message: `${shown} no longer matches ${someOf(dropped)}, whose commands leave the run without having succeeded`,
        mend: 'To keep them, put the files back, or resume without --infile.',
      });
    }
    if (added.length > 0 && !isOfTheRun) {
      diagnostics.warnings.push({
        place,
        message: `${shown} now matches ${someOf(added)} too`,
        mend: "If the run's own commands made these, narrow the pattern, or resume without --infile.",
      });
    }
    if (kept.length > 0) {
      (diagnostics.hints ??= []).push({
        place,
        message: `the run keeps ${someOf(kept)}, though gone, because work on that has begun`,
        mend: 'To leave one out, narrow the pattern.',
      });
    }
    const paths = [...found.filter((path) => !leftOut.has(path)), ...kept].sort();
    const all = (this.matches[key] ??= []);
    for (const path of paths) all.push(path);
    if (paths.length > 0) return paths;
    throw new InputError({
      message: `no file matches ${shown}`,
      mend: `A glob is matched when the infile is read. ${HOW_TO_WAIT}`,
    });
  }
}
