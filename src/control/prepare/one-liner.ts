// `slurmrunner [options] -- COMMAND`, which runs one command with no infile.
import { InputError, tolerantly } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import { ONE_LINER } from '../../common/text-file.js';
import { readBytes, statInCache } from '../../record/shared-files.js';
import { type Layer, readLayer } from '../../settings/layers.js';
import type { Given } from '../../settings/table.js';
import { EMPTY_NAME } from '../inspect.js';

const VARIABLE = /^([A-Za-z_]\w*)=(.*)$/s;

/** Standard input, or a mistyped infile, which is better reported as missing than run. */
const MEANT_AS_INFILE = /^(-|\/dev\/(stdin|fd\/\d+)|\S+\.in)$/;

/** Whether the words after `--` are an infile and its variables, and no command. */
export function namesInfile([first = '', ...others]: string[]): boolean {
  if (!others.every((word) => VARIABLE.test(word))) return false;
  const stats = tolerantly(() => statInCache(first));
  if (!stats?.isFile()) return MEANT_AS_INFILE.test(first);
  const isExecutable = (stats.mode & 0o111) !== 0;
  if (!isExecutable) return true;
  const isCompiled = tolerantly(() => readBytes(first, 0, 4))?.toString() === '\x7fELF';
  // In `./fit lr=0.1`, the second word is an argument.
  return !isCompiled && others.length === 0;
}

/** One word is a line of shell. Several are a program and its arguments, after any `NAME=value` for its environment. */
export function commandOf(words: string[]): string {
  const program = words.findIndex((word) => !VARIABLE.test(word));
  if ((words[program] ?? words.join('')).trim() === '') {
    throw new InputError({ ...EMPTY_NAME, message: 'the command after -- is empty' });
  }
  if (words.length === 1) return words.join('');
  const assignment = (word: string) =>
    word.replace(VARIABLE, (_, name: string, value: string) => `${name}=${shellQuote(value)}`);
  return words.map((word, at) => (at < program ? assignment(word) : shellQuote(word))).join(' ');
}

/** The settings that a one-liner has unless the user gives others. */
export function defaultsFor(command: string, { json, custom_command }: Given): Layer {
  const program = command.split(/\s+/).find((word) => word !== '' && !VARIABLE.test(word)) ?? '';
  const [jobname] = /(?<=^|\/)[A-Za-z][\w.+-]*$/.exec(program) ?? [];
  const print_output = json || custom_command ? undefined : true;
  return readLayer(Object.entries({ jobname, print_output }), () => ({ source: ONE_LINER }));
}

/** For the habits of xargs and GNU parallel. Either may be meant, so it is no warning. */
export function hintOnList(command: string, { each = [] }: Given): string | undefined {
  if (each.length > 0) return undefined;
  const example = (source: string) => `For a command for each, write: --each 'x ${source}' -- 'PROGRAM "$x"'`;
  if (/\s:::\s/.test(command) && !/parallel\s/.test(command)) {
    return `The words after ::: are plain arguments here. ${example('in WORDS')}`;
  }
  const isPipedInto = tolerantly(() => statInCache('/dev/stdin'))?.isFIFO();
  return isPipedInto
    ? `The command does not get the lines that are piped in. ${example('from -')}`
    : undefined;
}
