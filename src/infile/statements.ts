import type { Problem } from '../common/errors.js';
import { Nesting } from './nesting.js';
import { isPlainCommand } from './plain-command.js';
import { type LineEnd, scanLine } from './shell-line.js';

export type StatementKind = 'command' | 'wait' | 'newnode' | 'hpc' | 'task' | 'comment' | 'blank';

export interface Statement {
  kind: StatementKind;
  line: number;
  text: string;
  /** A command that is certainly complete shell. */
  isPlain?: boolean;
}

function classify(text: string): StatementKind {
  const start = text.trimStart();
  if (start === '') return 'blank';
  if (start.startsWith('#')) {
    if (/^#HPC(?![\w-])/i.test(start)) return 'hpc';
    return /^#TASK(?![\w-])|^#NOTE\s+(job[-_])?tags\s*=/i.test(start) ? 'task' : 'comment';
  }
  const keyword = /^(wait|newnode|nextnode)(?:\s*;\s*(?:#.*)?|\s+#.*|\s*)$/i.exec(start)?.[1];
  if (!keyword) return 'command';
  return keyword.toLowerCase() === 'wait' ? 'wait' : 'newnode';
}

const MAY_OPEN = /['"`({]|<<|\b(?:for|while|until|if|case|select|function)\b/;
/** Each costs a reading of the rest of the file. */
const MOST_NEVER_CLOSED = 50;

function lineAt(content: string, start: number): string {
  const newline = content.indexOf('\n', start);
  return content.slice(start, newline < 0 ? content.length : newline);
}

/** The lines up to the one that closes all that the first opens. Undefined if none does. */
function readNested(
  content: string,
  start: number,
): { before: string[]; last: string; quote?: string; end: number } | undefined {
  const nesting = new Nesting();
  const before: string[] = [];
  for (let at = start; at < content.length;) {
    const saved = lineAt(content, at);
    const { inDocument, quote } = nesting;
    const isCode = !inDocument && !quote;
    const text = isCode && /\\\s+$/.test(saved) ? saved.trimEnd() : saved;
    at += saved.length + 1;
    if (isCode && /^\s*#/.test(text) && before.at(-1)?.endsWith('\\')) continue;
    nesting.read(text);
    if (!nesting.isOpen) return { before, last: text, quote: inDocument ? undefined : quote, end: at };
    before.push(text);
  }
  return undefined;
}

/** Cuts an infile into statements, joining the lines of a command that continues. */
export function* readStatements(content: string, source: string, errors: Problem[]): Generator<Statement> {
  let open: { first: number; last: number; lines: string[]; quote: string } | undefined;
  const interrupted = (by: string) => {
    if (!open) return;
    errors.push({
      place: { source, line: open.last, text: open.lines.at(-1) },
      message: `this line continues, but ${by} comes next`,
      mend: 'Put the rest of the command on the next line, or remove the trailing \\, &&, || or |.',
    });
    open = undefined;
  };

  for (let start = 0, line = 1, neverClosed = 0; start < content.length; line++) {
    const lineStart = start;
    const first = line;
    let text = lineAt(content, start);
    start += text.length + 1;

    const kind = classify(text);
    if (kind === 'comment' && open && !open.quote) continue;
    if (kind !== 'command' && !(kind === 'comment' && open)) {
      interrupted(kind === 'blank' ? 'a blank line' : `"${text.trim()}"`);
      yield { kind, line, text };
      continue;
    }
    if (!open && isPlainCommand(text)) {
      yield { kind: 'command', line, text, isPlain: true };
      continue;
    }
    // One that never closes is left as it is, for the syntax check to report.
    const mayOpen = !open?.quote && neverClosed < MOST_NEVER_CLOSED && MAY_OPEN.test(text);
    const nested = mayOpen ? readNested(content, lineStart) : undefined;
    if (mayOpen && !nested) neverClosed++;
    let quote: string | undefined = open?.quote ?? '';
    if (nested && nested.before.length > 0) {
      open ??= { first, last: line, lines: [], quote: '' };
      open.lines = open.lines.concat(nested.before);
      line += content.slice(lineStart, nested.end - 1).split('\n').length - 1;
      [text, quote, start] = [nested.last, nested.quote, nested.end];
    }
    // The end of a here-document is no shell.
    const ending: LineEnd =
      quote === undefined ? { kind: 'complete', text, quote: '' } : scanLine(text, quote);
    if (ending.kind === 'backslash' || ending.kind === 'operator') {
      open ??= { first: line, last: line, lines: [], quote: '' };
      open.lines.push(ending.text);
      open.last = line;
      open.quote = ending.quote;
    } else if (open) {
      yield { kind: 'command', line: open.first, text: [...open.lines, ending.text].join('\n') };
      open = undefined;
    } else {
      yield { kind: 'command', line, text: ending.text };
    }
  }
  interrupted('the end of the file');
}
