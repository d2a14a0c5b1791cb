// The files that a word stands for besides itself: those in the folder that it names, and those whose names it starts.
import { basename, dirname } from 'node:path';
import { entryOf, startingWith } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { type FileLooks, listFolder, unlessPrivate } from '../record/shared-files.js';
import { MOST_IN_FOLDER } from '../results/trace.js';

/** Paths that are never inputs: some change by themselves, and `/` and `/tmp` hold everybody's files. */
const NO_INPUT = /\/(\.git|\.slurmrunner-aside|__pycache__|\.nfs\w+)$|^(\/var)?\/(tmp)?$/;
/** A large folder is listed again after one use for each so many of its names, which bounds the cost of a use. */
const NAMES_FOR_EACH_USE = 10;

/** Our own files are nobody's input. */
export function ownFolders(outdir: string, { logdir }: { logdir?: string }): string[] {
  return [outdir, logdir ?? []].flat();
}

export class Listings {
  private readonly listings = new Map<string, { names: string[]; uses: number }>();
  private readonly tooLarge = new Set<string>();

  constructor(private readonly skipped: string[]) {}

  /** Forgets what is cheap to list again. Large folders are forgotten only `withLarge`, once they have had their uses. */
  refresh(withLarge: boolean): void {
    for (const [folder, { names, uses }] of this.listings) {
      const isWornOut = withLarge && uses > names.length / NAMES_FOR_EACH_USE;
      if (names.length <= MOST_IN_FOLDER || isWornOut) this.listings.delete(folder);
    }
  }

  /** At any depth, by their names from the folder. Undefined if there are more than `most`. */
  filesIn(folder: string, looks: FileLooks, most = MOST_IN_FOLDER): string[] | undefined {
    const [files, folders] = [[] as string[], NO_INPUT.test(folder) ? [] : ['']];
    const isTooLarge = (unseen = 0) => files.length > most || folders.length + unseen > 2 * MOST_IN_FOLDER;
    if (this.tooLarge.has(folder)) return undefined;
    for (const below of this.skipped.includes(folder) ? [] : folders) {
      const names = this.namesIn(`${folder}/${below}`.slice(0, -1));
      for (const name of isTooLarge(names.length) ? [] : names) {
        const path = `${folder}/${below}${name}`;
        const stats = NO_INPUT.test(path) || this.skipped.includes(path) ? undefined : looks.stat(path);
        if (stats?.isDirectory()) folders.push(`${below}${name}/`);
        else if (stats) files.push(below + name);
      }
      if (!isTooLarge(names.length)) continue;
      if (most === MOST_IN_FOLDER) this.tooLarge.add(folder);
      return undefined;
    }
    return files;
  }

  /** For `geno`, the `.bed` of `geno.bed` and the `_1.fq` of `geno_1.fq`. Undefined if there are too many. */
  endingsOf(path: string): string[] | undefined {
    const [start, names] = [basename(path), tolerantly(() => this.namesIn(dirname(path))) ?? []];
    const longer = ['-', '.', '_'].flatMap((mark) => startingWith(names, start + mark));
    return longer.length > MOST_IN_FOLDER ? undefined : longer.map((name) => name.slice(start.length));
  }

  /** Whether what a command adds to the folder goes unrecorded, since its listing is not read again each time. */
  isLarge(folder: string): boolean {
    return (tolerantly(() => this.namesIn(folder)) ?? []).length > MOST_IN_FOLDER;
  }

  private namesIn(folder: string): string[] {
    const list = () => ({ names: (unlessPrivate(() => listFolder(folder)) ?? []).sort(), uses: 0 });
    const listing = entryOf(this.listings, folder, list);
    listing.uses++;
    return listing.names;
  }
}
