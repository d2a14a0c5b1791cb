// Which of the listings that an attempt made can change its result. An interpreter's search for modules cannot, and a
// shell's glob can only by its matches.
import { basename, dirname } from 'node:path';
import { entryOf, groupBy, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { foldersAbove } from '../../common/paths.js';
import type { Values } from '../../common/values.js';
import { readBytes } from '../../record/shared-files.js';
import { literal } from '../../shell/patterns.js';
import type { FileEvent, ObservedState } from './events.js';
import { searchesForModules } from './module-search.js';
import { globsIn, isListedFor, patternsFor, wordsWithSubstitutions } from './shell-globs.js';

const SHELL = /^(ba|da|z|m?k|t?c|fi)?sh(-static|\d*)$/;
const LONGEST_SCRIPT = 256 << 10;

export interface ListedFolder {
  /** The patterns of the names that mattered, if not all did. */
  only?: string[];
  /** As it was when it was first listed. */
  state: ObservedState;
}

export interface ListingCommand {
  text: string;
  values?: Values;
  /** Where it starts. */
  directory: string;
  /** The globs that it names, as whole paths. `FileWatch` follows these. */
  globs: string[];
}

/** What is known of a folder, by its whole path. */
interface Contents {
  /** At any depth. */
  foldersIn: (path: string) => string[];
  /** The names in it that the attempt used, or looked for. */
  usedIn: (path: string) => string[];
}

export class ListedFolders {
  /** The folders that `all` has left out, because Python listed them to import. */
  readonly searchedForModules = new Set<string>();
  /** The others. */
  readonly listedForFiles = new Set<string>();
  private readonly listings: FileEvent[] = [];
  private readonly openedByShells = new Map<number, FileEvent[]>();
  private readonly modules: string[] = [];

  /** `codeOf` gives the file of a program, unless that is the slot's shell. */
  constructor(private readonly codeOf: (program: number) => string | undefined) {}

  add(event: FileEvent): void {
    const { action, path, state, program } = event;
    if (action === 'listed' || action === 'listed_tree' || action === 'matched') this.listings.push(event);
    else if (state.type !== 'file') return;
    else if (path.endsWith('.py')) this.modules.push(path);
    else if (action === 'read' && this.isShell(program)) {
      entryOf(this.openedByShells, program, () => []).push(event);
    }
  }

  /** By a pattern of the folder's whole path. */
  all(command: ListingCommand, { foldersIn, usedIn }: Contents): Map<string, ListedFolder> {
    const folders = new Map<string, ListedFolder>();
    const note = (pattern: string, state: ObservedState, only?: string[]) => {
      const known = entryOf(folders, pattern, () => ({ only, state }));
      known.only = known.only && only && unique([...known.only, ...only]).sort();
    };
    const withModules = foldersAbove(this.listings.length > 0 ? this.modules : []).add(command.directory);
    for (const [program, listings] of groupBy(this.listings, (listing) => listing.program)) {
      const globsFor = this.isShell(program) ? this.globsOfShell(program, command) : () => undefined;
      const searches = searchesForModules(listings, (folder) => withModules.has(folder));
      for (const listing of listings) {
        const { action, path, state } = listing;
        (searches.has(listing) ? this.searchedForModules : this.listedForFiles).add(path);
        if (searches.has(listing)) continue;
        if (action === 'matched') {
          const pattern = path.replace(/\{[^/]*\}/g, '*');
          note(dirname(pattern), state, [basename(pattern)]);
        } else if (action === 'listed_tree') {
          const tree = state.type === 'folder' ? [path, ...foldersIn(path)] : [];
          for (const folder of tree) note(literal(folder), state);
        } else {
          const only = globsFor(path)?.flatMap((glob) =>
            patternsFor(glob, textsOf(command), () => usedIn(path)),
          );
          const isOfNoConcern = only?.length === 0;
          if (!isOfNoConcern) note(literal(path), state, only);
        }
      }
    }
    return folders;
  }

  /** Gives the globs for which this shell may have listed a folder. Undefined is any name, and empty is none. */
  private globsOfShell(program: number, command: ListingCommand): (folder: string) => string[] | undefined {
    const scripts = this.scriptsOf(program);
    // The text of `sh -c`, as from Python's `os.system`, is not known.
    const isTextKnown = scripts.length > 0 || this.codeOf(program) === undefined;
    const globs = isTextKnown ? globsIn([...textsOf(command), ...scripts]) : [];
    return (folder) => {
      const isForNamedGlob = scripts.length === 0 && command.globs.some((glob) => isListedFor(glob, folder));
      // `FileWatch` follows the globs that the command names, which leaves those within `$(...)`.
      if (isForNamedGlob) return globsIn(wordsWithSubstitutions(command.text));
      return globs.length > 0 ? globs : undefined;
    };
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

function textsOf({ text, values = {} }: ListingCommand): string[] {
  return [text, ...Object.values(values).flat()];
}
