import { relative, resolve } from 'node:path';
import type { StorageClass } from '../../settings/storage.js';

export interface DeclaredFile {
  /** As written, for messages. */
  name: string;
  path: string;
  optional: boolean;
  store?: { location: string; class: StorageClass };
}

/** A file's class is the one that it names, as `class:path`, or else the one with the deepest path above it. */
export function declareFile(
  written: string,
  optional: boolean,
  cwd: string,
  classes: Record<string, StorageClass>,
): DeclaredFile {
  const [, prefix = '', rest = ''] = /^([^:/]+):(.+)$/.exec(written) ?? [];
  const named = Object.hasOwn(classes, prefix) ? classes[prefix] : undefined;
  const name = named ? rest : written;
  const path = resolve(cwd, name);
  const holds = (dir: string) => path.startsWith(`${dir.replace(/\/$/, '')}/`);
  const [deepest] = Object.values(classes)
    .filter((each) => holds(each.path))
    .sort((a, b) => b.path.length - a.path.length);
  const chosen = named ?? deepest;
  if (!chosen) return { name, path, optional };
  const inside = relative([chosen.path, cwd].find(holds) ?? '/', path);
  return {
    name,
    path,
    optional,
    store: { location: `${chosen.location.replace(/\/$/, '')}/${inside}`, class: chosen },
  };
}
