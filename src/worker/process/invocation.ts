// How to start a command from a slot's shell: the cheapest way that it could not tell from `bash -c`.
import { shellQuote } from '../../common/shell.js';
import { TO_OUTPUT_PIPE } from './output-pipe.js';
import { PLAIN_CALL } from './plain-call.js';

/** Words whose effect depends on which shell runs them. */
const SHELL_AWARE =
  /(?:^|[^\w./-])(?:\.|source|eval|exec|trap|kill|jobs|wait|fg|bg|disown|suspend|return|break|continue|set|shopt|declare|typeset|local|export|readonly|caller|times|hash|command|builtin|logout|coproc)(?![\w./-])/;

/** Linux caps one argument at 128 KiB, and a character can take three bytes. */
const MAX_ARGUMENT_CHARS = 40_000;

export interface Invocation {
  text: string;
  /** Extra variables, with values that need no quoting. */
  variables: string;
  /** Is given what it prints. The bytes are valid only during the call. */
  write: (output: Buffer) => void;
}

/** A word for `eval`. The user's PATH and functions have no say in it, and a failed read is no empty command. */
export function textFrom(descriptor: number): string {
  return `"$(command -p cat <&${descriptor} || echo exit 126)"`;
}

export function inFreshBash(text: string): string {
  if (text.length <= MAX_ARGUMENT_CHARS) return `bash -c ${shellQuote(text)}`;
  return `bash -c 'eval ${textFrom(9)} 9<&-' 9<<<${shellQuote(text)}`;
}

/** `functions` are the exported ones: they might use `$$`, which a subshell shares with its slot. */
export function toShellCode({ text, variables }: Invocation, functions: string[]): string {
  const redirections = `</dev/null ${TO_OUTPUT_PIPE}`;
  const needsOwnShell =
    /[$`]|\(\(|\\\w/.test(text) || SHELL_AWARE.test(text) || functions.some((name) => text.includes(name));
  if (needsOwnShell) return `${variables} ${inFreshBash(text)} ${redirections} &`;
  // Our redirections go first, so that the command's own win.
  if (PLAIN_CALL.test(text)) return `${variables} ${redirections} ${text} &`;
  return `(export ${variables}; eval -- ${shellQuote(text)}) ${redirections} &`;
}
