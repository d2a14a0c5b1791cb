// `slurmrunner [options] -- COMMAND`, which runs one command with no infile.
import { InputError, tolerantly } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import { EMPTY_NAME } from '../inspect.js';
import { ONE_LINER } from '../../infile/one-liner.js';
import { readBytes, statInCache } from '../../record/shared-files.js';
import { type Layer, readLayer } from '../../settings/layers.js';
import type { Given } from '../../settings/table.js';

const VARIABLE = /^([A-Za-z_]\w*)=(.*)$/s;

/** `slurmrunner -- FILE` is older than one-liners. A program is no infile, nor is a script that is given arguments. */
export function namesInfile([first = '', ...others]: string[]): boolean {
  const stats = tolerantly(() => statInCache(first));
  if (!others.every((word) => VARIABLE.test(word))) return false;
  if (!stats?.isFile()) return /^(-|\/dev\/(stdin|fd\/\d+)|\S+\.in)$/.test(first);
  const isProgram = () => tolerantly(() => readBytes(first, 0, 4))?.toString() === '\x7fELF';
  return (stats.mode & 0o111) === 0 || (others.length === 0 && !isProgram());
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
