// A command touches thousands of paths, and few of them are its data. Where a path lies says which kind it is.
import { entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isWithin } from '../../common/paths.js';
import { RunPaths } from '../../record/paths.js';
import { existsInCache } from '../../record/shared-files.js';
import { ignoredBy } from '../../shell/ignored-files.js';

/**
 * - `data`: an input or an output, wherever it lies
 * - `software`: installed programs and packages, of which a change is only noticed
 * - `system`: the system's folders, which differ from node to node
 * - `ignored`: caches, temporary files, our own record and `ignore_files`
 * - `nothing`: devices and bytecode. Unlike the others, a write there is no effect of the command's.
 */
export type Place = 'data' | 'software' | 'system' | 'ignored' | 'nothing';

const OF_THE_KERNEL = /^\/(proc|sys|dev(?!\/shm\/))(\/|$)/;
/** Bytecode, and NFS's name for a file that was removed while it was open. */
const BY_PRODUCT = /\/(__pycache__(\/|$)|\.nfs[0-9a-f]{16,}$)/;
const SYSTEM =
  /^\/((s?bin|lib(32|64|x32)?|etc|run|boot|snap|nix|gnu)|var\/(lib|cache|run|spool|log|lock|db)|usr(\/local)?(\/(s?bin|lib\w*|share|include|etc|cuda[^/]*)|$))(\/|$)/;
const CACHES = String.raw`\.(git|hg|svn|cache|nv|triton|ipynb_checkpoints|(mypy|pytest|ruff)_cache|DS_Store|slurmrunner-aside)`;
/** What editors leave beside a file that is open. */
const OF_AN_EDITOR = String.raw`\.[^/]+\.sw[a-p]|\.?#[^/]+|[^/]+~`;
/** Where each Java tells the others of itself, and where the observer is. */
const OF_RUNNING_PROGRAMS = '(hsperfdata_|slurmrunner-observer-)[^/]+';
const IGNORED = new RegExp(`/(${CACHES}|${OF_AN_EDITOR}|${OF_RUNNING_PROGRAMS})(/|$)`);
/** In a home folder: keys, histories and the like, which change with every login and never change a result. */
const OF_THE_LOGIN =
  /^\.(ssh|netrc|Xauthority|gitconfig|config\/git|aws|gnupg|pki|dbus|\w*hist\w*|lesshst|wget-hsts|parallel|java|local\/state)(\/|$)/;
/** Where each language installs its packages, also inside a project. */
const PACKAGES =
  /\/((site|dist)-packages|lib(64)?\/python\d[\d.]*(t|zip)?|node_modules|site-library|R\/(library|[^/]+-library)|renv\/library|perl5|\.(julia|m2|conda|cargo))(\/|$)/;
/** The names in an outdir that are ours, besides its runs. The user may keep other things in a folder called `logs`. */
const OF_OUR_RECORD = /^(\.updates|\.unfinished|\.aside|latest|\d{3}_.*\.(sh|in))$/;

export interface Surroundings {
  /** The run's working directory. */
  project: string;
  /** The outdir, and the logdir. */
  ownFolders: string[];
  variables: NodeJS.ProcessEnv;
  /** The attempt's own TMPDIR, if it has one. */
  scratch?: string;
  /** Under `snapshot`: the folder of its copy of the code. */
  codeCopy?: string;
  ignoredPatterns: string[];
  /** The whole paths of the command's words, where those may be inputs. */
  named?: string[];
}

export class Places {
  readonly project: string;
  readonly home: string;
  private readonly temporary: string[];
  private readonly caches: string[];
  private readonly isIgnoredByUser?: (name: string) => boolean;
  /** The folders that belong to the programs that the command has run. */
  private readonly installed: string[] = [];
  /** Folders and prefixes that would be ignored, and that the command names. */
  private readonly namedAnyway: string[] = [];
  private readonly runs = new Map<string, boolean>();

  constructor(private readonly surroundings: Surroundings) {
    const { project, variables, scratch, ignoredPatterns } = surroundings;
    const folders = (...paths: (string | undefined)[]) =>
      paths.flatMap((path) => (path?.startsWith('/') && path.length > 1 ? path.replace(/\/+$/, '') : []));
    [this.project, this.home] = [project, folders(variables.HOME)[0] ?? '/nonexistent'];
    this.temporary = folders(variables.TMPDIR, '/tmp', '/var/tmp', '/dev/shm');
    this.caches = folders(scratch, variables.XDG_CACHE_HOME).filter((path) => !isWithin(project, path));
    if (ignoredPatterns.length > 0) this.isIgnoredByUser = ignoredBy(ignoredPatterns);
    this.namedAnyway = (surroundings.named ?? []).filter(
      (path) =>
        this.of(path) === 'ignored' &&
        !this.isOurs(path) &&
        !this.isIgnoredByUser?.(this.nameOf(path)) &&
        !this.temporary.includes(path),
    );
  }

  /** As a trace has it. */
  nameOf(path: string): string {
    return isWithin(path, this.project) ? path.slice(this.project.length + 1) || '.' : path;
  }

  /** For a name that `nameOf` or a glob has given. */
  pathOf(name: string): string {
    return name.startsWith('/') ? name : name === '.' ? this.project : `${this.project}/${name}`;
  }

  isInProject(path: string): boolean {
    return isWithin(path, this.project);
  }

  addInstalled(folder: string): void {
    if (this.of(folder) === 'data') this.installed.push(folder);
  }

  /** `isRead` says that the attempt found something there, and left it as it was. */
  of(path: string, isRead = true): Place {
    if (OF_THE_KERNEL.test(path) || BY_PRODUCT.test(path)) return 'nothing';
    const isOutside = !this.isInProject(path);
    if (isOutside && SYSTEM.test(path)) return 'system';
    if (isRead && this.namedAnyway.some((start) => path.startsWith(start))) return 'data';
    if (this.isIgnoredByName(path) || this.caches.some((folder) => isWithin(path, folder))) return 'ignored';
    if (PACKAGES.test(this.ownPartOf(path)) || this.isInstalled(path)) return 'software';
    return isOutside && this.isTemporary(path, isRead) ? 'ignored' : 'data';
  }

  /** Unlike `of`, this gives the same answer on a node and in the user's shell. */
  isIgnoredByName(path: string): boolean {
    return (
      IGNORED.test(this.ownPartOf(path)) ||
      BY_PRODUCT.test(path) ||
      this.isOurs(path) ||
      this.isIgnoredByUser?.(this.nameOf(path)) === true ||
      (isWithin(path, this.home) && OF_THE_LOGIN.test(path.slice(this.home.length + 1)))
    );
  }

  /** The folders above a project say nothing about the files in it. */
  private ownPartOf(path: string): string {
    return this.isInProject(path) ? path.slice(this.project.length) : path;
  }

  /** Where the project itself lies in a temporary folder, its data may well lie beside it. */
  private isTemporary(path: string, isRead: boolean): boolean {
    return this.temporary.some(
      (folder) => isWithin(path, folder) && !(isRead && isWithin(this.project, folder)),
    );
  }

  private isOurs(path: string): boolean {
    const { ownFolders } = this.surroundings;
    const isRun = (name: string) =>
      tolerantly(() => existsInCache(RunPaths.manifestIn(`${ownFolders[0]}/${name}`))) ?? true;
    return ownFolders.some((folder) => {
      if (!isWithin(path, folder) || path === folder) return path === folder && path !== this.project;
      const [name = ''] = path.slice(folder.length + 1).split('/', 1);
      return (
        OF_OUR_RECORD.test(name) || (/-\d{8}-\d{6}/.test(name) && entryOf(this.runs, name, () => isRun(name)))
      );
    });
  }

  private isInstalled(path: string): boolean {
    return this.installed.some((folder) => isWithin(path, folder));
  }
}
