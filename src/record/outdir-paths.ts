// The files that the runs of one outdir share. `paths.ts` has those within a run.
import { join } from 'node:path';
import { digest } from '../common/words.js';

/** A journal that serves only as a lock. */
export function firstUpdateIn(outdir: string, infile: string): string {
  return join(outdir, '.updates', digest(infile));
}

/** The results of the outdir's runs, in one file that can be made again from them. */
export function resultIndexIn(outdir: string): string {
  return join(outdir, '.updates', 'results.json');
}

/** Marks a declared output that an attempt began and did not finish. */
export function unfinishedOutputIn(outdir: string, output: string): string {
  const name = digest(output);
  return join(outdir, '.unfinished', name.slice(0, 2), name);
}

export function partialWorkIn(outdir: string, workName: string): string {
  return join(outdir, '.unfinished', `${workName}.json`);
}

export function asideIn(outdir: string): string {
  return join(outdir, '.aside');
}

/** The copies of our own programs and of the user's snapshots, to which the runs have hard links. */
export function sharedProgramsIn(outdir: string): string {
  return join(outdir, '.programs');
}

/** What `clean` has kept of the runs that it removed. Unlike the index, this cannot be made again. */
export function removedRunsIn(outdir: string): string {
  return join(outdir, '.removed');
}

/** Where a run lies while its files are being removed. */
export function trashIn(outdir: string): string {
  return join(removedRunsIn(outdir), 'trash');
}

/** A journal that serves only as a lock. */
export function cleaningIn(outdir: string): string {
  return join(removedRunsIn(outdir), 'lock');
}
