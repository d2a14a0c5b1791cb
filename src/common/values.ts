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

/** `name=x,y`, or `name!=x,y` if it does not keep the equal. */
export interface Condition {
  name: string;
  keepsEqual: boolean;
  choices: string[];
}

/** A command that lacks a variable meets no condition about it. */
export function meets(values: Values | undefined, conditions: Condition[]): boolean {
  return conditions.every(({ name, keepsEqual, choices }) => {
    const value = valueIn(values, name);
    return value !== undefined && itemsOf(value).some((item) => choices.includes(item)) === keepsEqual;
  });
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

/** A sheet's first column usually names its row, as in `sample=a`. */
export function nameOfRow(values: Values): string {
  return shellAssignments(Object.fromEntries(Object.entries(values).slice(0, 1)));
}

/** Without the lists of `by` and `all`, which belong to many rows. */
export function singleValuesOf({ values = {} }: { values?: Values }): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) => (typeof value === 'string' ? [[name, value]] : [])),
  );
}
