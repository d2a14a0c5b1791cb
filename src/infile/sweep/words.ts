// `each=NAME in WORDS`: what bash's `for` would make of the words, without running anything.
import type { WordPart } from 'unbash';
import { InputError } from '../../common/errors.js';
import { loadBraces } from '../../common/libraries.js';
import { MAX_COMMANDS, tooMany } from '../limits.js';
import { parseShell } from '../shell/tree.js';
import { isGlob, literal, unescaped } from './patterns.js';
import { compile, type LookUp, unsupported } from './template.js';

/** Stands for a quoted or expanded part while the braces round it are expanded. */
const STAND_IN = /\0(\d+)\0/g;
/** Where an unquoted variable's value falls into words. */
const BREAK = '\0';

export interface Scope {
  cwd: string;
  lookUp: LookUp;
  match(glob: string): string[];
  /** A value of `each` is data: it is never split or taken for a glob. */
  isData(variable: string): boolean;
}

export function expandWords(text: string, scope: Scope): string[] {
  const [statement, ...others] = parseShell(`: ${text}`)?.commands ?? [];
  const command = others.length === 0 && !statement?.background ? statement?.command : undefined;
  if (command?.type !== 'Command' || command.redirects.length > 0) {
    throw new InputError({
      message: 'these are not plain words',
      mend: 'Close every quote, and put quotes round ; & | < > ( and ).',
    });
  }
  return command.args.flatMap((word) => {
    const patterns: string[] = [];
    const standIn = (pattern: string) => `\0${patterns.push(pattern) - 1}\0`;
    const mask = (part: WordPart): string => {
      if (part.type === 'BraceExpansion' && part.parts) return `{${part.parts.map(mask).join('')}}`;
      const isBare = part.type === 'Literal' || part.type === 'Glob' || part.type === 'BraceExpansion';
      return isBare ? maskEscapes(part.text) : standIn(patternOf(part, scope, false));
    };
    const maskEscapes = (bare: string) =>
      bare.replace(/\\(.)/gs, (_, char: string) => standIn(literal(char)));
    const masked =
      word.type === 'Word' && word.parts ? word.parts.map(mask).join('') : maskEscapes(word.text);

    return expandBraces(masked).flatMap((each) => {
      const pattern = each
        .replace(/^~(?=\/|$)/, () => literal(scope.lookUp('HOME')))
        .replace(STAND_IN, (_, index: string) => patterns[Number(index)] ?? '');
      const fields = pattern
        .split(BREAK)
        .filter((field, _, all) => field !== '' || (all.length === 1 && /["']/.test(word.text)));
      return fields.flatMap((field) => (isGlob(field) ? scope.match(field) : unescaped(field)));
    });
  });
}

function patternOf(part: WordPart, scope: Scope, isQuoted: boolean): string {
  if (part.type === 'Literal' || part.type === 'SingleQuoted' || part.type === 'AnsiCQuoted') {
    return literal(part.value);
  }
  if (part.type === 'DoubleQuoted') return part.parts.map((each) => patternOf(each, scope, true)).join('');
  const [, variable] = /^\$\{?([A-Za-z_]\w*)/.exec(part.text) ?? [];
  if (!variable) throw unsupported(part.text);
  const value = compile(part.text)(scope.lookUp);
  return isQuoted || scope.isData(variable)
    ? literal(value)
    : value.replaceAll('\\', '\\\\').replace(/[ \t\n]+/g, BREAK);
}

function expandBraces(word: string): string[] {
  if (!word.includes('{')) return [word];
  const ranges = [...word.matchAll(/\{(-?\d+)\.\.(-?\d+)(?:\.\.-?(\d+))?\}/g)];
  const longest = Math.max(
    0,
    ...ranges.map(([, from, to, step]) => Math.abs(Number(to) - Number(from)) / (Number(step) || 1)),
  );
  if (longest >= MAX_COMMANDS) throw new InputError(tooMany(Math.floor(longest) + 1));
  return loadBraces()(word, { max: MAX_COMMANDS + 1, maxLength: Infinity });
}
