// A scheduler soon forgets why it ended a job, and its accounting may be down. Whoever hears the reason notes it.
import { tolerantly } from '../../common/errors.js';
import type { Ending } from '../../plan/types.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { listFolder, readJson } from '../shared-files.js';
import { safeName } from '../../common/words.js';
import type { Job } from './ledger-entries.js';

interface Report {
  phase: string;
  ending?: Ending;
  endedAt?: number;
}

type KnownEnding = Report & { phase: 'ended' };

export class KnownEndings {
  private readonly files: Set<string>;

  constructor(private readonly paths: RunPaths) {
    this.files = new Set(listFolder(paths.endings));
  }

  /** Adds what the scheduler says now, and gives all that is known of the job's tasks, by their index. */
  update({ number, receipt }: Job, reports = new Map<number, Report>()): Map<number, KnownEnding> {
    const name = `${number}.${safeName(receipt?.id ?? '')}.json`;
    const path = `${this.paths.endings}/${name}`;
    const noted = this.files.has(name) ? (readJson(path) as [number, KnownEnding][]) : [];
    const known = new Map(noted);
    for (const [index, { phase, ending, endedAt }] of reports) {
      // A job that has ended can be requeued, and then end in another way.
      if (phase !== 'ended' || !ending) known.delete(index);
      else if (known.get(index)?.ending !== ending) known.set(index, { phase, ending, endedAt });
    }
    const text = JSON.stringify([...known]);
    // One who may only read the run learns the same, and leaves no note.
    if (text !== JSON.stringify(noted)) tolerantly(() => replaceFile(path, text));
    return known;
  }
}
