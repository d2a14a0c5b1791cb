// Python lists the folders of `sys.path` to find its modules, and one of them is usually the project. If that counted, any
// new file there would rerun everything. A script's own `os.listdir` makes the same call, so what comes around it tells.
import type { FileEvent } from './events.js';

const STANDARD_LIBRARY = /\/lib(64)?\/python\d[^/]*$/;
/** The importer looks at a folder so often before it first lists it: as a zip file, as a folder, and for its time. */
const LOOKS_OF_FIRST_IMPORT = 3;

/** Gives the other listings of one program, in their order. */
export function withoutSearchForModules(listings: FileEvent[]): FileEvent[] {
  // The first thing that Python lists is its own library, which shows the code that it searches with.
  const caller = listings.find(({ path }) => STANDARD_LIBRARY.test(path))?.number;
  if (caller === undefined) return listings;
  const [moduleFolders, searches] = [new Set<string>(), new Set<FileEvent>()];
  let run: FileEvent[] = [];
  for (const listing of listings) {
    const { path, number, looks, isSpelledWhole } = listing;
    const isByImporter = number === caller && isSpelledWhole === true;
    const isAgain = number === caller && moduleFolders.has(path);
    if (isByImporter && looks >= LOOKS_OF_FIRST_IMPORT) moduleFolders.add(path);
    // The importer lists a folder again when a look shows that its time has moved.
    if (isByImporter && looks > 0 && moduleFolders.has(path)) searches.add(listing);

    // A search for the metadata of packages goes through `sys.path` in order, and so comes to the standard library.
    run = !isAgain ? [] : run.some((each) => each.path === path) ? [listing] : [...run, listing];
    if (STANDARD_LIBRARY.test(path)) for (const each of run) searches.add(each);
  }
  return listings.filter((listing) => !searches.has(listing));
}
