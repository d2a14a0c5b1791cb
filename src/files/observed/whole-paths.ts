// Programs spell one path in many ways. This gives it the one spelling by which traces are compared.
import { realpathSync } from 'node:fs';
import { basename, dirname, join, normalize } from 'node:path';
import { entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isWithin } from '../../common/paths.js';

const UNTIDY = /\/\.{0,2}(\/|$)/;

export class WholePaths {
  private readonly realFolders = new Map<string, string>();
  private readonly realProject: string;

  constructor(private readonly project: string) {
    this.realProject = this.realFolder(project);
  }

  /** Without `.`, `..` and double slashes. It follows a link only where a `..` steps back out of it. */
  tidy(spelled: string): string {
    if (!UNTIDY.test(spelled)) return this.fromProject(spelled);
    const back = `${spelled}/`.lastIndexOf('/../');
    const path = back < 0 ? spelled : this.realFolder(spelled.slice(0, back + 3)) + spelled.slice(back + 3);
    return this.fromProject(normalize(path).replace(/(?<=.)\/$/, ''));
  }

  /** For a path that seems to lie outside the project, and may lead into it through a link. */
  throughLinks(path: string): string {
    const real = this.fromProject(join(this.realFolder(dirname(path)), basename(path)));
    return isWithin(real, this.project) ? real : path;
  }

  leadsThroughLink(folder: string): boolean {
    return this.fromProject(this.realFolder(folder)) !== folder;
  }

  /** A node may mount the project under another name than the host on which it was submitted. */
  private fromProject(path: string): string {
    const isAlias = this.realProject !== this.project && isWithin(path, this.realProject);
    return isAlias ? this.project + path.slice(this.realProject.length) : path;
  }

  private realFolder(folder: string): string {
    return entryOf(this.realFolders, folder, () => tolerantly(() => realpathSync.native(folder)) ?? folder);
  }
}
