import type { Place } from '../common/errors.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { SPELLINGS } from '../settings/layers.js';

const NAME = String.raw`(?:self\.)?\w+(?:\.\w+)*`;

/** Translates the part of Perl's Template Toolkit that the old job templates use, line for line. */
export function fromTemplateToolkit(
  template: string,
  at: (line: number) => Place,
  diagnostics: Diagnostics,
): string {
  const open: { block: string; line: number }[] = [];
  const refuse = (line: number, message: string, mend?: string) => {
    diagnostics.errors.push({ place: at(line), message, mend });
    return '';
  };

  const translate = (code: string, line: number): string => {
    const condition = new RegExp(`^IF\\s+(${NAME})$`).exec(code)?.[1];
    const [, item, list] =
      new RegExp(`^FOR(?:EACH)?\\s+(\\w+)\\s*(?:=|\\sIN\\s)\\s*(${NAME})$`).exec(code) ?? [];
    if (condition ?? list) open.push({ block: condition ? 'if' : 'each', line });
    if (condition) return `{{#if ${variable(condition)}}}`;
    if (list) return `{{#each ${variable(list)} as |${item}|}}`;
    if (code === 'END') {
      return open.length > 0 ? `{{/${open.pop()?.block}}}` : refuse(line, 'this END closes nothing');
    }
    if (
      new RegExp(`^${NAME}$`).test(code) &&
      !/^(ELSE|STOP|LAST|NEXT|RETURN|CLEAR|TRY|CATCH|BLOCK|PERL)$/.test(code)
    ) {
      return `{{${variable(code)}}}`;
    }
    return refuse(
      line,
      `[% ${code} %] is not supported`,
      'Old templates may use [% X %], [% IF X %], [% FOR d = LIST %] and [% END %]. Handlebars can do more.',
    );
  };

  const lines = template.split('\n').map((text, index) => {
    const translated = text
      .replaceAll('{{', '\\{{')
      // Braces that touch a tag would be read as a part of it.
      .replace(/(\{?)\[%-?\s*(.*?)\s*-?%\](\}?)/g, (_, before: string, code: string, after: string) => {
        const tag = translate(code, index + 1);
        return `${before && '{ {{~!}}'}${tag}${after && '{{!~}} }'}`;
      });
    return translated.includes('[%')
      ? refuse(index + 1, 'a [% must be closed by %] on the same line')
      : translated;
  });
  // After a refusal, blocks may only seem unbalanced.
  if (diagnostics.errors.length === 0) {
    for (const { line } of open) refuse(line, 'this block has no [% END %]');
  }
  return lines.join('\n');
}

/** `self.mem` and `self.has_mem` are both our `mem`. */
function variable(name: string): string {
  const own = /^self\.(?:has_)?(.*)$/.exec(name)?.[1];
  return own === undefined ? name : (SPELLINGS.get(own)?.key ?? own);
}
