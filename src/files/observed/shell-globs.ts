// A shell matches names by itself, so the observer sees that it lists a folder, and not for which pattern. The patterns are
// taken from its text. One too many only reruns a command needlessly, and one too few hides a new file.
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isGlob, matcherOf } from '../../shell/patterns.js';

/** Stands for what is only known as the shell runs. */
const UNKNOWN = '\0';

/** Each is for one name. `"$dir"/S${n}_*.fq` gives `S*_*.fq`. */
export function globsIn(texts: string[]): string[] {
  const text = texts
    .join('\n')
    // Comments, and the `*)` of a `case`.
    .replace(/(^|\s)#.*|^\s*\*\)/gm, ' ')
    // `$((n * 2))`, `${list[*]}`, `$name`, `$?` and `{a,b}`.
    .replace(/\$(\(\([^()]*\)\)|\{[^{}]*\}|\w+|[*?@#])|\{[^{}\s]*\}/g, UNKNOWN)
    // `@(csv|tsv)` of extglob.
    .replace(/[@!+?*]\([^()]*\)/g, '*')
    // `$(ls *.fq)` is a part of a word, and has words of its own.
    .replace(/\$\(([^()]*)\)/g, `${UNKNOWN} $1 ${UNKNOWN}`)
    // `pattern='*.fq'` may be used without quotes later.
    .replace(/["']/g, '');
  const globs = text.split(/[\s;|&<>()=/`]+/).filter(isGlob);
  return unique(globs.map((glob) => glob.replaceAll(UNKNOWN, '*').replace(/\*+/g, '*'))).sort();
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
