import type { Problem } from '../common/errors.js';
import { scanLine } from './shell-line.js';

export type StatementKind = 'command' | 'wait' | 'newnode' | 'hpc' | 'task' | 'comment' | 'blank';

export interface Statement {
  kind: StatementKind;
  line: number;
  text: string;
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

  for (let start = 0, line = 1; start < content.length; line++) {
    const newline = content.indexOf('\n', start);
    const end = newline < 0 ? content.length : newline;
    const text = content.slice(start, end);
    start = end + 1;

    const kind = classify(text);
    if (kind === 'comment' && open && !open.quote) continue;
    if (kind !== 'command' && !(kind === 'comment' && open)) {
      interrupted(kind === 'blank' ? 'a blank line' : `"${text.trim()}"`);
      yield { kind, line, text };
      continue;
    }
    const ending = scanLine(text, open?.quote);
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
