// `each=NAME in WORDS`: what bash's `for` would make of the words, without running anything.
import type { Word, WordPart } from 'unbash';
import { sum } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { loadBraces } from '../../common/libraries.js';
import { added, MAX_COMMANDS, requireShortValue, type Size } from '../limits.js';
import { parseShell } from '../shell/tree.js';
import { sizeOfBraces } from './braces.js';
import { isGlob, literal, unescaped } from './patterns.js';
import { compile, fillIn, type LookUp, unsupported } from './template.js';

/** Stands for a quoted or expanded part while the braces round it are expanded. */
const STAND_IN = /\0(\d+)\0/g;
/** Where an unquoted variable's value, or a list, falls into words. */
const BREAK = '\0';

export interface Scope {
  cwd: string;
  lookUp: LookUp;
  match(glob: string): string[];
  /** A value of `each` is data: it is never split or taken for a glob. */
  isData(variable: string): boolean;
  /** Throws if so many values would take the infile past its limits. */
  requireRoom(size: Size): void;
}

export function expandWords(text: string, scope: Scope): string[] {
  const words = parseWords(text).map((word) => new MaskedWord(word, scope));
  const size = words.map((word) => word.size).reduce(added, { count: 0, characters: 0 });
  scope.requireRoom(size);
  const values: string[] = [];
  for (const word of words) {
    for (const field of word.fields()) {
      if (!/[*?[\\]/.test(field)) values.push(field);
      else if (!isGlob(field)) values.push(unescaped(field));
      else for (const path of scope.match(field)) values.push(path);
      if (values.length > size.count) scope.requireRoom({ ...size, count: values.length });
    }
  }
  return values;
}

function parseWords(text: string): Word[] {
  const [statement, ...others] = parseShell(`: ${text}`)?.commands ?? [];
  const command = others.length === 0 && !statement?.background ? statement?.command : undefined;
  if (command?.type === 'Command' && command.redirects.length === 0) return command.args as Word[];
  throw new InputError({
    message: 'these are not plain words',
    mend: 'Close every quote, and put quotes round ; & | < > ( and ).',
  });
}

/** A word in which only the braces and globs that were typed bare still have a meaning. */
class MaskedWord {
  private readonly masked: string;
  private readonly patterns: string[] = [];
  private filledLength = 0;

  constructor(
    private readonly word: Word,
    private readonly scope: Scope,
  ) {
    this.masked = word.parts?.map((part) => this.mask(part)).join('') ?? this.maskEscapes(word.text);
  }

  get size(): Size {
    const hidden = ([, index]: RegExpExecArray) => this.patterns[Number(index)]?.length ?? 0;
    return sizeOfBraces(this.masked, (text) => text.length + sum(text.matchAll(STAND_IN), hidden));
  }

  /** Its patterns, after the braces and the variables have made several words of it. */
  fields(): string[] {
    const { masked, patterns, scope, word } = this;
    const limits = { max: MAX_COMMANDS + 1, maxLength: Infinity };
    const words = masked.includes('{') ? loadBraces()(masked, limits) : [masked];
    if (!/[~\0]/.test(masked)) return words.filter(Boolean);
    return words.flatMap((each) => {
      const fields = each
        .replace(/^~(?=\/|$)/, () => literal(fillIn('$HOME', scope.lookUp)))
        .replace(STAND_IN, (_, index: string) => patterns[Number(index)] ?? '')
        .split(BREAK);
      return fields.length === 1 && /["']/.test(word.text) ? fields : fields.filter(Boolean);
    });
  }

  private mask(part: WordPart): string {
    if (part.type === 'BraceExpansion' && part.parts) {
      return `{${part.parts.map((each) => this.mask(each)).join('')}}`;
    }
    const isBare = part.type === 'Literal' || part.type === 'Glob' || part.type === 'BraceExpansion';
    return isBare ? this.maskEscapes(part.text) : this.standIn(this.patternOf(part, false));
  }

  private maskEscapes(bare: string): string {
    return bare.replace(/\\(.)/gs, (_, char: string) => this.standIn(literal(char)));
  }

  private standIn(pattern: string): string {
    return `\0${this.patterns.push(pattern) - 1}\0`;
  }

  private patternOf(part: WordPart, isQuoted: boolean): string {
    if (part.type === 'Literal' || part.type === 'SingleQuoted' || part.type === 'AnsiCQuoted') {
      return literal(part.value);
    }
    if (part.type === 'DoubleQuoted') return part.parts.map((each) => this.patternOf(each, true)).join('');
    const [, variable] = /^\$\{?([A-Za-z_]\w*)/.exec(part.text) ?? [];
    if (!variable) throw unsupported(part.text);
    const value = compile(part.text)(this.scope.lookUp).join(BREAK);
    requireShortValue((this.filledLength += value.length));
    return isQuoted || this.scope.isData(variable)
      ? literal(value)
      : value.replaceAll('\\', '\\\\').replace(/[ \t\n]+/g, BREAK);
  }
}
