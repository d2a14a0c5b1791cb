// How a slot's shell starts a command: in a subshell, which costs one fork, unless the command could tell that from
// the `bash -c` that the manual promises.
import type { Stream } from '../../common/events.js';
import { shellQuote } from '../../common/shell.js';

/** Words whose effect depends on which shell runs them. */
const SHELL_AWARE =
  /(?:^|[^\w./-])(?:\.|source|eval|exec|trap|kill|jobs|wait|fg|bg|disown|suspend|return|break|continue|set|shopt|alias|declare|typeset|local|export|readonly|caller|times|hash|command|builtin|logout|coproc)(?![\w./-])/;
/** Variables that a subshell shares with its parent, and expansions that end `bash -c` with another status. */
const SHELL_STATE =
  /\$\{?(?:[$!-]|_(?!\w))|\$\{\w+:?\?|\b(?:BASH\w*|PPID|SHLVL|SECONDS|LINENO|RANDOM)\b|\\\w/;

/** Linux caps one argument at 128 KiB, and a character can take three bytes. */
const MAX_ARGUMENT_CHARS = 40_000;

export interface Invocation {
  text: string;
  /** The part of it that is not ours, if that is not all. */
  usersText?: string;
  /** Extra variables, with values that need no quoting. */
  variables: string;
  /** Its shell is to have the observer, if this node can run that. */
  isObserved?: boolean;
  /** Is given what it prints. The bytes are valid only during the call. */
  write: (output: Buffer, stream: Stream) => void;
}

/** A word for `eval`. The user's PATH and functions have no say in it, and a failed read is no empty command. */
export function textFrom(descriptor: number): string {
  return `"$(command -p cat <&${descriptor} || echo exit 126)"`;
}

export function inFreshBash(text: string): string {
  if (text.length <= MAX_ARGUMENT_CHARS) return `bash -c ${shellQuote(text)}`;
  return `bash -c 'eval ${textFrom(9)} 9<&-' 9<<<${shellQuote(text)}`;
}

export interface SlotShell {
  /** The exported ones, which might use `$$`. */
  functions: Set<string>;
  /** In POSIX mode, a syntax error would end the slot's shell. */
  isPosix: boolean;
  /** Of a command's three streams. */
  redirections: string;
}

export function toShellCode(
  { text, usersText = text, variables }: Invocation,
  { functions, isPosix, redirections }: SlotShell,
): string {
  const needsOwnShell =
    isPosix ||
    text.length > MAX_ARGUMENT_CHARS ||
    SHELL_AWARE.test(usersText) ||
    SHELL_STATE.test(usersText) ||
    closesMoreThanItOpens(text) ||
    (functions.size > 0 && usersText.split(/[^\w:.-]+/).some((word) => functions.has(word)));
  if (needsOwnShell) return `export ${variables}; eval ${inAscii(`${inFreshBash(text)} ${redirections} &`)}`;
  // With no `eval` of its own, the subshell becomes the command's last program, so a signal is seen as one.
  const subshell = `eval "( $_sr_text"$'\\n'") ${redirections} &" 2>/dev/null`;
  // If that is not valid shell, nothing has started, and bash itself says what is wrong.
  const otherwise = `((!$?)) || { bash -c "$_sr_text" ${redirections} & }`;
  return `export ${variables}; _sr_text=${inAscii(text)}; ${subshell}; ${otherwise}`;
}

/**
 * One word for bash. The slot's shell reads a request by its length, which only in ASCII is the same in every locale.
 */
function inAscii(text: string): string {
  const escaped = (run: string) => Buffer.from(run).toString('hex').replace(/../g, '\\x$&');
  return `$'${text.replace(/[^ -&(-[\]-~]+/g, escaped)}'`;
}

function closesMoreThanItOpens(text: string): boolean {
  let open = 0;
  return (text.match(/[()]/g) ?? []).some((bracket) => (open += bracket === '(' ? 1 : -1) < 0);
}
