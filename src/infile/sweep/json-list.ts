// The items of a JSON array, or of JSON lines. JSON.parse alone would make 1.1 of 1.10, and says no line.
import { InputError, type Place } from '../../common/errors.js';
import { MAX_COMMANDS, tooManyRows } from '../limits.js';
import type { Item } from './item.js';

const STRING = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"`;
const BARE = String.raw`[^\s"[\]{},:]+`;
const TOKEN = new RegExp(String.raw`${STRING}|${BARE}|[[\]{}\n"]`, 'g');
const SCALAR = new RegExp(`${STRING}|${BARE}`, 'g');
/** Python writes NaN and Infinity. */
const KEPT_AS_TYPED = /^(-?(\d[\d.eE+-]*|Infinity)|NaN|true|false)$/;

interface Piece {
  text: string;
  line: number;
}

export function readJsonItems(text: string, source: string): Item[] {
  const values = cutIntoValues({ text, line: 1 }, source);
  const [only] = values;
  const isArray = values.length === 1 && only?.text.startsWith('[');
  const pieces = isArray && only ? cutIntoValues({ ...only, text: only.text.slice(1, -1) }, source) : values;
  return pieces.map((piece) => ({ line: piece.line, value: parse(piece, source) }));
}

/** The values that stand side by side in the text, each with all that it holds. */
function cutIntoValues({ text, line }: Piece, source: string): Piece[] {
  const values: Piece[] = [];
  let [depth, start, startLine] = [0, 0, line];
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token === '\n') {
      line++;
      continue;
    }
    if (depth === 0) [start, startLine] = [index, line];
    if (token === '[' || token === '{') depth++;
    else if (token === ']' || token === '}') depth--;
    if (token === '"') throw notJson({ source, line }, 'a quote is not closed');
    if (depth < 0) throw notJson({ source, line }, `nothing has opened this ${token}`);
    if (depth === 0) values.push({ text: text.slice(start, index + token.length), line: startLine });
    if (values.length > MAX_COMMANDS) throw tooManyRows(source);
  }
  if (depth > 0) throw notJson({ source, line: startLine }, `the ${text.charAt(start)} here is never closed`);
  return values;
}

function parse({ text, line }: Piece, source: string): unknown {
  try {
    return JSON.parse(text.replace(SCALAR, (word) => (KEPT_AS_TYPED.test(word) ? `"${word}"` : word)));
  } catch {
    throw notJson({ source, line }, 'the item that starts here cannot be read');
  }
}

function notJson(place: Place, why: string): InputError {
  return new InputError({
    place,
    message: `this is not valid JSON: ${why}`,
    mend: 'Put double quotes round each name and text, and commas between them. See that the file is not cut short.',
  });
}
