// What to write in place of work in the background, so that its failure counts.
import type { Statement } from 'unbash';
import type { Advice } from '../../common/errors.js';
import type { Background } from '../../shell/background.js';
import { parseShell } from '../../shell/tree.js';

const SIDE_BY_SIDE = 'Give each piece of work a line of its own, with no &. Lines run side by side anyway.';
/** `tool & pid=$!` is meant for a later line, and gets its advice as a lost effect. */
const KEEPS_PROCESS_ID = /&\s*\w+=\$!\s*$/;

export function backgroundWarning(text: string, { unattended, count }: Background): Advice | undefined {
  const [first] = unattended;
  if (!first || KEEPS_PROCESS_ID.test(text)) return undefined;
  const statements = parseShell(text)?.commands ?? [];
  const isAtTop = count === 1 && statements.some(({ pos, background }) => background && pos === first.pos);
  const waiting = /&\s*$/.test(text) ? 'Remove the &.' : 'End the line with && wait $!';
  return {
    message: `this command does not wait for ${clipped(text.slice(first.command.pos, first.command.end))}, which may fail unseen or be killed`,
    mend: isAtTop
      ? `${waiting}\nFor a helper that should end with the command, start the line with: trap 'kill $!' EXIT;`
      : (asSweep(text, statements) ?? SIDE_BY_SIDE),
  };
}

export const BARE_WAIT_HINT: Advice = {
  message: 'the wait in this command succeeds even if the work that it waits for has failed',
  mend: 'Give that work a line of its own, or a #TASK each, and its failure will count.',
};

/** For a command that is one loop round one piece of work. */
function asSweep(text: string, [statement, ...others]: readonly Statement[]): string | undefined {
  const loop = others.length === 0 ? statement?.command : undefined;
  const [work, ...more] = loop?.type === 'For' ? loop.body.commands : [];
  if (loop?.type !== 'For' || !work || more.length > 0) return undefined;
  const words = loop.wordlist?.map((word) => word.text).join(' ');
  const body = text.slice(work.command.pos, work.command.end);
  if (!words || /\$\(|`/.test(words) || body.includes('\n')) return undefined;
  return ['Write these lines in its place:', `#TASK each=${loop.name.value} in ${words}`, body].join('\n  ');
}

function clipped(work: string): string {
  const [line = ''] = work.split('\n');
  return `"${line.length > 40 ? `${line.slice(0, 37)}...` : line}"`;
}
