// Python lists the folders of `sys.path` to find its modules, and one of them is usually the project. If that counted, any
// new file there would rerun everything. A script's own `os.listdir` makes the same call, so what comes around it tells.
import type { FileEvent } from './events.js';

const STANDARD_LIBRARY = /\/lib(64)?\/python\d[^/]*$/;
const LOOKS_OF_FIRST_IMPORT = 3;

/**
 * Takes the listings of one program in their order, and gives those that were a search for modules. `mayHoldModules`
 * says whether anything else suggests that a folder is on `sys.path`.
 */
export function searchesForModules(
  listings: FileEvent[],
  mayHoldModules: (folder: string) => boolean,
): Set<FileEvent> {
  // Python lists its own library first, which shows the caller to be `os.listdir`. `glob` and `os.walk` use another.
  const listdir = listings.find(({ path }) => STANDARD_LIBRARY.test(path))?.detail;
  if (listdir === undefined) return new Set();
  const byListdir = listings.filter(({ detail }) => detail === listdir);
  const imports = importsAmong(byListdir, mayHoldModules);
  return new Set([...imports, ...sweepsAmong(byListdir, imports)]);
}

/**
 * An import that comes to a folder for the first time does `stat, stat, stat, listdir`: to try it as a zip file, to try
 * it as a folder, and for its time. Later imports do `stat`, and `listdir` only if that time has moved.
 */
function importsAmong(listings: FileEvent[], mayHoldModules: (folder: string) => boolean): Set<FileEvent> {
  const [imports, timeWhenListed] = [new Set<FileEvent>(), new Map<string, number>()];
  for (const listing of listings) {
    const { path, looks, state, hadNoDots } = listing;
    const known = timeWhenListed.get(path);
    const isImport =
      known === undefined
        ? looks >= LOOKS_OF_FIRST_IMPORT && (STANDARD_LIBRARY.test(path) || mayHoldModules(path))
        : looks > 0 && known !== state.mtimeMs;
    if (!isImport || !hadNoDots) continue;
    imports.add(listing);
    timeWhenListed.set(path, state.mtimeMs);
  }
  return imports;
}

/** A search for the metadata of packages lists the folders of `sys.path` one after another, the standard library too. */
function sweepsAmong(listings: FileEvent[], imports: Set<FileEvent>): FileEvent[] {
  const moduleFolders = new Set([...imports].map(({ path }) => path));
  const sweeps: FileEvent[] = [];
  let inARow: FileEvent[] = [];
  for (const listing of listings) {
    const isRepeat = inARow.some(({ path }) => path === listing.path);
    if (isRepeat || listing.looks >= LOOKS_OF_FIRST_IMPORT || !moduleFolders.has(listing.path)) inARow = [];
    if (listing.looks < LOOKS_OF_FIRST_IMPORT && moduleFolders.has(listing.path)) inARow.push(listing);
    if (STANDARD_LIBRARY.test(listing.path)) sweeps.push(...inARow);
    // After the standard library, the script's own listing may come next. Unlike the search, it has no look before it.
    else if (listing.looks > 0 && inARow.some(({ path }) => STANDARD_LIBRARY.test(path))) {
      sweeps.push(listing);
    }
  }
  return sweeps;
}
