// Which of many paths a glob matches. A glob for each row of a sheet must not look at every path.
import { entryOf, startingWith } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { NameIndex } from '../shell/name-index.js';
import { literalRunsOf, matcherOf } from '../shell/patterns.js';

const FEW_ENOUGH_TO_TRY = 200;

export class PathMatches {
  private readonly sorted: string[];
  private readonly index: NameIndex;
  private readonly byStart = new Map<string, string[]>();
  private readonly byPattern = new Map<string, string[]>();

  constructor(paths: Iterable<string>) {
    this.sorted = [...paths].sort();
    this.index = new NameIndex(this.sorted);
  }

  of(pattern: string): string[] {
    return entryOf(this.byPattern, pattern, () => {
      const runs = literalRunsOf(pattern);
      const [start = ''] = runs;
      const alike = entryOf(this.byStart, start, () => startingWith(this.sorted, start));
      const candidates = (
        alike.length > FEW_ENOUGH_TO_TRY ? this.index.candidatesFor(pattern) : alike
      ).filter((path) => runs.every((run) => path.includes(run)));
      return candidates.length > 0 ? (tolerantly(() => candidates.filter(matcherOf(pattern))) ?? []) : [];
    });
  }
}
