import type { Problem } from '../common/errors.js';

export const MAX_COMMANDS = 2_000_000;

export function tooMany(commands?: number): Problem {
  return {
    message: `an infile may hold at most ${MAX_COMMANDS} commands${commands ? `, and this makes ${commands}` : ''}`,
    mend: 'Split it into several.',
  };
}
