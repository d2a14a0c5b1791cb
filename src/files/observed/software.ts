// Installed software is no input. A trace has one stamp for each program and package, so that a change can be noticed.
import { basename, dirname } from 'node:path';
import { entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isWithin } from '../../common/paths.js';
import { existsInCache } from '../../record/shared-files.js';
import type { Software } from '../../results/trace.js';
import type { FileState } from '../fingerprints.js';
import type { Place, Places } from './places.js';
import type { Touch, Touches } from './touches.js';

/** For each language, a file that shows a package's code to be loaded. The first group is the package's name. */
const PACKAGE_CODE = [
  /\/(?:site|dist)-packages\/([^/.]+)(?:\/.*|\..*)?(?<=\.py|\.so)$/,
  /\/node_modules\/((?:@[^/]+\/)?[^/]+)\/(?!.*node_modules\/).*\.(?:[cm]?js|node)$/,
  /\/([^/]+)\/R\/\1\.rdb$/,
  /\/perl5\/(?:[^A-Z/][^/]*\/)*([A-Z]\w*).*\.pm$/,
];
/** Other files of these are told of by their package or their interpreter. */
const OF_A_PACKAGE = /\/((site|dist)-packages|lib(64)?\/python\d[^/]*|node_modules|R|site-library|perl5)\//;
/** Beside a `bin` folder. A lab's `share` may hold its data, so that counts only in a conda or Python environment. */
const BESIDE_PROGRAMS = ['bin', 'sbin', 'lib', 'lib64', 'libexec', 'include', 'etc', 'conf', 'pyvenv.cfg'];
const IN_ENVIRONMENTS = [...BESIDE_PROGRAMS, 'share', 'ssl', 'conda-meta'];
const OF_AN_R_PACKAGE = '/Meta/package.rds';
const MOST_LOOSE_FILES = 100;

const isEnvironmentByFolder = new Map<string, boolean>();

/** Package managers keep a file's time, so this is the same on every node that has the same version. */
export function stampOf({ size, mtimeMs }: FileState): string {
  return `${size}:${Math.floor(mtimeMs / 1000)}`;
}

/** Tells `places` of the folders that belong to the programs and R packages that were used. */
export function findInstallations(touches: Touches, places: Places): void {
  for (const [path, touch] of touches.byPath) {
    if (touch.before.type !== 'file') continue;
    if (path.endsWith(OF_AN_R_PACKAGE)) places.addInstalled(path.slice(0, -OF_AN_R_PACKAGE.length));
    const prefix = touch.isCode && /\/s?bin\/[^/]+$/.test(path) ? dirname(dirname(path)) : undefined;
    // `~/bin`, the project's `bin` and that of a folder of scripts have the user's own files beside them.
    if (!prefix || prefix === places.home || isWithin(places.project, prefix) || prefix === '/') continue;
    const isInstalled = touches.isCompiledProgram(touch) && !places.isInProject(prefix);
    const names =
      places.of(path) !== 'system' && isEnvironment(prefix)
        ? IN_ENVIRONMENTS
        : isInstalled
          ? BESIDE_PROGRAMS
          : [];
    for (const name of names) places.addInstalled(`${prefix}/${name}`);
  }
}

function isEnvironment(folder: string): boolean {
  return entryOf(isEnvironmentByFolder, folder, () =>
    ['conda-meta', 'pyvenv.cfg'].some((name) => tolerantly(() => existsInCache(`${folder}/${name}`))),
  );
}

/** Takes the files that were used and are no data. */
export class SoftwareStamps {
  private readonly packages = new Map<string, Software>();
  private readonly programs = new Map<string, Software>();
  private readonly looseFiles: Software[] = [];

  constructor(private readonly places: Places) {}

  add(path: string, { before, isCode }: Touch, place: Place): void {
    if (before.type !== 'file') return;
    const stamped = (name: string): Software => ({
      name,
      path: this.places.nameOf(path),
      stamp: stampOf(before),
    });
    for (const pattern of OF_A_PACKAGE.test(path) ? PACKAGE_CODE : []) {
      const name = pattern.exec(path)?.[1];
      if (name === undefined) continue;
      // The first file of a package that is loaded is its entry, such as `__init__.py`.
      entryOf(this.packages, name, () => stamped(name));
      return;
    }
    const isProgram = isCode && !/\.so(\.[\d.]+)?$/.test(path);
    // `python3` and `python3.11` are one file.
    if (isProgram) entryOf(this.programs, `${before.ino} ${stampOf(before)}`, () => stamped(basename(path)));
    else if (place !== 'system' && !OF_A_PACKAGE.test(path)) {
      if (this.looseFiles.length < MOST_LOOSE_FILES) this.looseFiles.push(stamped(basename(path)));
    }
  }

  /** In a fixed order, so that equal lists are stored once. */
  all(): Software[] {
    const all = [...this.programs.values(), ...this.packages.values(), ...this.looseFiles];
    return all.sort((a, b) => (a.path < b.path ? -1 : 1));
  }
}
