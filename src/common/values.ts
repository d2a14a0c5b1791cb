// The variables that `each` gives a command.
import { shellQuote } from './shell.js';

/** Under `by`, a column is a list of the group's cells. */
export type Value = string | string[];
export type Values = Record<string, Value>;

export function valueIn(values: Values | undefined, name: string): Value | undefined {
  return values && Object.hasOwn(values, name) ? values[name] : undefined;
}

export function itemsOf(value: Value | undefined = []): string[] {
  return typeof value === 'string' ? [value] : value;
}

/** `a=1 b='x y' c=(p q)` */
export function shellAssignments(values: Values): string {
  let text = '';
  for (const name in values) {
    const value = values[name] ?? '';
    const words = typeof value === 'string' ? shellQuote(value) : `(${value.map(shellQuote).join(' ')})`;
    text += `${text && ' '}${name}=${words}`;
  }
  return text;
}

/** A swept command as one could type it. */
export function withValues({ text, values }: { text: string; values?: Values }): string {
  return values ? `${shellAssignments(values)}; ${text}` : text;
}

/** A stage's settings, with one command's options on top. */
export function withOptions<S, O>(settings: S, { options }: { options?: O }): S | (S & O) {
  return options ? { ...settings, ...options } : settings;
}
