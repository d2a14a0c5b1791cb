// A run remembers the flags and config files that it began with. `update` reads its `--configfile` again.
import { resolve } from 'node:path';
import { exists } from '../../record/shared-files.js';
import type { Manifest } from '../../record/formats/run.js';
import { readConfig } from '../../settings/config.js';
import { isMapping } from '../../settings/kinds.js';
import { type Layer, stack, unset } from '../../settings/layers.js';
import type { Key } from '../../settings/table.js';
import type { Session } from '../session.js';
import { lasting } from './read-plan.js';

export async function configOf({ given: { configfile } }: Layer): Promise<Manifest['config']> {
  return configfile === undefined
    ? undefined
    : { path: configfile, given: lasting(await readConfig(configfile)).given };
}

/** `invocation` is missing for `resume`, which reads no config file again by itself. */
export async function rememberedSettings(
  { settings, config: old, cwd }: Manifest,
  invocation: Layer | undefined,
  session: Session,
): Promise<Pick<Manifest, 'settings' | 'config'> & { hasChanged: boolean }> {
  const unchanged = { settings, config: old, hasChanged: false };
  const given = invocation?.given.configfile;
  const path = given ?? (invocation && old && resolve(cwd, old.path));
  if (path === undefined) return unchanged;
  if (!given && !exists(path)) {
    session.warn({
      message: `the config file ${old?.path} is gone, so the run keeps the settings that it gave`,
    });
    return unchanged;
  }
  const layer = lasting(await readConfig(path));
  const config = { path: given ?? old?.path ?? path, given: layer.given };
  if (JSON.stringify(config) === JSON.stringify(old)) return unchanged;

  // Flags have no line, and stay on top of the config file. The user's own config stays beneath it.
  const [beneath, above] = [
    withoutConfig(settings, old?.given ?? {}),
    withoutConfig(settings, old?.given ?? {}),
  ];
  for (const key of Object.keys(above.given) as Key[]) unset(above.origins[key]?.line ? above : beneath, key);
  return { settings: stack(beneath, layer, above), config, hasChanged: true };
}

function withoutConfig(settings: Layer, config: Layer['given']): Layer {
  const rest = stack(settings);
  for (const key of Object.keys(config) as Key[]) {
    const [value, own]: unknown[] = [rest.given[key], config[key]];
    if (JSON.stringify(value) === JSON.stringify(own)) unset(rest, key);
    else if (isMapping(value) && isMapping(own)) {
      const kept = Object.entries(value).filter(
        ([name, each]) => JSON.stringify(each) !== JSON.stringify(own[name]),
      );
      Object.assign(rest.given, { [key]: Object.fromEntries(kept) });
    }
  }
  return rest;
}
