/** How a line of shell ends, which cannot be told without minding quotes and comments. */
export interface LineEnd {
  kind: 'complete' | 'backslash' | 'operator' | 'ampersand';
  /** The line, less a trailing `&` or the blanks after a trailing `\`. */
  text: string;
  /** The quote that is still open. */
  quote: string;
}

const MAY_END_ODDLY = /[\\&|]\s*(?:#|$)/;

export function scanLine(line: string, openQuote = ''): LineEnd {
  if (!MAY_END_ODDLY.test(line)) return { kind: 'complete', text: line, quote: '' };
  // Editors leave blanks after a backslash. Bash would split the command there, which nobody means.
  const text = /\\\s+$/.test(line) ? line.trimEnd() : line;
  let quote = openQuote;
  /** The unquoted characters, with `x` in place of the others. */
  let bare = '';

  for (let at = 0; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === '\\' && at === text.length - 1) return { kind: 'backslash', text, quote };
    if (char === '\\' && quote !== "'") {
      bare += 'xx';
      at++;
    } else if (quote) {
      bare += 'x';
      if (char === quote.at(-1)) quote = '';
    } else if (
      char === '#' &&
      (at === 0 || (/[\s;&|]/.test(text.charAt(at - 1)) && text.charAt(at - 2) !== '\\'))
    ) {
      break;
    } else {
      bare += char;
      if (`'"\``.includes(char)) quote = char === "'" && text.charAt(at - 1) === '$' ? "$'" : char;
    }
  }

  const code = bare.trimEnd();
  const ending = code.slice(-2);
  if (ending === '&&' || ending === '|&' || ending.endsWith('|')) {
    return { kind: 'operator', text: line, quote };
  }
  if (!/(?<![<>;])&$/.test(ending)) return { kind: 'complete', text: line, quote };
  return {
    kind: 'ampersand',
    text: (line.slice(0, code.length - 1).trimEnd() + line.slice(code.length)).trimEnd(),
    quote,
  };
}
