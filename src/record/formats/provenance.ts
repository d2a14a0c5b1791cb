// Who gave a run work, and from what: one record for each submission, `resume` and `update` that did.
import { tolerantly } from '../../common/errors.js';
import { digest } from '../../common/words.js';
import { CLOCK_SKEW_MS } from '../../results/trace.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { exists, listFolder, readJson } from '../shared-files.js';

export interface Provenance {
  time: number;
  user: string;
  host: string;
  /** Missing when a program called the library. */
  commandLine?: string[];
  /** The run's copy of the infile as it was then, as a path from the run. */
  infileCopy?: string;
  /** `isDirty`: a file that git tracks had changes that were not committed. Missing if git took too long to say. */
  git?: { commit: string; isDirty?: boolean };
  /** All the infile's variables, and the names of those that the command line or a config file gave. */
  variables?: Record<string, string>;
  givenVariables?: string[];
  variablesInDirectives?: string[];
  isDryRun?: true;
}

/** An infile is stored once, however often it is run. */
export function writeProvenance(
  paths: RunPaths,
  provenance: Provenance,
  infile: { text?: string; digest?: string } = {},
): void {
  const { text } = infile;
  const copy = text === undefined ? undefined : paths.infileCopy(infile.digest ?? digest(text));
  if (copy && !exists(copy)) replaceFile(copy, text ?? '');
  const infileCopy = copy ? paths.relative(copy) : readProvenance(paths).at(-1)?.infileCopy;
  replaceFile(paths.provenanceAt(provenance.time), JSON.stringify({ ...provenance, infileCopy }));
}

/** The oldest first. A run of an earlier release has none. */
export function readProvenance({ provenance: folder }: RunPaths): Provenance[] {
  return listFolder(folder)
    .filter((name) => name.endsWith('.json'))
    .flatMap((name) => tolerantly(() => readJson(`${folder}/${name}`) as Provenance) ?? [])
    .sort((a, b) => a.time - b.time);
}

/** The record under which an attempt began at that time. A node's clock may be a little behind. */
export function provenanceAt(time: number, all: Provenance[]): Provenance | undefined {
  const real = all.filter(({ isDryRun }) => !isDryRun);
  return real.findLast((each) => each.time <= time) ?? real.find((each) => each.time <= time + CLOCK_SKEW_MS);
}
