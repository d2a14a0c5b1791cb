// Python looks for a module in its listing of a folder, so an import that fails, or that finds its module further down
// `sys.path`, shows no look in vain. The names are taken from the `import` statements of the project's modules instead.
import { dirname } from 'node:path';
import { entryOf, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { existsInCache, readBytes } from '../../record/shared-files.js';
import type { Observation } from './observation.js';

const LONGEST_MODULE = 256 << 10;
const MOST_REMEMBERED = 2000;

const namesByModule = new Map<string, string[]>();

/** The whole paths at which a new module would be imported. `text` is the command's, for `python -c`. */
export function modulesThatMayAppear(observation: Observation, searched: string[], text: string): string[] {
  const folders = searched.flatMap((folder) => observation.asInputFolder(folder) ?? []);
  if (folders.length === 0) return [];
  if (namesByModule.size > MOST_REMEMBERED) namesByModule.clear();
  const modules = [...observation.data].flatMap(([path, { before }]) => {
    if (before.type !== 'file' || !path.endsWith('.py')) return [];
    const read = () => importsOfModule(path);
    return { folder: dirname(path), names: entryOf(namesByModule, `${before.ctimeMs} ${path}`, read) };
  });
  return folders.flatMap((folder) => {
    const isPackage = observation.data.get(`${folder}/__init__.py`)?.before.type === 'file';
    const importers = modules.filter((each) => !isPackage || each.folder === folder);
    const names = unique([
      ...(isPackage ? [] : namesImportedBy(text)),
      ...importers.flatMap((each) => each.names),
    ]);
    return names
      .flatMap((name) => placesOfModule(folder, name))
      .filter((path) => !observation.data.has(path) && tolerantly(() => existsInCache(path)) === false);
  });
}

export function placesOfModule(folder: string, name: string): string[] {
  return [`${folder}/${name}.py`, `${folder}/${name}/__init__.py`];
}

export function importsOfModule(path: string): string[] {
  return namesImportedBy(tolerantly(() => readBytes(path, 0, LONGEST_MODULE))?.toString() ?? '');
}

/** `a` of `import a.b` and of `from a import b`, and `b` of `from . import b`. */
function namesImportedBy(source: string): string[] {
  const statements = source.matchAll(
    /\bfrom +\.*(\w+)[\w.]* +import\b|\bimport +([\w.]+(?: +as +\w+)?(?: *, *[\w.]+(?: +as +\w+)?)*)/g,
  );
  return [...statements].flatMap(
    ([, from, list = '']) => from ?? list.split(',').flatMap((item) => /\w+/.exec(item)?.[0] ?? []),
  );
}
