import { resolve } from 'node:path';
import { BadValue } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { isMapping, type Kind } from './kinds.js';

/** Maps a working directory to its long-term location. */
export interface StorageClass {
  path: string;
  location: string;
  /** `copy`, `rsync`, or a shell command with `{{from}}` and `{{to}}`. */
  get: string;
  put: string;
}

const KEYS = ['path', 'location', 'method', 'get', 'put'];

export const storageClasses: Kind<Record<string, StorageClass>> = {
  placeholder: 'classes',
  read(raw) {
    if (!isMapping(raw)) throw new BadValue('expected a mapping from class names to path and location');
    return Object.fromEntries(Object.entries(raw).map(([name, body]) => [name, readClass(name, body)]));
  },
};

function readClass(name: string, body: unknown): StorageClass {
  if (!isMapping(body)) throw new BadValue(`class "${name}" needs a path and a location`);
  const unknown = Object.keys(body).find((key) => !KEYS.includes(key));
  if (unknown) {
    const hint = didYouMean(unknown, KEYS) ?? `The keys are ${KEYS.join(', ')}.`;
    throw new BadValue(`class "${name}" has the unknown key "${unknown}". ${hint}`);
  }
  const field = (key: string, fallback?: string) => {
    const value = body[key] ?? fallback;
    if (typeof value === 'string' && value !== '') return value;
    throw new BadValue(`class "${name}" needs a ${key}`);
  };
  const transfer = (key: string) => {
    const how = field(key, field('method', 'copy'));
    if (how === 'copy' || how === 'rsync' || (/{{\s*from\s*}}/.test(how) && /{{\s*to\s*}}/.test(how))) {
      return how;
    }
    throw new BadValue(
      `${key} of class "${name}" must be copy, rsync, or a command with {{from}} and {{to}}`,
    );
  };
  const location = field('location');
  const [get, put] = [transfer('get'), transfer('put')];
  const remote = /^[^/]*:/.test(location);
  if (remote && (get === 'copy' || put === 'copy')) {
    throw new BadValue(`class "${name}" has a remote location, so it needs method: rsync, or get and put`);
  }
  return { path: resolve(field('path')), location: remote ? location : resolve(location), get, put };
}

/** Such a file is fetched for the commands that declare it, so it need not be here. */
export function isInStorage(path: string, classes: Record<string, StorageClass>): boolean {
  return Object.values(classes).some((each) => path.startsWith(`${each.path.replace(/\/$/, '')}/`));
}
