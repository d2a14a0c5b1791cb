// What an outdir still knows of the runs that `clean` has removed: their results, and who ran them.
import { join } from 'node:path';
import { digest } from '../../common/words.js';
import type { OutdirResult } from '../../results/memory.js';
import { replaceFile } from '../files.js';
import { removedRunsIn } from '../outdir-paths.js';
import { listFolder, readJson } from '../shared-files.js';
import type { Provenance } from './provenance.js';
import type { Manifest } from './run.js';
import type { StoredResults } from './stored-results.js';

/** Of the runs that were made in one directory. */
export interface RemovedRuns extends StoredResults<OutdirResult> {
  /** Stands in the place of a run's name. */
  name: string;
  /** The manifest of one of the runs, from which a copy of the project finds its own directory. */
  manifest: Pick<Manifest, 'cwd' | 'infile' | 'settings'>;
  /** By name. */
  runs: Record<string, Provenance[]>;
}

export function nameOfRemovedRuns(cwd: string): string {
  return `removed-${digest(cwd).slice(0, 12)}`;
}

export function readRemovedRuns(outdir: string): RemovedRuns[] {
  const folder = removedRunsIn(outdir);
  const names = listFolder(folder).filter((name) => name.endsWith('.json'));
  return names.map((name) => readJson(join(folder, name)) as RemovedRuns);
}

export function writeRemovedRuns(outdir: string, removed: RemovedRuns): void {
  replaceFile(join(removedRunsIn(outdir), `${removed.name}.json`), JSON.stringify(removed));
}
