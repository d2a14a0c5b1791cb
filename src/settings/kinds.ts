import { constants } from 'node:os';
import { resolve } from 'node:path';
import { BadValue } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { splitWords } from '../common/shell.js';
import { expandHosts } from './hostlist.js';
import { formatSize, formatTime, toMegabytes, toSeconds } from './units.js';

/** A type of value: how it is read, whether from a flag, a config file, a directive or a program. */
export interface Kind<T> {
  /** Stands for the value in help. A switch has none. */
  placeholder?: string;
  /** Giving it again adds to it. */
  repeats?: boolean;
  /** It is shell or the like, so that `key=` inside it starts no other setting. */
  freeText?: boolean;
  choices?: readonly string[];
  read(raw: unknown): T;
}

export function isMapping(raw: unknown): raw is Record<string, unknown> {
  return typeof raw === 'object' && raw !== null && !Array.isArray(raw);
}

function asText(raw: unknown): string {
  if (typeof raw === 'string' && !raw.includes('\0')) return raw.trim();
  if (typeof raw === 'number' || typeof raw === 'boolean') return String(raw);
  throw new BadValue(`expected a single value, not ${Array.isArray(raw) ? 'a list' : 'a mapping'}`);
}

function asLine(raw: unknown): string {
  const line = asText(raw);
  if (line === '') throw new BadValue('the value is empty');
  if (/[\r\n]/.test(line)) throw new BadValue('the value must be on one line');
  return line;
}

function single<T>(placeholder: string, parse: (line: string) => T): Kind<T> {
  return { placeholder, read: (raw) => parse(asLine(raw)) };
}

/** An empty value gives an empty list, which is how a list is cleared. */
function list<T>(placeholder: string, split: (item: string) => T[]): Kind<T[]> {
  const read = (raw: unknown) => [raw].flat().map(asText).filter(Boolean).flatMap(split);
  return { placeholder, repeats: true, read };
}

export const text = (placeholder: string) => single(placeholder, (line) => line);

export const shellLine: Kind<string> = { ...text('command'), freeText: true };

/** The shell expands `~` in `--key ~/x`, so people expect it in files too. */
export function expandHome(path: string): string {
  return path.replace(/^~(?=\/|$)/, () => process.env.HOME ?? '~');
}

export const path = (placeholder: string) => single(placeholder, expandHome);

export const absolutePath = (placeholder: string) => single(placeholder, (line) => resolve(expandHome(line)));

export const absolutePaths = list('file', (item) => [resolve(expandHome(item))]);

/** A name to look up on PATH, or a path. */
export const program = single('path', (line) => (line.includes('/') ? resolve(expandHome(line)) : line));

export const toggle: Kind<boolean> = {
  read(raw) {
    const word = asText(raw).toLowerCase();
    if (['1', 'true', 'yes', 'on'].includes(word)) return true;
    if (['0', 'false', 'no', 'off'].includes(word)) return false;
    throw new BadValue('expected true or false (or 1 or 0)');
  },
};

export const count = (least: number) =>
  single('n', (line) => {
    const number = /^\d{1,9}(\.0+)?$/.test(line) ? Number(line) : NaN;
    if (number >= least) return number;
    throw new BadValue(`expected a whole number from ${least} up`);
  });

export function choice<const T extends string>(...choices: T[]): Kind<T> {
  const kind = single(choices.join('|'), (line) => {
    const found = choices.find((candidate) => candidate === line.toLowerCase());
    if (found) return found;
    const hint = didYouMean(line.toLowerCase(), choices);
    throw new BadValue(`expected one of ${choices.join(', ')}${hint ? `. ${hint}` : ''}`);
  });
  return { ...kind, choices };
}

export const size = single('size', (line) => formatSize(toMegabytes(line)));

export const sizeOrAuto = single('size', (line) => (/^auto$/i.test(line) ? 'auto' : size.read(line)));

function refusePartOfGpu(line: string): void {
  const [, part] = /(?:^|:)(0?\.\d*[1-9]\d*)$/.exec(line) ?? [];
  if (part === undefined) return;
  const sharers = Math.max(2, Math.floor(1 / Number(part)));
  throw new BadValue(
    `GPUs come whole. For ${sharers} commands to share one, write #HPC gpus=1 procs=${sharers} in its place`,
  );
}

/** As the scheduler takes them. */
export const jobGpus = single('n', (line) => {
  refusePartOfGpu(line);
  return line;
});

export const gpuCount = single('n', (line) => {
  refusePartOfGpu(line);
  if (/^([\w.-]+:)?\d{1,4}$/.test(line)) return line;
  throw new BadValue('expected a number of GPUs, such as 1 or a100:2');
});

export const time = single('time', (line) => formatTime(toSeconds(line)));

export const seconds = single('seconds', (line) => toSeconds(line, 's'));

export const words = (placeholder: string) =>
  list(placeholder, (item) => item.split(/[\s,]+/).filter(Boolean));

/** Split on commas only, because file names have spaces. */
export const commaList = (placeholder: string) =>
  list(placeholder, (item) =>
    item
      .split(',')
      .map((part) => expandHome(part.trim().replace(/^(["'])(.*)\1$/, '$2')))
      .filter(Boolean),
  );

export const hosts = list('nodes', expandHosts);

export const shellLines: Kind<string[]> = { ...list('command', (item) => [item]), freeText: true };

export const schedulerWords: Kind<string[]> = {
  ...list('options', (item) => splitWords(asLine(item))),
  freeText: true,
};

export const jobIds = list('ids', (item) =>
  item
    .split(/[\s,:]+/)
    .filter(Boolean)
    .map((id) => {
      if (/^\d+(_\d+|\[\d*\])?(\.[\w.-]+)?$/.test(id)) return id;
      throw new BadValue('expected job ids such as 1234 or 1234,1235');
    }),
);

/** `NAME=value` items, or a mapping. */
export function pairs<T>(namePattern: RegExp, readValue: (raw: unknown) => T): Kind<Record<string, T>> {
  const entriesOf = (item: unknown): [string, unknown][] => {
    if (isMapping(item)) return Object.entries(item);
    const [, name = '', value] = /^([^=]*)=(.*)$/s.exec(asText(item)) ?? [];
    if (value === undefined) throw new BadValue('expected NAME=value');
    return [[name.trim(), value.replace(/^(["'])((?:(?!\1).)*)\1$/s, '$2')]];
  };
  const read = (raw: unknown) => {
    const entries = [raw].flat().flatMap(entriesOf);
    const bad = entries.find(([name]) => !namePattern.test(name));
    if (bad) throw new BadValue(`"${bad[0]}" cannot be the name of a variable`);
    return Object.fromEntries(entries.map(([name, value]) => [name, readValue(value)]));
  };
  return { placeholder: 'NAME=value', repeats: true, freeText: true, read };
}

export const environment = pairs(/^[A-Za-z_]\w*$/, (value) =>
  typeof value === 'string' && !value.includes('\0') ? value : asText(value ?? ''),
);

export const templateVariables = pairs(/^[\w-]+$/, (value) => value);

/** A list of ever larger amounts, or a factor such as `2x`. */
export type RetrySteps = string[] | { factor: number };

export function retrySteps(stepText: Kind<string>): Kind<RetrySteps> {
  const read = (raw: unknown): RetrySteps => {
    const line = asLine(Array.isArray(raw) ? raw.map(asLine).join(',') : raw);
    if (!/^\d+(\.\d+)?x$/i.test(line)) return line.split(',').map((part) => stepText.read(part));
    if (parseFloat(line) <= 1) throw new BadValue('expected a factor above 1, such as 2x');
    return { factor: parseFloat(line) };
  };
  return { placeholder: 'ladder', read };
}

export const sshTarget = single('host', (line) => {
  if (
    /^(ssh:\/\/)?(\w[\w.-]*@)?\w[\w.-]*$|^ssh:\/\/(\w[\w.-]*@)?(\w[\w.-]*|\[[\da-f:]+\])(:\d+)?\/?$/i.test(
      line,
    )
  ) {
    return line.replace(/\/$/, '');
  }
  throw new BadValue('expected [user@]host or ssh://[user@]host[:port]');
});

/** `1` for the node's own temporary directory, or another place. */
export const scratch = single('dir', (line): boolean | string => {
  if (/^(1|0|true|false|yes|no|on|off)$/i.test(line)) return toggle.read(line);
  if (/^[\d.]+ ?([KMGT]i?B?)?$/i.test(line)) throw new BadValue('expected 1 or a directory, not a size');
  return expandHome(line);
});

/** The `checkpoint` that does what Slurm's `--signal=B:USR1@120` was meant to. */
export function checkpointFor(slurmSignal: string): string {
  const [signal = '', lead = '60'] = slurmSignal.replace(/^[RB]+:/i, '').split('@');
  const named = Object.entries(constants.signals).find(([, number]) => String(number) === signal)?.[0];
  return `${(named ?? signal).replace(/^SIG/i, '')}@${lead}`;
}

export const checkpoint = single('SIGNAL@seconds', (line) => {
  const [, name = '', lead = ''] =
    /^(?:SIG)?(USR1|USR2|TERM|INT|HUP|QUIT|ALRM|URG|XCPU)@(.+)$/i.exec(line) ?? [];
  if (!name || !seconds.read(lead)) throw new BadValue('expected a signal and a time, such as USR1@120');
  return { signal: `SIG${name.toUpperCase()}`, seconds: seconds.read(lead) };
});
