// The table of settings as commander options.
import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { InputError } from '../common/errors.js';
import { toggle } from '../settings/kinds.js';
import { addSetting, emptyLayer, type Layer, normalName, SPELLINGS, suggestKey } from '../settings/layers.js';
import { GROUPS, type Key, KEYS, type Row, TABLE } from '../settings/table.js';
import { flagName, helpOf, placeholderOf, synopsisOf } from '../settings/describe.js';

export const SECOND_INFILE = {
  message: 'a run has one infile',
  mend: 'Join them: cat a.in b.in | slurmrunner --infile -',
};

/** Shows settings in a command's help. They are read by `takeSettings`, which knows all their spellings. */
export function describeSettings(command: Command, keys?: Key[]): Command {
  for (const [group, rows] of Object.entries(GROUPS)) {
    for (const [key, row] of Object.entries<Row>(rows) as [Key, Row][]) {
      if (row.hide || (keys && !keys.includes(key))) continue;
      const option = new Option(synopsisOf(key), helpOf(row));
      option.argChoices = row.kind.choices?.slice();
      command.addOption(option.helpGroup(`${group}:`));
    }
  }
  return command;
}

/**
 * Takes the settings out of a command line, and leaves the rest to commander. It has no notion of
 * `--a-b` for `--a_b`, of `--noX`, or of a switch followed by `0`.
 */
export function takeSettings(
  args: string[],
  isOwn: (flag: string) => boolean,
  keys?: Key[],
): { layer: Layer; rest: string[] } {
  const layer = emptyLayer();
  const rest: string[] = [];
  const problems = [];
  const queue = [...args];
  for (let arg = queue.shift(); arg !== undefined; arg = queue.shift()) {
    const { flag, name, attached } = readFlag(arg, keys);
    if (name === undefined || isOwn(`--${name}`)) {
      rest.push(arg, ...(arg === '--' ? queue.splice(0) : []));
      continue;
    }
    const place = { source: flag };
    const spelling = SPELLINGS.get(normalName(name));
    if (!spelling) {
      throw new InputError({
        message: `unknown option --${name}`,
        mend:
          suggestKey(name, ['help', 'version', 'local', 'nolocal', 'here'])?.replace(
            /"(.*)"/,
            (_, key: string) => flagName(key),
          ) ?? 'See --help.',
      });
    }
    if (keys && !keys.includes(spelling.key)) {
      throw new InputError({ place, message: 'this subcommand does not take that option' });
    }

    if (spelling.key === 'infile' && layer.given.infile !== undefined) {
      throw new InputError({ place, ...SECOND_INFILE });
    }

    const { kind } = TABLE[spelling.key];
    const isSwitch = kind === toggle || spelling.implies !== undefined;
    const next = queue[0];
    const takesNext = isSwitch
      ? /^(0|1|true|false)$/.test(next ?? '')
      : next !== undefined && (kind.freeText === true || !next.startsWith('--'));
    const value = attached ?? (takesNext ? queue.shift() : isSwitch || undefined);
    const problem =
      value === undefined
        ? { place, message: `a value is missing: ${place.source} ${placeholderOf(TABLE[spelling.key])}` }
        : addSetting(layer, name, value, place);
    if (problem) problems.push(problem);
  }
  if (problems.length > 0) throw new InputError(problems);
  return { layer, rest };
}

/** Our own arguments, and the words after `--`, in which nothing is an option. */
export function splitAtDashes(args: string[]): { options: string[]; words: string[] } {
  const at = args.indexOf('--');
  return at < 0 ? { options: args, words: [] } : { options: args.slice(0, at), words: args.slice(at + 1) };
}

/** Takes the `NAME=value` words out. A file that has such a name is still the infile, unless there is one already. */
export function takeVariables(words: string[], layer: Layer): string[] {
  const others: string[] = [];
  for (const word of words) {
    const [, name, value] = /^([A-Za-z_]\w*)=(.*)$/s.exec(word) ?? [];
    const isInfile = layer.given.infile === undefined && others.length === 0 && existsSync(word);
    if (name === undefined || isInfile) others.push(word);
    else addSetting(layer, 'variables', { [name]: value }, { source: word });
  }
  return others;
}

/** `--name=value`, or a setting's short flag: `-p`, `-pshort`. */
function readFlag(arg: string, keys = KEYS): { flag: string; name?: string; attached?: string } {
  const [, name, attached] = /^--([\w-]+)(?:=(.*))?$/s.exec(arg) ?? [];
  if (name) return { flag: `--${name}`, name, attached };
  const [, letter, rest] = /^-(\w)=?(.+)?$/s.exec(arg) ?? [];
  return {
    flag: `-${letter}`,
    name: letter && keys.find((key) => TABLE[key].short === letter),
    attached: rest,
  };
}
