// When an edit is undone, the old command comes back with its result. The edited one may have run meanwhile, and may
// have written files that neither of them names.
import { entryOf } from '../common/collections.js';
import type { FileHistory } from './file-history.js';
import { differInVariables, type Key, placeOf } from './key.js';
import type { Matching } from './matching.js';
import { type Result, timeOf } from './memory.js';

/** The latest result of one version of a command that is no longer in the infile. */
interface Version {
  key: Key;
  time: number;
  madeFiles: boolean;
}

export class UndoneEdits {
  /** By their place, or else their jobname, and then by their text. */
  private versions?: Map<string, Map<string, Version>>;

  constructor(
    private readonly matching: Matching,
    private readonly history: FileHistory,
  ) {}

  editedVersionRanSince(result: Result): boolean {
    if (result.origin === 'plan' || result.origin === 'other_infile') return false;
    const versions = (this.versions ??= this.findVersions());
    // What ran while this command was still in the plan was its neighbour, and no edit of it.
    const since = result.leftAt ?? timeOf(result);
    // Another value of a variable is no edit, as another row is none. Its files show whether it overwrote these.
    const isLaterEdit = ({ key, time, madeFiles }: Version) =>
      time > since && !(madeFiles && differInVariables(key, result.key));
    return [placeOf, jobOf].some((nameOf) => {
      for (const version of versions.get(nameOf(result.key))?.values() ?? []) {
        if (isLaterEdit(version)) return true;
      }
      return false;
    });
  }

  private findVersions(): Map<string, Map<string, Version>> {
    const { matching, history } = this;
    const versions = new Map<string, Map<string, Version>>();
    for (const result of [matching.memory.inPlan, ...matching.memory.elsewhere].flat()) {
      if (!matching.hasLeft(result)) continue;
      const [{ key }, { files = [] }] = [result, history.filesOf(result)];
      // With no known output, it may have done the work of any command of its jobname.
      const madeFiles = files.some(({ use }) => use !== 'read' && use !== 'appended');
      const alike = entryOf(versions, (madeFiles ? placeOf : jobOf)(key), () => new Map<string, Version>());
      // The commands that have no variables need not be told apart, and there may be very many.
      const text = key.assignments ? key.text : '';
      if (timeOf(result) >= (alike.get(text)?.time ?? 0)) {
        alike.set(text, { key, time: timeOf(result), madeFiles });
      }
    }
    return versions;
  }
}

function jobOf({ jobname, directory }: Key): string {
  return JSON.stringify([jobname, directory]);
}
