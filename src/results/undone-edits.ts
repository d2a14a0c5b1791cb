// When an edit is undone, the old command comes back with its result. The edited one may have run meanwhile, and may
// have written files that neither of them names.
import { entryOf } from '../common/collections.js';
import type { FileHistory } from './file-history.js';
import { type Key, placeOf } from './key.js';
import type { Matching } from './matching.js';
import { type Result, timeOf } from './memory.js';

export class UndoneEdits {
  /** When a command that is no longer in the infile last ran, by its place or by its jobname. */
  private latest?: Map<string, number>;

  constructor(
    private readonly matching: Matching,
    private readonly history: FileHistory,
  ) {}

  editedVersionRanSince(result: Result): boolean {
    if (result.origin === 'plan' || result.origin === 'other_infile') return false;
    const latest = (this.latest ??= this.findLatest());
    // What ran while this command was still in the plan was its neighbour, and no edit of it.
    const since = result.leftAt ?? timeOf(result);
    return [placeOf, jobOf].some((nameOf) => (latest.get(nameOf(result.key)) ?? 0) > since);
  }

  private findLatest(): Map<string, number> {
    const { matching, history } = this;
    const latest = new Map<string, number>();
    for (const result of [matching.memory.inPlan, ...matching.memory.elsewhere].flat()) {
      if (result.origin === 'other_infile' || matching.commandOf(result)) continue;
      // With no known output, it may have done the work of any command of its jobname.
      const madeFiles = history
        .filesOf(result)
        .files?.some(({ use }) => use !== 'read' && use !== 'appended');
      const name = (madeFiles ? placeOf : jobOf)(result.key);
      latest.set(
        name,
        Math.max(
          timeOf(result),
          entryOf(latest, name, () => 0),
        ),
      );
    }
    return latest;
  }
}

function jobOf({ jobname, directory }: Key): string {
  return JSON.stringify([jobname, directory]);
}
