// Work that a command starts with `&`. Its exit status is no part of the command's, unless the command waits for it.
import type { Statement, SyntaxNode } from 'unbash';
import { callOf, forEachChild, parseShell } from './tree.js';

/** Not `&&`, nor that of a redirection or of `|&`. */
const AMPERSAND = /(?<![&<>|;])&(?![&>])/;
const SEES_TO_IT = /^(wait|fg|kill|pkill|killall)$/;

export interface Background {
  /** Those after which nothing waits for them or kills them. */
  unattended: Statement[];
  /** How many there are in all. */
  count: number;
  /** It has a `wait` that names no process, and so gives 0 however they ended. */
  hasBareWait: boolean;
}

/** Undefined if the command has no such work. */
export function backgroundOf(text: string): Background | undefined {
  const script = text.includes('&') && AMPERSAND.test(text) ? parseShell(text) : undefined;
  const started: Statement[] = [];
  const seenTo = new Set<Statement>();
  let [hasTrap, hasBareWait] = [false, false];
  const visit = (node: SyntaxNode) => {
    if (node.type === 'Statement' && node.background) started.push(node);
    forEachChild(node, visit);
    if (node.type !== 'Command') return;
    const { name, words } = callOf(node);
    if (SEES_TO_IT.test(name)) {
      const before = started.filter(({ pos }) => pos < node.pos);
      // `$!` is the latest. Any other word may stand for any of them.
      const isOnlyLatest = words.length === 1 && words[0] === '$!';
      for (const work of isOnlyLatest ? before.slice(-1) : before) seenTo.add(work);
    }
    // A trap of one word calls a function, which may well kill the work.
    hasTrap ||= name === 'trap' && /\b(p?kill|wait)\b|^\w+$/.test(words[0] ?? '');
    hasBareWait ||= name === 'wait' && words.length === 0;
  };
  if (script) visit(script);
  if (started.length === 0) return undefined;
  const unattended = hasTrap ? [] : started.filter((work) => !seenTo.has(work));
  return { unattended, count: started.length, hasBareWait };
}
