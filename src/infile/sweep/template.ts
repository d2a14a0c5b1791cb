// Text with `$x`, `${x}` and trims in it, filled in by us and not by a shell.
import { InputError } from '../../common/errors.js';
import { toRegExp, trim } from './patterns.js';

/** Throws if the variable is not set. */
export type LookUp = (variable: string) => string;

const EXPANSION = /\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)(?:(%%?|##?)([^}$]*))?\}|([({][^)}]*.?))/g;

export function compile(text: string): (lookUp: LookUp) => string {
  const pieces: ((lookUp: LookUp) => string)[] = [];
  let end = 0;
  for (const { 0: all, 1: bare, 2: braced, 3: operator, 4: pattern = '', 5: other, index } of text.matchAll(
    EXPANSION,
  )) {
    if (other) throw unsupported(all);
    const [before, name, matcher] = [text.slice(end, index), bare ?? braced ?? '', toRegExp(pattern)];
    pieces.push((lookUp) => before + (operator ? trim(lookUp(name), operator, matcher) : lookUp(name)));
    end = index + all.length;
  }
  const rest = text.slice(end);
  return (lookUp) => pieces.reduce((filled, piece) => filled + piece(lookUp), '') + rest;
}

export function variablesIn(text: string): string[] {
  return [...text.matchAll(EXPANSION)].flatMap(([, bare, braced]) => bare ?? braced ?? []);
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
          mend: 'Only $x, ${x} and the trims %, %%, # and ## can.',
        },
  );
}
