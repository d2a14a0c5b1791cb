// Which of the listings that an attempt made can change its result. An interpreter's search for modules cannot, and a
// shell's glob can only by its matches.
import { basename, dirname } from 'node:path';
import { entryOf, groupBy, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { readBytes } from '../../record/shared-files.js';
import { isGlob, literal, matcherOf } from '../../shell/patterns.js';
import type { FileEvent, ObservedState } from './events.js';
import { withoutSearchForModules } from './module-search.js';

const SHELL = /^(ba|da|z|m?k|t?c|fi)?sh(-static|\d*)$/;
const LONGEST_SCRIPT = 256 << 10;

export interface ListedFolder {
  /** The patterns of the names that mattered, if not all did. */
  only?: string[];
  /** As it was when it was first listed. */
  state: ObservedState;
}

/** What the command's own text says. */
export interface CommandText {
  text: string;
  /** Its globs, as whole paths. They are followed like those of a command that is not observed. */
  globs: string[];
}

export class ListedFolders {
  private readonly listings: FileEvent[] = [];
  private readonly openedByShells = new Map<number, FileEvent[]>();

  /** `codeOf` gives the file of a program, unless that is the slot's shell. */
  constructor(private readonly codeOf: (program: number) => string | undefined) {}

  add(event: FileEvent): void {
    const { action, state, program } = event;
    if (action === 'read' && state.type === 'file' && this.isShell(program)) {
      entryOf(this.openedByShells, program, () => []).push(event);
    }
    if (action === 'listed' || action === 'listed_tree' || action === 'matched') this.listings.push(event);
  }

  /** By a pattern of the folder's whole path. `foldersIn` gives the folders at any depth of one. */
  all(command: CommandText, foldersIn: (path: string) => string[]): Map<string, ListedFolder> {
    const folders = new Map<string, ListedFolder>();
    const note = (pattern: string, state: ObservedState, only?: string[]) => {
      const known = entryOf(folders, pattern, () => ({ only, state }));
      known.only = known.only && only && unique([...known.only, ...only]).sort();
    };
    const scripts = new Map<number, string[]>();
    const byProgram = [...groupBy(this.listings, ({ program }) => program).values()];
    for (const { action, path, state, program } of byProgram.flatMap(withoutSearchForModules)) {
      if (action === 'matched') {
        const pattern = path.replace(/\{[^/]*\}/g, '*');
        note(dirname(pattern), state, [basename(pattern)]);
      } else if (action === 'listed_tree') {
        for (const folder of state.type === 'folder' ? [path, ...foldersIn(path)] : []) {
          note(literal(folder), state);
        }
      } else if (this.isShell(program)) {
        const texts = entryOf(scripts, program, () => this.scriptsOf(program));
        const isOwnGlob = texts.length === 0 && command.globs.some((glob) => listsFolder(glob, path));
        const only = globsIn(isOwnGlob ? unexpandedWordsOf(command.text) : [command.text, ...texts]);
        if (!isOwnGlob || only.length > 0) note(literal(path), state, only.length > 0 ? only : undefined);
      } else note(literal(path), state);
    }
    return folders;
  }

  private isShell(program: number): boolean {
    return SHELL.test(basename(this.codeOf(program) ?? 'bash'));
  }

  /** Which of the files that a shell opens are scripts cannot be told. Another text only gives more patterns. */
  private scriptsOf(program: number): string[] {
    const opened = (this.openedByShells.get(program) ?? []).filter(
      ({ state }) => state.size <= LONGEST_SCRIPT,
    );
    return unique(opened.map(({ path }) => path)).flatMap(
      (path) => tolerantly(() => readBytes(path, 0, LONGEST_SCRIPT))?.toString() ?? [],
    );
  }
}

function listsFolder(glob: string, folder: string): boolean {
  const [parts, depth] = [glob.split('/'), folder.split('/').length];
  const matches = () => matcherOf(parts.slice(0, depth).join('/'))(folder);
  return isGlob(parts[depth] ?? '') && tolerantly(matches) === true;
}

/** The words whose globs cannot be worked out from the command's text. */
function unexpandedWordsOf(text: string): string[] {
  return text.match(/\S*(\$\([^()]*\)|`[^`]*`)[^\s;|&]*/g) ?? [];
}

/**
 * A shell matches names by itself, so the observer does not see its patterns. These are all that its scripts hold, for
 * one name each, and with `*` for what a variable gives.
 */
function globsIn(scripts: string[]): string[] {
  const text = scripts
    .join('\n')
    .replace(/(^|\s)#.*|^\s*\*\)/gm, ' ')
    .replace(/\$(\(\([^()]*\)\)|\{[^{}]*\}|\w+|[*?@#])|\{[^{}\s]*\}/g, '\0')
    // What is inside may have globs of its own.
    .replace(/\$\(([^()]*)\)/g, '\0 $1 \0')
    .replace(/["']/g, '');
  const globs = text.split(/[\s;|&<>()=/`]+/).filter(isGlob);
  return unique(globs.map((glob) => glob.replace(/[\0*]+/g, '*'))).sort();
}
