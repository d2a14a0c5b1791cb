// Text with variables in it, filled in by us and not by a shell.
import { largest, sum } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import { itemsOf, type Value, valueIn, type Values } from '../../common/values.js';
import type { Given } from '../../settings/table.js';
import { itemsOfParameter, parseParameter } from '../../shell/expansion.js';
import { requireShortValue } from '../limits.js';

/** Throws if the variable is not set, unless it `mayBeUnset`. */
export type LookUp = (variable: string, mayBeUnset?: boolean) => Value;

/** Gives one text, or with `${list[@]}` one for each item. */
export type Template = (lookUp: LookUp) => string[];

/** `$x` or `${x}`; any other `${...}`, with one more inside it at most; or else what cannot be filled in. */
const EXPANSION =
  /\$(?:(?<bare>[A-Za-z_]\w*)|\{(?<name>[A-Za-z_]\w*)\}|\{[A-Za-z_](?:[^{}]|\{[^{}]*\})*\}|(?<other>[({][^)}]*.?))/g;

/** `quote` is applied to what the variables give. */
export function compile(text: string, quote?: (value: string) => string): Template {
  const pieces: Template[] = [];
  const addText = (fixed: string) => fixed && pieces.push(() => [fixed]);
  let end = 0;
  for (const { 0: all, groups = {}, index } of text.matchAll(EXPANSION)) {
    if (groups.other) throw unsupported(all);
    addText(text.slice(end, index));
    const expansion = compileExpansion(all, groups.bare ?? groups.name);
    pieces.push(quote ? (lookUp) => expansion(lookUp).map(quote) : expansion);
    end = index + all.length;
  }
  addText(text.slice(end));
  return (lookUp) => sideBySide(pieces.map((piece) => piece(lookUp)));
}

/** Where only one text will do. A list is joined by spaces, as in bash's `a=${list[@]}`. */
export function fillIn(text: string, lookUp: LookUp): string {
  return compile(text)(lookUp).join(' ');
}

/** `plainName` is the variable of `$x` or `${x}`, which need no parser. */
function compileExpansion(text: string, plainName?: string): Template {
  if (plainName) return (lookUp) => [itemsOf(lookUp(plainName))[0] ?? ''];
  const parameter = parseParameter(text);
  if (!parameter) throw unsupported(text);
  return (lookUp) => {
    const items = itemsOfParameter(parameter, lookUp);
    if (!items) throw unsupported(text);
    return parameter.index?.text === '*' ? [items.join(' ')] : items;
  };
}

/** The first items of all the lists make the first text, and so on. */
function sideBySide(pieces: string[][]): string[] {
  const length = largest(pieces, (items) => items.length) || 1;
  if (pieces.some((items) => items.length !== 1 && items.length !== length)) {
    throw new InputError({ message: 'lists of different lengths cannot be in one name' });
  }
  const texts: string[] = [];
  for (let at = 0; at < length; at++) {
    const parts = pieces.map((items) => items[at] ?? items[0] ?? '');
    requireShortValue(sum(parts, (part) => part.length));
    texts.push(parts.join(''));
  }
  return texts;
}

export function unsupported(expansion: string): InputError {
  return new InputError(
    /^(\$\([^(]|`|[<>]\()/.test(expansion)
      ? {
          message: `${expansion} is not run when an infile is read`,
          mend: 'Save its output in a file first, and write each=NAME from FILE',
        }
      : {
          message: `${expansion} cannot be filled in here`,
          mend: 'Only $x, ${x[@]}, ${x:-word}, ${x:+word}, ${x/a/b}, ${x:1:2}, ${x^^}, ${x,,} and the trims %, %%, # and ## can. A name has only letters, digits and _.',
        },
  );
}

export function lookUpIn(values: Values, { env }: Given, environment = process.env): LookUp {
  return (name, mayBeUnset) => {
    const value = valueIn(values, name) ?? valueIn(env, name) ?? valueIn(environment as Values, name);
    if (value !== undefined || mayBeUnset) return value ?? '';
    throw new InputError({
      message: `$${name} is not set`,
      mend:
        didYouMean(name, Object.keys(values)) ??
        `Set it above with a line ${name}=VALUE or by an earlier each, or export it before you submit.`,
    });
  };
}
