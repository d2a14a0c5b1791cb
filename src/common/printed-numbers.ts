// Reads the value that follows a metric's name. A whole token is a number or it is not, and no part of one is ever taken.

/** A number, or else the text that stood in its place, such as `nan` or `0,25`. */
export type Reading = number | string;

const LONGEST_TEXT = 40;
/** Fortran writes its exponent with a D. */
const PLAIN = /^[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?$/i;
/** With one comma and no point, as in `1,234`, nobody can tell thousands from decimals. */
const IN_THOUSANDS = /^[-+]?[1-9]\d{0,2}((,\d{3}){2,}(\.\d+)?|,\d{3}\.\d+)$/;
/** How NumPy, PyTorch, JAX and TensorFlow print one number, as in `tensor(0.3, device='cuda:0')`. */
const WRAPPED =
  /^(?:[A-Za-z_][\w.]*\.)?(?:(?:b?float|u?int)\d*|(?:longd|d)ouble|(?:Device|Meta)?(?:[tT]ensor|[aA]rray)|Decimal)\(\[*\s*['"]?([^\s,()[\]'"]+)['"]?\s*\]*(?:\)|,\s*\w+=)/;
const EAGER_TENSOR = /^<tf\.Tensor: shape=\(\), dtype=\w+, numpy=(.*)>/;
/** Values with spaces inside: `9897 / 10000`, and thousands as in `1 234 567`. */
const SPACED = /^[\d.]+ \/ ?[\d.]+|^\d{1,3}(( \d{3}){2,}|([\u00a0\u2009\u202f]\d{3})+)(?![\d.])/;
/** A token ends at a space, at a closing mark, or at a comma or the like before the next name. */
const END_OF_TOKEN = /[\s)\]}"│]|'(?!\d)|[,;|&](?=[A-Za-z_'"])/;

/** `rest` is a line from the start of the value on. Undefined if the line `mayGoOn`, and the token with it. */
export function readValue(rest: string, mayGoOn = false): Reading | undefined {
  const inner = (WRAPPED.exec(rest) ?? EAGER_TENSOR.exec(rest))?.[1];
  if (inner !== undefined) return readValue(inner);
  const [spaced] = SPACED.exec(rest) ?? [];
  if (spaced) return spaced;
  const unquoted = rest.replace(/^['"]/, '');
  const end = unquoted.search(END_OF_TOKEN);
  if (end < 0 && mayGoOn) return undefined;
  const token = unquoted.slice(0, end < 0 ? undefined : end).replace(/[,;:.!?|%]+$/, '');
  const digits = token.replace(/^−/, '-');
  const number = PLAIN.test(digits)
    ? Number(digits.replace(/d/i, 'e'))
    : IN_THOUSANDS.test(digits) && Number(digits.replaceAll(',', ''));
  return number !== false && Number.isFinite(number) ? number : token.slice(0, LONGEST_TEXT) || '?';
}

/** For a field of a line of JSON. */
export function readField(value: unknown): Reading {
  if (typeof value === 'number' && Number.isFinite(value)) return value;
  const text = typeof value === 'string' ? value.trim() : JSON.stringify(value);
  const reading = /\s/.test(text) || typeof value !== 'string' ? undefined : readValue(text);
  return reading ?? text.slice(0, LONGEST_TEXT);
}

/** The program itself says that it has no number, so nothing is wrong with the way in which it prints. */
export function meansNoNumber(text: string): boolean {
  return /^([-+]?(nan|inf(inity)?)|NA|None|null)$/i.test(text);
}
