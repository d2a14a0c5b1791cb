// Follows what a command opens and closes, to tell on which line bash would take it to end.

const OPENED_BY = new Map(
  Object.entries({
    if: 'fi',
    case: 'esac',
    '{': '}',
    for: 'done',
    while: 'done',
    until: 'done',
    select: 'done',
  }),
);
/** After these, the next word starts a command. */
const LEADS_IN = new Set(['if', 'then', 'elif', 'else', 'while', 'until', 'do', '{', '!', 'time']);
const QUOTES = ["'", "$'", '"', '`'];

const ORDINARY = /[^\\'"`$()}<#;&|]+/y;
const OPENER = /\$\(\(|\$[({']|['"`]/y;
const HERE_DOCUMENT = /<<(-?)[ \t]*((?:'[^']*'|"[^"]*"|\\.|[^\s;&|<>()])+)/y;
const PLAIN_WORD = /[\w!{}]+(?=[\s;&|()<>]|$)/y;
const FUNCTION_HEAD = /(?:function\s+[\w:.-]+(?:\s*\(\s*\))?|[\w:.-]+\s*\(\s*\))/y;

function matchAt(pattern: RegExp, line: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(line);
}

export class Nesting {
  /** What must come to close each thing that is open. `${` and `$'` stand for their own ends. */
  private readonly open: string[] = [];
  private readonly documents: { end: string; dropsTabs: boolean }[] = [];
  private startsCommand = true;
  private awaitsBody = false;

  get isOpen(): boolean {
    return this.open.length > 0 || this.documents.length > 0 || this.awaitsBody;
  }

  get inDocument(): boolean {
    return this.documents.length > 0;
  }

  /** The quote that is open, if any. */
  get quote(): string {
    return QUOTES.find((quote) => quote === this.open.at(-1)) ?? '';
  }

  read(line: string): void {
    const [document] = this.documents;
    if (document) {
      if ((document.dropsTabs ? line.replace(/^\t+/, '') : line) === document.end) this.documents.shift();
      return;
    }
    let at = 0;
    while (at < line.length) at += this.step(line, at);
    // A backslash at the very end steps past it.
    if (at === line.length && !this.quote) this.startsCommand = true;
    // The rest of `cat <<END |` comes after the document.
    if (this.inDocument && /(\||&&)\s*$/.test(line)) this.awaitsBody = true;
  }

  /** Says how many characters it has read. */
  private step(line: string, at: number): number {
    ORDINARY.lastIndex = at;
    if (!this.startsCommand && ORDINARY.test(line)) return ORDINARY.lastIndex - at;
    const [char, inside] = [line.charAt(at), this.open.at(-1)];
    if (char === '\\' && inside !== "'") return 2;
    if (inside === "'" || inside === "$'" || inside === '`') {
      if (char === inside.at(-1)) this.open.pop();
      return 1;
    }
    if ((inside === '"' && char === '"') || (inside === '${' && char === '}')) return (this.open.pop(), 1);

    const opener = matchAt(OPENER, line, at)?.[0];
    if (opener && !(inside === '"' && opener.endsWith("'"))) {
      this.open.push(opener === '$((' ? '))' : opener === '$(' ? ')' : opener);
      this.startsCommand = opener === '$(';
      return opener.length;
    }
    return inside === '"' || inside === '${' ? 1 : this.stepInCode(line, at);
  }

  private stepInCode(line: string, at: number): number {
    const [char, inside] = [line.charAt(at), this.open.at(-1)];
    if (char === ' ' || char === '\t') return 1;
    if (char === '#' && /^$|[\s;&|(]/.test(line.charAt(at - 1)) && !this.open.includes('))')) {
      return line.length - at;
    }
    this.awaitsBody = false;
    if (line.startsWith('<<<', at)) return 3;
    const document = char === '<' && !this.open.includes('))') ? matchAt(HERE_DOCUMENT, line, at) : null;
    if (document) {
      this.documents.push({
        end: (document[2] ?? '').replace(/['"\\]/g, ''),
        dropsTabs: document[1] === '-',
      });
      return document[0].length;
    }
    if (char === '(') {
      const isSum = line.charAt(at + 1) === '(' && !this.open.includes('))') && line.includes('))', at);
      this.open.push(isSum ? '))' : ')');
      this.startsCommand = !isSum && line.charAt(at - 1) !== '=';
      return isSum ? 2 : 1;
    }
    if (char === ')') {
      if (inside?.startsWith(')')) this.open.pop();
      // In a `case` it ends a pattern.
      this.startsCommand = inside === 'esac' || inside === '))';
      return inside === '))' && line.charAt(at + 1) === ')' ? 2 : 1;
    }
    if (';&|'.includes(char)) return ((this.startsCommand = true), 1);
    return this.startsCommand ? this.readFirstWord(line, at) : 1;
  }

  private readFirstWord(line: string, at: number): number {
    const head = matchAt(FUNCTION_HEAD, line, at);
    if (head) return ((this.awaitsBody = true), head[0].length);
    const [word = ''] = matchAt(PLAIN_WORD, line, at) ?? [];
    const closer = /[)|]/.test(line.charAt(at + word.length)) ? undefined : OPENED_BY.get(word);
    const closes = word === this.open.at(-1);
    if (closes) this.open.pop();
    else if (closer) this.open.push(closer);
    this.startsCommand = closes || LEADS_IN.has(word);
    return word.length || 1;
  }
}
