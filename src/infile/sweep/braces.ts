// How much `{a,b}` and `{1..9}` will make, worked out before any of it is made.
import { added, multiplied, ONE, type Size } from '../limits.js';

const TOKEN = /\{(-?\d+|[a-z])\.\.(-?\d+|[a-z])(?:\.\.-?(\d+))?\}|[{},]|[^{},]+/gi;

/** `lengthOf` measures a run of plain text. */
export function sizeOfBraces(word: string, lengthOf: (text: string) => number): Size {
  /** For the word and for each brace that is open: the sizes of the choices within it so far. */
  const outer: Size[][] = [];
  let choices = [ONE];
  const append = (size: Size) => choices.push(multiplied(choices.pop() ?? ONE, size));
  const close = (combine: (a: Size, b: Size) => Size) => {
    const size = choices.reduce(combine);
    choices = outer.pop() ?? [];
    append(size);
  };
  for (const [text, from, to = '', step] of word.matchAll(TOKEN)) {
    if (from) {
      const count = Math.floor(Math.abs(placeOf(to) - placeOf(from)) / (Number(step) || 1)) + 1;
      append({ count, characters: count * Math.max(from.length, to.length) });
    } else if (text === '{') {
      outer.push(choices);
      choices = [ONE];
    } else if (text === ',' && outer.length > 0) choices.push(ONE);
    else if (text === '}' && outer.length > 0) close(added);
    else append({ count: 1, characters: lengthOf(text) });
  }
  // A brace that never closes is plain text, and so are its commas.
  while (outer.length > 0) close(multiplied);
  return choices[0] ?? ONE;
}

function placeOf(bound: string): number {
  return /\d/.test(bound) ? Math.min(Number(bound), 1e18) : bound.charCodeAt(0);
}
