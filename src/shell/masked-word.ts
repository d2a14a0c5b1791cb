// Braces, `~` and the splitting into fields, for a word whose other parts someone else has filled in.
import type { Word, WordPart } from 'unbash';
import { loadBraces } from '../common/libraries.js';
import { literal } from './patterns.js';

/** Stands for a quoted or expanded part while the braces round it are expanded. */
export const STAND_IN = /\0(\d+)\0/g;
/** Where an unquoted variable's value, or a list, falls into words. */
export const BREAK = '\0';

/** A word in which only the braces and globs that were typed bare still have a meaning. */
export class MaskedWord {
  readonly masked: string;
  readonly patterns: string[] = [];

  /** `patternOf` fills in a part that is quoted or expanded. */
  constructor(
    private readonly word: Word,
    private readonly patternOf: (part: WordPart) => string,
  ) {
    this.masked = word.parts?.map((part) => this.mask(part)).join('') ?? this.maskEscapes(word.text);
  }

  /** Its patterns, after the braces and the variables have made several words of it. */
  fields(home: () => string, most: number): string[] {
    const { masked, patterns, word } = this;
    const words = masked.includes('{') ? loadBraces()(masked, { max: most, maxLength: Infinity }) : [masked];
    if (!/[~\0]/.test(masked)) return words.filter(Boolean);
    return words.flatMap((each) => {
      const fields = each
        .replace(STAND_IN, (_, index: string) => patterns[Number(index)] ?? '')
        .replace(/^~(?=\/|$)/, (tilde) => (each.startsWith('~') ? literal(home()) : tilde))
        .split(BREAK);
      return fields.length === 1 && /["']/.test(word.text) ? fields : fields.filter(Boolean);
    });
  }

  private mask(part: WordPart): string {
    if (part.type === 'BraceExpansion' && part.parts) {
      return `{${part.parts.map((each) => this.mask(each)).join('')}}`;
    }
    const isBare = part.type === 'Literal' || part.type === 'Glob' || part.type === 'BraceExpansion';
    return isBare ? this.maskEscapes(part.text) : this.standIn(this.patternOf(part));
  }

  private maskEscapes(bare: string): string {
    return bare.replace(/\\(.)/gs, (_, char: string) => this.standIn(literal(char)));
  }

  private standIn(pattern: string): string {
    return `\0${this.patterns.push(pattern) - 1}\0`;
  }
}

/** The pattern that a variable's value gives where it stands without quotes. */
export function splitIntoFields(value: string): string {
  return value.replaceAll('\\', '\\\\').replace(/[ \t\n]+/g, BREAK);
}
