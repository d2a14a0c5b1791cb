// An `each` whose glob, list or table is the declared `out` of a prerequisite is read when that has succeeded.

import { isAbsolute, relative, resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { type CommandDraft, STOPPED_RESULT } from '../../plan/types.js';
import { Folders } from '../../shell/folders.js';
import { literal, matcherOf, unescaped } from '../../shell/patterns.js';
import type { Finder } from './declared-outputs.js';

/** What a run knows of the commands that make lists. */
export interface Products {
  /** When its success began. NaN while it has none that counts, and `STOPPED_RESULT` if it will have none. */
  resultOf(producer: CommandDraft): number;
  /** The whole paths of the outputs that its success made. */
  filesOf(producer: CommandDraft): string[];
  /** `name` is for messages. */
  readFile(path: string, name: string): Promise<string>;
}

/** Thrown by the reading of a list whose producers have yet to succeed. */
export class NotYet extends Error {
  constructor(
    readonly list: string,
    readonly producers: CommandDraft[],
  ) {
    super();
  }
}

/** Stands between the reading of one `each` and the file system. */
export class LateFiles {
  /** Those whose files have been read. */
  readonly producers: CommandDraft[] = [];

  /** `isLate`: this line was found to be late before, so it stays so though nothing declares its files any more. */
  constructor(
    private readonly cwd: string,
    private readonly find: Finder | undefined,
    private readonly products: Products | undefined,
    public isLate: boolean,
  ) {}

  /** Undefined for an ordinary glob. */
  match(pattern: string, warn: (warning: Problem) => void): string[] | undefined {
    const whole = resolve(literal(this.cwd), pattern);
    const { producers = [], mayMake } = this.find?.(whole) ?? {};
    const [producer] = producers;
    if (!this.isLate && !producer) return undefined;
    const other = this.isLate ? undefined : new Folders().glob(whole, '/').find((path) => !mayMake?.(path));
    if (other) {
      warn({
        message: `${unescaped(pattern)} matches ${relative(this.cwd, other)}, which no command makes, so it is read now, and misses what line ${producer?.line} will make`,
        mend: 'Write one command for the files that are there, and another whose glob is that of the out.',
      });
      return undefined;
    }
    const products = this.requireMade(unescaped(pattern), producers);
    const paths = unique(producers.flatMap((producer) => products.filesOf(producer))).filter(
      matcherOf(whole),
    );
    const made = new Set(paths);
    const stranger = new Folders().glob(whole, '/').find((path) => !made.has(path));
    if (stranger) {
      warn({
        message: `${unescaped(pattern)} also matches ${relative(this.cwd, stranger)}, which is not in the list, because line ${producer?.line} did not make it`,
        mend: 'Remove such files, or the next glob will take them in.',
      });
    }
    const dot = pattern.startsWith('./') ? './' : '';
    const shown = (path: string) => (isAbsolute(pattern) ? path : dot + relative(this.cwd, path));
    return paths.map(shown).sort();
  }

  isDeclared(file: string): boolean {
    return this.producersOf(file).length > 0;
  }

  /** Undefined for an ordinary file. */
  read(file: string): Promise<string> | undefined {
    const producers = this.producersOf(file);
    if (producers.length === 0) return undefined;
    return this.requireMade(file, producers).readFile(resolve(this.cwd, file), file);
  }

  private producersOf(file: string): CommandDraft[] {
    return this.find?.(literal(resolve(this.cwd, file))).producers ?? [];
  }

  private requireMade(list: string, producers: CommandDraft[]): Products {
    const { products } = this;
    const isToRun = (producer: CommandDraft) => Number.isNaN(products?.resultOf(producer));
    if (!products || producers.some(isToRun) || areAllStopped(producers, products)) {
      throw new NotYet(list, producers);
    }
    for (const producer of producers) this.producers.push(producer);
    this.isLate = true;
    return products;
  }
}

export const HOW_TO_WAIT =
  'If a command makes it, declare it there with #TASK out=, and put that command before this one with wait or deps. each then reads it when that command has succeeded.';

/** Their list is not read, and gives no command. */
export function areAllStopped(producers: CommandDraft[], products: Products): boolean {
  return producers.length > 0 && producers.every((each) => products.resultOf(each) === STOPPED_RESULT);
}
