import { InputError, type Place, type Problem } from '../common/errors.js';

export const MAX_COMMANDS = 2_000_000;
export const MAX_COMMAND_BYTES = 16 * 1024 ** 2;
/** The values of `each` may come to as much as an infile may. */
const MAX_VALUE_CHARACTERS = 500 * 1024 ** 2;

/** How many commands or words there are, and how long their values are in all. */
export interface Size {
  count: number;
  characters: number;
}

export const ONE: Size = { count: 1, characters: 0 };

export function added(a: Size, b: Size): Size {
  return { count: a.count + b.count, characters: a.characters + b.characters };
}

/** Of every combination of one from `a` with one from `b`. */
export function multiplied(a: Size, b: Size): Size {
  return { count: a.count * b.count, characters: a.characters * b.count + b.characters * a.count };
}

/** Reading stops at this error, since all that follows would be past the limit too. */
export class TooLarge extends InputError {}

export function tooMany(commands?: number): Problem {
  return {
    message: `an infile may hold at most ${MAX_COMMANDS} commands${Number.isSafeInteger(commands) ? `, and this makes ${commands}` : ''}`,
    mend: 'Split it into several.',
  };
}

export function tooManyRows(source: string): TooLarge {
  return new TooLarge({
    message: `${source} has more than the limit of ${MAX_COMMANDS} rows`,
    mend: 'Split it into several.',
  });
}

export function requireWithinLimits({ count, characters }: Size, place?: Place): void {
  if (count > MAX_COMMANDS) throw new TooLarge({ place, ...tooMany(count) });
  if (characters <= MAX_VALUE_CHARACTERS) return;
  throw new TooLarge({
    place,
    message: 'the values of each come to more than the limit of 500 MiB',
    mend: 'Move what they have in common into the command.',
  });
}

export function requireShortValue(length: number): void {
  if (length <= MAX_COMMAND_BYTES) return;
  throw new TooLarge({
    message: 'this makes a value that is longer than the limit of 16 MiB',
    mend: 'Move its data to a file.',
  });
}
