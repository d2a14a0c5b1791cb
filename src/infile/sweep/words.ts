// `each=NAME in WORDS`: what bash's `for` would make of the words, without running anything.
import type { Word, WordPart } from 'unbash';
import { sum } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { BREAK, MaskedWord, splitIntoFields, STAND_IN } from '../../shell/masked-word.js';
import { isGlob, literal, unescaped } from '../../shell/patterns.js';
import { parseShell } from '../../shell/tree.js';
import { added, MAX_COMMANDS, requireShortValue, type Size } from '../limits.js';
import { sizeOfBraces } from './braces.js';
import { compile, fillIn, type LookUp, unsupported } from './template.js';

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
  const words = parseWords(text).map((word) => new EachWord(word, scope));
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

class EachWord {
  private readonly word: MaskedWord;
  private filledLength = 0;

  constructor(
    word: Word,
    private readonly scope: Scope,
  ) {
    this.word = new MaskedWord(word, (part) => this.patternOf(part, false));
  }

  get size(): Size {
    const { masked, patterns } = this.word;
    const hidden = ([, index]: RegExpExecArray) => patterns[Number(index)]?.length ?? 0;
    return sizeOfBraces(masked, (text) => text.length + sum(text.matchAll(STAND_IN), hidden));
  }

  fields(): string[] {
    return this.word.fields(() => fillIn('$HOME', this.scope.lookUp), MAX_COMMANDS + 1);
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
    return isQuoted || this.scope.isData(variable) ? literal(value) : splitIntoFields(value);
  }
}
