import { BadValue } from './errors.js';

/** Makes any text one word for bash. */
export function shellQuote(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

export function shellCommand(words: readonly string[]): string {
  return words.map(shellQuote).join(' ');
}

/** Splits on white space, honouring quotes and expanding nothing. */
export function splitWords(text: string): string[] {
  const quoted = /"([^"]*)"|'([^']*)'/g;
  if (/["']/.test(text.replace(quoted, ''))) throw new BadValue('a quote is not closed');
  const words = text.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? [];
  return words.map((word) => word.replace(quoted, '$1$2'));
}

/** Bash obeys these as it starts. They are meant for the user's text, and would upset our own shells. */
export const STARTUP_VARIABLES = ['SHELLOPTS', 'BASH_ENV'];

export function withoutStartup(variables: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return { ...variables, ...Object.fromEntries(STARTUP_VARIABLES.map((name) => [name, undefined])) };
}

/** Reads what `env -0` prints. */
export function parseEnvironment(text: string): NodeJS.ProcessEnv {
  const entries = text.split('\0').filter((entry) => entry.includes('='));
  return Object.fromEntries(
    entries.map((entry) => [entry.slice(0, entry.indexOf('=')), entry.slice(entry.indexOf('=') + 1)]),
  );
}
