import { BadValue, InputError, type Place, type Problem } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { settingsUnderHere } from './here.js';
import { isMapping, toggle } from './kinds.js';
import { isLaidOutForOneCommand } from './ranks.js';
import { type Given, type Key, KEYS, type Settings, TABLE } from './table.js';

/** Settings from one source, or from several stacked, with where each was given. */
export interface Layer {
  given: Given;
  origins: { [K in Key]?: Place };
  /** In the settings of a job that is sized for a command with ranks: how many, and the keys that follow from that. */
  sizedFor?: { ranks: number; keys: Key[] };
}

export function emptyLayer(): Layer {
  return { given: {}, origins: {} };
}

/** One way to write a setting. `noarray` is `array`, negated; `local` is `scheduler` with a value implied. */
export interface Spelling {
  key: Key;
  negated?: boolean;
  implies?: string;
}

export const SPELLINGS = new Map<string, Spelling>([
  ['dry_run', { key: 'submit', negated: true }],
  ['local', { key: 'scheduler', implies: 'local' }],
  ['nolocal', { key: 'scheduler', implies: 'slurm' }],
  ['no_local', { key: 'scheduler', implies: 'slurm' }],
  ['here', { key: 'scheduler', implies: 'here' }],
]);
for (const key of KEYS) {
  for (const name of [key, ...(TABLE[key].aliases ?? [])]) {
    SPELLINGS.set(name, { key });
    if (TABLE[key].kind !== toggle) continue;
    SPELLINGS.set(`no${name}`, { key, negated: true }).set(`no_${name}`, { key, negated: true });
  }
}

export function normalName(name: string): string {
  return name.trim().toLowerCase().replaceAll('-', '_');
}

/** Names from sbatch that are too far from ours for a spelling check to find. */
const SBATCH_NAMES: Record<string, Key> = {
  time: 'walltime',
  nodes: 'nodes_count',
  np: 'command_ntasks',
  ranks: 'command_ntasks',
  job_name: 'jobname',
  mail_user: 'user',
  memory: 'mem',
  cpus: 'cpus_per_task',
  threads: 'cpus_per_task',
};

export function suggestKey(name: string, others: string[] = []): string | undefined {
  const known = Object.hasOwn(SBATCH_NAMES, normalName(name)) ? SBATCH_NAMES[normalName(name)] : undefined;
  return known ? `Did you mean "${known}"?` : didYouMean(normalName(name), [...KEYS, ...others]);
}

/** Reads one `name: raw` into `layer`. Lists given twice in one layer add up. */
export function addSetting(layer: Layer, name: string, raw: unknown, place: Place): Problem | undefined {
  const spelling = SPELLINGS.get(normalName(name));
  if (!spelling) return { place, message: `unknown setting "${name}"`, mend: suggestKey(name) };
  const { key, negated, implies } = spelling;
  try {
    if (implies && !toggle.read(raw)) return undefined;
    const value = implies ?? (negated ? !toggle.read(raw) : TABLE[key].kind.read(raw));
    const earlier = layer.given[key];
    const adds = TABLE[key].kind.repeats && Array.isArray(earlier) && Array.isArray(value);
    set(layer, key, adds ? [...(earlier as unknown[]), ...(value as unknown[])] : value, place);
    return undefined;
  } catch (error) {
    return badValue(error, name, raw, place);
  }
}

export function badValue(error: unknown, name: string, raw: unknown, place: Place): Problem {
  if (!(error instanceof BadValue)) throw error;
  const shown = (typeof raw === 'string' && raw !== '') || typeof raw === 'number' ? ` "${raw}"` : '';
  return { place, message: `bad value${shown} for ${name}: ${error.message}` };
}

/** Settings that cannot both hold: giving one drops the others. */
const RIVALS: Key[][] = [
  ['mem', 'mem_per_cpu'],
  ['use_processes', 'use_gnuparallel', 'custom_command'],
  ['use_threads', 'use_gnuparallel', 'custom_command'],
];

export function rivalsOf(key: Key): Key[] {
  return RIVALS.filter((rivals) => rivals.includes(key))
    .flat()
    .filter((rival) => rival !== key);
}

export function unset(layer: Layer, key: Key): void {
  Reflect.deleteProperty(layer.given, key);
  Reflect.deleteProperty(layer.origins, key);
}

const MERGE_BY_NAME: Key[] = ['env', 'variables', 'vars', 'storage'];

function set(layer: Layer, key: Key, value: unknown, place: Place | undefined): void {
  if (value !== false) for (const rival of rivalsOf(key)) unset(layer, rival);
  const earlier = layer.given[key];
  const merges = MERGE_BY_NAME.includes(key) && isMapping(earlier) && isMapping(value);
  Object.assign(layer.given, { [key]: merges ? { ...earlier, ...value } : value });
  if (place) layer.origins[key] = place;
}

/** Later layers win. Mappings merge by name; everything else is replaced. */
export function stack(...layers: Layer[]): Layer {
  const result = emptyLayer();
  for (const { given, origins } of layers) {
    for (const key of Object.keys(given) as Key[]) set(result, key, given[key], origins[key]);
  }
  return result;
}

/** Reads a program's options, or anything else that is already a mapping. */
export function readLayer(entries: Iterable<[string, unknown]>, placeOf: (name: string) => Place): Layer {
  const layer = emptyLayer();
  const problems = [...entries]
    .filter(([, raw]) => raw !== undefined && raw !== null)
    .flatMap(([name, raw]) => addSetting(layer, name, raw, placeOf(name)) ?? []);
  if (problems.length > 0) throw new InputError(problems);
  return layer;
}

const DEFAULTS = Object.fromEntries(
  KEYS.filter((key) => TABLE[key].default !== undefined).map((key) => [key, TABLE[key].default]),
) as Settings;

export function resolveSettings(given: Given): Settings {
  const settings = { ...DEFAULTS, ...given };
  const usual = isLaidOutForOneCommand(settings) ? { procs: 1, cpus_per_task: 1 } : DEFAULTS;
  if (given.procs === undefined) settings.procs = Math.min(usual.procs, given.cpus_per_task ?? Infinity);
  if (given.cpus_per_task === undefined) {
    settings.cpus_per_task = Math.max(usual.cpus_per_task, settings.procs);
  }
  if (settings.serial) settings.procs = 1;
  if (settings.slurm_decides) Object.assign(settings, { partition: undefined, nodelist: [] });
  if (settings.scheduler === 'local') {
    // Nothing is written on another node, and the limit on commands is also the most that a stage may want.
    settings.file_system_delay = given.file_system_delay ?? 0;
    if (settings.max_concurrent > 0 && !given.procs && !given.cpus_per_task && !given.serial) {
      settings.procs = settings.cpus_per_task = settings.max_concurrent;
    }
  }
  return settings.scheduler === 'here' ? settingsUnderHere(settings, given) : settings;
}
