// Commands move and make files, so a glob that `resume --infile` reads again need not match what it did.
import { join } from 'node:path';
import { InputError, type Problem } from '../../common/errors.js';
import { someOf } from '../../common/words.js';
import { glob, unescaped } from './patterns.js';

/** What a run's globs gave before, and the values for which a command has succeeded. */
export interface EarlierGlobs {
  matches: Record<string, string[]>;
  begun: Set<string>;
}

export class Globs {
  /** By the pattern, as seen from the directory of submission. */
  readonly matches: Record<string, string[]> = {};

  constructor(private readonly earlier?: EarlierGlobs) {}

  /** `base` is `cwd` as the infile gives it. */
  match(pattern: string, base: string, cwd: string, warn: (advice: Problem) => void): string[] {
    const [key, shown] = [`./${join(base, pattern)}`, unescaped(pattern)];
    const found = glob(pattern, cwd);
    const before = this.earlier?.matches[key] ?? found;
    const [was, is] = [new Set(before), new Set(found)];
    const gone = before.filter((path) => !is.has(path));
    const dropped = gone.filter((path) => !this.earlier?.begun.has(path));
    const kept = gone.filter((path) => this.earlier?.begun.has(path));
    const added = found.filter((path) => !was.has(path));
    if (dropped.length > 0) {
      warn({
        message: `${shown} no longer matches ${someOf(dropped)}, whose commands leave the run without having succeeded`,
        mend: 'To keep them, put the files back, or resume without --infile.',
      });
    }
    if (added.length > 0) {
      warn({
        message: `${shown} now matches ${someOf(added)} too`,
        mend: "If the run's own commands made these, narrow the pattern, or resume without --infile.",
      });
    }
    if (found.length + kept.length > 0) return (this.matches[key] = [...found, ...kept].sort());
    throw new InputError({
      message: `no file matches ${shown}`,
      mend: 'A glob is matched when the infile is read. For files that a command will make, repeat the each line of that command.',
    });
  }
}
