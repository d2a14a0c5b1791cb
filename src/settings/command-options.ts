import { BadValue, type Place, type Problem } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { commaList, type Kind, text, words } from './kinds.js';
import { badValue, normalName, SPELLINGS } from './layers.js';
import { type Given, KEYS, TABLE } from './table.js';

/** What `#TASK` lines say about one command. */
export interface CommandOptions extends Pick<
  Given,
  | 'container'
  | 'cwd'
  | 'each'
  | 'retries'
  | 'retry_delay'
  | 'timeout'
  | 'failure_action'
  | 'pipefail'
  | 'skip_existing'
  | 'keep_outputs'
  | 'find_files'
  | 'observe'
  | 'metric'
  | RequestKey
> {
  name?: string;
  tags?: string[];
  in?: string[];
  in_opt?: string[];
  out?: string[];
  out_opt?: string[];
  delete?: string[];
  /** Each is `from:to`. */
  rename?: string[];
  /** For declared names that were filled in: each with its pattern, in which the values stand only for themselves. */
  patterns?: [name: string, pattern: string][];
  /** The command's `cwd` comes from a value or a variable, and is made if it is missing. */
  makesCwd?: true;
  /** Under `mem=auto`: what earlier runs say of this very command, or else of its stage. */
  learnt?: { megabytes: number; isOwn: boolean };
}

export const REQUEST_KEYS = [
  'command_cpus',
  'command_ntasks',
  'command_mem',
  'command_gpus',
  'command_walltime',
] as const;
export type RequestKey = (typeof REQUEST_KEYS)[number];

export const TAKE_GLOBS = ['in', 'in_opt', 'out', 'out_opt'];

const files = commaList('files');

const renames: Kind<string[]> = {
  ...files,
  read: (raw) =>
    files.read(raw).map((pair) => {
      if (/^[^:]+:[^:]+$/.test(pair)) return pair;
      throw new BadValue('expected from:to');
    }),
};

const OPTION_KINDS = new Map<string, Kind<unknown>>([
  ['name', text('name')],
  ['tags', words('tags')],
  ...['in', 'in_opt', 'out', 'out_opt', 'delete'].map((key) => [key, files] as const),
  ['rename', renames],
  ...KEYS.filter((key) => TABLE[key].scope === 'command').map((key) => [key, TABLE[key].kind] as const),
]);

function optionKey(name: string): string {
  return normalName(name)
    .replace(/^job_tags$/, 'tags')
    .replace(/^(cpus|ntasks|mem|gpus|walltime)$/, 'command_$1');
}

export function isCommandOption(name: string): boolean {
  return OPTION_KINDS.has(optionKey(name));
}

/** Reads one `name=raw` into `options`. Lists add up. */
export function addCommandOption(
  options: CommandOptions,
  name: string,
  raw: unknown,
  place: Place,
): Problem | undefined {
  const key = optionKey(name);
  const kind = OPTION_KINDS.get(key);
  if (!kind) {
    const keys = [...OPTION_KINDS.keys()].map((each) => each.replace(/^command_/, ''));
    const mend = /^(cpus?_per_task|threads)$/.test(key)
      ? 'For one command, write #TASK cpus=...'
      : /^(np|ranks|tasks)$/.test(key)
        ? 'For the ranks of one command, write #TASK ntasks=...'
        : SPELLINGS.has(key)
          ? `It applies to a whole stage: write #HPC ${key}=...`
          : (didYouMean(key, keys) ?? `The keys are ${keys.join(', ')}.`);
    return { place, message: `unknown #TASK key "${name}"`, mend };
  }
  try {
    const value = kind.read(raw);
    Object.assign(options, {
      [key]: kind.repeats ? [options[key as keyof CommandOptions] ?? [], value].flat() : value,
    });
    return undefined;
  } catch (error) {
    return badValue(error, name, raw, place);
  }
}
