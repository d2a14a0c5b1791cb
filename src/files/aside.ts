// Where old outputs wait while their command runs again. A file only ever gets there by a rename, so at every moment it
// is whole in one place or the other. Its copy has a hidden folder and another ending, which no glob or `find` takes in.
import { mkdirSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { entryOf, unique } from '../common/collections.js';
import { codeOf, tolerantly } from '../common/errors.js';
import { foldersAbove, isWithin } from '../common/paths.js';
import type { OldFile } from '../record/formats/old-outputs.js';
import { asideIn } from '../record/outdir-paths.js';
import { exists, existsInCache, statInCache } from '../record/shared-files.js';
import type { FilesNow } from './files-now.js';

/** The folder for the files of another file system than the outdir's. */
const ASIDE_ELSEWHERE = '.slurmrunner-aside';
const ENDINGS = { success: 'old', failure: 'partial', kill: 'killed' };
/** These say that the next folder may do. */
const UNSUITABLE = ['EXDEV', 'EACCES', 'EROFS', 'EPERM'];

/** A folder for copies, and the folder whose layout it repeats. */
interface Store {
  root: string;
  mirrors: string;
}

export class Aside {
  private readonly stores = new Map<string, Store[]>();
  private readonly roots = new Map<string, boolean>();

  /** `cwd` is the run's working directory, from which all names start. */
  constructor(
    private readonly outdir: string,
    private readonly cwd: string,
  ) {}

  /** Where the file is expected to go. */
  placeFor(file: Pick<OldFile, 'name' | 'leftBy'>): string {
    return this.storesFor(file.name).map((store) => this.copyIn(store, file))[0] ?? '';
  }

  /** Where the file lies, if it has been set aside. */
  copyOf(file: Pick<OldFile, 'name' | 'leftBy'>): string | undefined {
    return this.storesFor(file.name)
      .map((store) => this.copyIn(store, file))
      .find(exists);
  }

  /** Never replaces an earlier copy. Another worker may have been quicker, which is as good. */
  move(file: OldFile): void {
    const path = resolve(this.cwd, file.name);
    let failure: unknown;
    for (const store of this.storesFor(file.name)) {
      try {
        const copy = this.copyIn(store, file);
        mkdirSync(dirname(copy), { recursive: true });
        this.roots.set(store.root, true);
        renameSync(path, existsInCache(copy) ? numbered(copy).next : copy);
        return;
      } catch (error) {
        if (codeOf(error) === 'ENOENT' && !exists(path)) return;
        // Another worker has tidied the empty folder away just now.
        if (codeOf(error) === 'ENOENT' && !exists(dirname(this.copyIn(store, file)))) {
          this.move(file);
          return;
        }
        if (!UNSUITABLE.includes(codeOf(error) ?? '')) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  /** All but those of a killed attempt. */
  copiesOf(names: string[]): string[] {
    return names.flatMap((name) =>
      this.storesFor(name)
        .filter(({ root }) => entryOf(this.roots, root, () => exists(root)))
        .flatMap((store) => [this.copyIn(store, { name }), this.copyIn(store, { name, leftBy: 'failure' })])
        .flatMap((copy) => (existsInCache(copy) ? [...numbered(copy).taken, copy] : [])),
    );
  }

  /** Removes the copies of files that have been made again. */
  drop(names: string[]): void {
    const copies = this.copiesOf(names);
    for (const path of copies) rmSync(path, { force: true });
    removeEmptyFoldersOfCopies(copies, this.outdir);
  }

  private copyIn({ root, mirrors }: Store, { name, leftBy }: Pick<OldFile, 'name' | 'leftBy'>): string {
    const path = resolve(this.cwd, name);
    const below = isWithin(path, mirrors) ? path.slice(mirrors.length) : `/_${path}`;
    return `${root}${below}.${ENDINGS[leftBy ?? 'success']}`;
  }

  /** The outdir if a rename can reach it. Otherwise the user's topmost folder there, which is least likely to be read. */
  private storesFor(name: string): Store[] {
    const folder = dirname(resolve(this.cwd, name));
    return entryOf(this.stores, folder, () => {
      const above = [...foldersAbove([`${folder}/.`])].flatMap((path) => {
        const stats = tolerantly(() => statInCache(path));
        return stats ? { path, dev: stats.dev, uid: stats.uid } : [];
      });
      const isReachable = (stats?: { dev: number }) => stats?.dev === above[0]?.dev;
      const isInProject = isWithin(folder, this.cwd);
      const reachable = above.filter(
        (each) => isReachable(each) && (!isInProject || isWithin(each.path, this.cwd)),
      );
      const own = reachable.filter(({ uid, path }) => uid === process.getuid?.() && path !== '/').reverse();
      const beside = unique([...own, ...reachable.slice(0, 1)]).map(({ path }) => ({
        root: `${path}/${ASIDE_ELSEWHERE}`,
        mirrors: path,
      }));
      // An outdir outside the project may serve several, whose names must not clash.
      const mirrors = isWithin(this.outdir, this.cwd) ? this.cwd : '';
      const inOutdir = { root: asideIn(this.outdir), mirrors };
      return isReachable(tolerantly(() => statInCache(this.outdir))) ? [inOutdir, ...beside] : beside;
    });
  }
}

/** Not the copy from a killed attempt, which may be all that is left of that attempt's input. */
export function isRemovableCopy(path: string): boolean {
  return new RegExp(`\\.(${ENDINGS.success}|${ENDINGS.failure})(\\.\\d+)?$`).test(path);
}

/** For further copies of one file: `a.old.2`, `a.old.3` and so on. */
function numbered(copy: string): { taken: string[]; next: string } {
  const taken: string[] = [];
  while (existsInCache(`${copy}.${taken.length + 2}`)) taken.push(`${copy}.${taken.length + 2}`);
  return { taken: taken.reverse(), next: `${copy}.${taken.length + 2}` };
}

/** Of the folders that held these copies, up to the top of their store. */
export function removeEmptyFoldersOfCopies(copies: string[], outdir: string): void {
  const isInStore = (folder: string) =>
    isWithin(folder, asideIn(outdir)) || `${folder}/`.includes(`/${ASIDE_ELSEWHERE}/`);
  removeEmptyFolders([...foldersAbove(copies)].filter(isInStore));
}

export function removeEmptyFolders(paths: string[]): void {
  for (const path of paths.toSorted((a, b) => b.length - a.length)) {
    try {
      rmdirSync(path);
    } catch {
      // A folder that holds anything else stays.
    }
  }
}

export function isStillAsRecorded({ name, state }: OldFile, now: FilesNow): boolean {
  const path = now.pathOf(name);
  const linkedAt = now.linkedAt(path);
  return typeof state === 'number' ? linkedAt === state : !linkedAt && now.surelyMatches(path, state);
}
