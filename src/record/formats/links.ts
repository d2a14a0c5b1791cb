// The file server itself decides who creates a symbolic link, so of two who try only one succeeds, on any shared
// file system. The link's text says who it was.
import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { codeOf } from '../../common/errors.js';
import { writing } from '../files.js';
import { readLink, readLinkInCache } from '../shared-files.js';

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
  read: (path, afresh) => (afresh ? readLink(path) : readLinkInCache(path)),
  replace(path, text, writer) {
    const draft = `${path}.${writer}`;
    if (links.create(draft, text)) writing(path, () => renameSync(draft, path));
    else rmSync(draft, { force: true });
  },
};
