import { once } from 'node:events';
import { openSync } from 'node:fs';
import { ReadStream } from 'node:tty';
import { isInForeground } from '../common/processes.js';

/** Asks a question of yes or no. Undefined when nobody is at the terminal to answer. */
export async function askAtTerminal(question: string, signal: AbortSignal): Promise<boolean | undefined> {
  // A job in the background that read the terminal would be stopped.
  if (!process.stdin.isTTY || !process.stderr.isTTY || !isInForeground()) return undefined;
  // Standard input has ended if the infile was typed there.
  const terminal = new ReadStream(openSync('/dev/tty', 'r')).setEncoding('utf8');
  process.stderr.write(`${question} [y/N] `);
  try {
    const typed = await Promise.race(['data', 'end'].map((event) => once(terminal, event, { signal })));
    if (typed.length === 0) process.stderr.write('\n');
    return /^\s*y(es)?\s*$/i.test(typed.join(''));
  } finally {
    terminal.destroy();
  }
}
