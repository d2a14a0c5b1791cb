// Matches globs against the file system. Each folder is listed once.
import { isUtf8 } from 'node:buffer';
import { lstatSync, readdirSync, statSync } from 'node:fs';
import { entryOf } from '../common/collections.js';
import { codeOf, describeFileError, InputError, tolerantly } from '../common/errors.js';
import { NameIndex } from './name-index.js';
import { isGlob, toRegExp, unescaped } from './patterns.js';

/** Bash passes over these too. After any other error, files would be left out unseen. */
const NO_FOLDER_OF_OURS = ['ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP', 'ENAMETOOLONG'];

interface Listing {
  index: NameIndex;
  notUtf8: Buffer[];
}

export class Folders {
  private readonly listings = new Map<string, Listing>();

  /** The paths that match, sorted the same in every locale. As in bash, only a dot matches a leading dot. */
  glob(pattern: string, cwd: string): string[] {
    const whole = (path: string) => (path.startsWith('/') ? path : `${cwd}/${path}`);
    const parts = pattern.split('/');
    let paths = [''];
    for (const [depth, part] of parts.entries()) {
      const matcher = isGlob(part) ? toRegExp(part) : undefined;
      const matches = (name: string) =>
        matcher?.test(name) && (part.startsWith('.') || !name.startsWith('.'));
      paths = paths.flatMap((path) => {
        const folder = depth === 0 ? '' : `${path}/`;
        if (!matcher) return folder + unescaped(part);
        const { index, notUtf8 } = entryOf(this.listings, whole(folder), () => list(whole(folder)));
        const isOnTheWay = (name: Buffer) => depth === parts.length - 1 || isFolder(whole(folder), name);
        const unusable = notUtf8.find((name) => matches(name.toString()) && isOnTheWay(name));
        if (unusable) throw cannotUse(folder, unusable);
        return index.candidatesFor(part).flatMap((name) => (matches(name) ? folder + name : []));
      });
    }
    const wereListed = isGlob(parts.at(-1) ?? '');
    return paths.filter((path) => wereListed || tolerantly(() => lstatSync(whole(path)))).sort();
  }
}

function list(folder: string): Listing {
  let names: Buffer[] = [];
  try {
    names = readdirSync(folder, 'buffer');
  } catch (error) {
    if (!NO_FOLDER_OF_OURS.includes(codeOf(error) ?? '')) {
      throw new InputError({ message: `cannot list ${folder}: ${describeFileError(error)}` });
    }
  }
  return {
    index: new NameIndex(names.filter((name) => isUtf8(name)).map(String)),
    notUtf8: names.filter((name) => !isUtf8(name)),
  };
}

function isFolder(parent: string, name: Buffer): boolean {
  return tolerantly(() => statSync(Buffer.concat([Buffer.from(parent), name])).isDirectory()) ?? false;
}

function cannotUse(folder: string, name: Buffer): InputError {
  const escape = (char: string) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const bytes = Buffer.concat([Buffer.from(folder), name]).toString('latin1');
  const shown = `$'${bytes.replace(/[^ -~]|['\\]/g, escape)}'`;
  return new InputError({
    message: `the glob matches ${shown}, whose name is not UTF-8`,
    mend: `Rename it, as in: mv ${shown} NEW_NAME`,
  });
}
