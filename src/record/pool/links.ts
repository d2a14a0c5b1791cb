// A symbolic link gets its name and its content in one exclusive step, which the file server itself decides.
// So nobody reads half of one, and of two who create it only one succeeds, on any shared file system.
import { readlinkSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { codeOf } from '../../common/errors.js';
import { refresh, writing } from '../files.js';

export interface Links {
  /** False if the name is taken. */
  create(path: string, text: string): boolean;
  /** NFS may deny for a minute that a new link exists, unless `afresh`. */
  read(path: string, afresh?: boolean): string | undefined;
  replace(path: string, text: string, writer: string): void;
}

export const links: Links = {
  create: (path, text) =>
    writing(path, () => {
      try {
        symlinkSync(text, path);
        return true;
      } catch (error) {
        if (codeOf(error) === 'EEXIST') return false;
        throw error;
      }
    }),
  read(path, afresh) {
    if (afresh) refresh(path);
    try {
      return readlinkSync(path);
    } catch {
      return undefined;
    }
  },
  replace(path, text, writer) {
    const draft = `${path}.${writer}`;
    if (links.create(draft, text)) writing(path, () => renameSync(draft, path));
    else rmSync(draft, { force: true });
  },
};
