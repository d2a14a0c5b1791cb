// A shell matches names by itself, so the observer sees that it lists a folder, and not for which pattern. The patterns are
// taken from its text. One too many only reruns a command needlessly, and one too few hides a new file.
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isGlob, literal, matcherOf, toRegExp, unescaped } from '../../shell/patterns.js';

/** Stands for what is only known as the shell runs. */
const UNKNOWN = '\0';
/** With these, a glob that matches nothing leaves no name to be seen. */
const HIDES_FAILED_GLOBS = /\b(nullglob|failglob|compgen)\b/;
/** With these, a glob matches more than its text says. */
const WIDENS_GLOBS = /\b(dotglob|nocaseglob|GLOBIGNORE)\b/;
const QUOTED = /"[^"\n]*"|'[^'\n]*'/g;
const MOST_STARTS = 8;

/** Each is for one name, and keeps a mark where a variable stood. `patternsFor` fills those in. */
export function globsIn(texts: string[]): string[] {
  const text = texts
    .join('\n')
    // Comments, and the `*)` of a `case`.
    .replace(
      new RegExp(String.raw`(${QUOTED.source})|(^|\s)#.*|^\s*\*\)`, 'gm'),
      (_, quoted?: string) => quoted ?? ' ',
    )
    // `${1:-*.csv}` and `{*.csv,*.tsv}` hold globs of their own.
    .replace(/\$\{\w+:?[-=+][^{}]*[*?][^{}]*\}|(?<!\$)\{(?=[^{}\s]*,)[^{}\s]*[*?][^{}\s]*\}/g, '*')
    // `$((n * 2))`, `${list[*]}`, `$name`, `$?` and `{a,b}`.
    .replace(/\$(\(\([^()]*\)\)|\{[^{}]*\}|\w+|[*?@#])|\{[^{}\s]*\}/g, UNKNOWN)
    // `@(csv|tsv)` of extglob.
    .replace(/[@!+?*]\([^()]*\)/g, '*')
    // `$(ls *.fq)` is a part of a word, and has words of its own.
    .replace(/\$\(([^()]*)\)/g, `${UNKNOWN} $1 ${UNKNOWN}`);
  if (WIDENS_GLOBS.test(text)) return ['*', '.*'];
  // `"My Sample"*.csv` and `year=20*` are one name. `eval 'ls *.fq'` and `pattern='*.fq'` hold one for later.
  const joined = text
    .replace(QUOTED, (quoted) => quoted.replace(/[\s;|&<>()]/g, UNKNOWN))
    .replace(/\\[ ;&()]/g, UNKNOWN);
  const globs = [...namesIn(joined, /[\s;|&<>()/`]+/), ...namesIn(text, /[\s;|&<>()=/`]+/)].filter(isGlob);
  return unique(HIDES_FAILED_GLOBS.test(text) ? globs.map(widest) : globs);
}

function namesIn(text: string, separator: RegExp): string[] {
  return text.replace(/["']/g, '').split(separator);
}

/**
 * A variable at the start of a glob stands for what the command was seen to use in that folder. So `"$1".L*.bam` gives
 * `dog.L*.bam` if it opened `dog.L1.bam`, and other samples are no concern of it. It gives `*.L*.bam` unless one such
 * name has a word of `given`, which are the command's text and values.
 */
export function patternsFor(glob: string, given: string[], usedNames: () => string[]): string[] {
  const [, start = '', rest = ''] = /^([^*?[]*)(.*)$/s.exec(glob) ?? [];
  const matcher = start.includes(UNKNOWN) && tolerantly(() => toRegExp(widest(glob)));
  if (!matcher) return [widest(glob)];
  // A glob that matches nothing is passed on as it is, and looked for in vain.
  const matches = usedNames().filter((name) => matcher.test(name) || isGlob(name));
  const starts = unique(matches.flatMap((name) => shortestStartOf(name, start) ?? []));
  const ownWords = new Set(given.flatMap(wordsIn).filter((word) => !wordsIn(start).includes(word)));
  const isKnown = starts.length <= MOST_STARTS && starts.flatMap(wordsIn).some((word) => ownWords.has(word));
  return isKnown ? starts.map((known) => widest(`${literal(known)}*${rest}`)) : [widest(glob)];
}

function wordsIn(text: string): string[] {
  return text.match(/[\p{L}\p{N}]+/gu) ?? [];
}

function shortestStartOf(name: string, start: string): string | undefined {
  let length = 0;
  for (const text of start.split(UNKNOWN).map(unescaped)) {
    const at = name.indexOf(text, length);
    if (at < 0) return undefined;
    length = at + text.length;
  }
  return name.slice(0, length);
}

function widest(glob: string): string {
  return glob.replaceAll(UNKNOWN, '*').replace(/(?<!\\)\*+/g, '*');
}

/** The words of a command that have a `$(...)`, whose globs are not among those that the command names. */
export function wordsWithSubstitutions(text: string): string[] {
  return text.match(/\S*(\$\([^()]*\)|`[^`]*`)[^\s;|&]*/g) ?? [];
}

/** Whether a shell lists that folder to expand the glob. Both are whole paths. */
export function isListedFor(glob: string, folder: string): boolean {
  const [parts, depth] = [glob.split('/'), folder.split('/').length];
  const matches = () => matcherOf(parts.slice(0, depth).join('/'))(folder);
  return isGlob(parts[depth] ?? '') && tolerantly(matches) === true;
}
