// Whether the folders that an attempt listed have the same names, and its sets of very many files the same files. Both
// may hold the user's files beside those that commands make, and only the user's are compared. Commands that come before
// this one rerun it as its prerequisites. Of the others, a first run might not have found the files either.
import { firstOf, unique } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import { ignoredBy } from '../shell/ignored-files.js';
import type { Case } from './facts.js';
import type { Write } from './file-history.js';
import { givesNewInput } from './inputs.js';
import { lastSuccessOf } from './memory.js';
import { type FileSet, FOLDER, type Listing } from './trace.js';

/** What a listing or a set gives now. */
interface Members {
  all: string[];
  /** The names that no command made. */
  usersFiles: string[];
  /** The same with the time of their last change, the newest first. */
  byTime: () => [name: string, changedAt: number][];
}

export function changesOfListing(listing: Listing, subject: Case): Reason[] {
  const { now, trace, settings, matching } = subject;
  const isIgnored = ignoredBy(settings.ignore_files);
  const isTheUsers = (name: string) => !isWorkOfCommands(now.pathOf(name), subject);
  const all = now.namesListedBy(listing, trace.ignored);
  const members = matching.once(all, () => membersOf(all, isTheUsers, subject));
  const findChange = (): Reason | undefined => {
    if (!listing.names) {
      const hasDigest = (names: string[]) => now.digestOfNames(names) === listing.digest;
      return changeOfMany(`${listing.folder}/*`, members, hasDigest, 'new_match', subject);
    }
    const [had, has] = [new Set(listing.names), new Set(all)];
    const added = members.usersFiles.find((name) => !had.has(name) && !isIgnored(name));
    const lost = listing.names.find(
      (name) => !has.has(name) && !isStillWanted(now.pathOf(name), subject) && !isIgnored(name),
    );
    return added
      ? { cause: 'new_match', subject: added }
      : lost
        ? { cause: 'lost_match', subject: lost }
        : undefined;
  };
  const change =
    matching.once(listing, () => findChange() ?? null) ?? lateArrivalIn(listing, members, subject);
  return change && !isIgnored(change.subject ?? '') ? [change] : [];
}

/** The names were recorded at the attempt's end, so they include one that came after the command had listed them. */
function lateArrivalIn(
  { changedAfter }: Listing,
  members: Members,
  { trace, result }: Case,
): Reason | undefined {
  const { start, end } = lastSuccessOf(result) ?? {};
  // A program that was not seen may have made the file itself.
  if (changedAfter === undefined || !trace.isObserved || !start || !end) return undefined;
  const since = Math.max(changedAfter, start.time);
  const [name] = members.byTime().find(([, time]) => time > since && time <= end.time) ?? [];
  return name ? { cause: 'new_match', subject: name } : undefined;
}

export function changesOfSet(set: FileSet, subject: Case): Reason[] {
  const { now, history, matching, result } = subject;
  const { pattern, digest } = set;
  const { change, rewrites } = matching.once(set, () => {
    const hasDigest = (names: string[]) => now.digestOfFiles(names) === digest;
    const all = now.filesMatching(pattern);
    if (hasDigest(all)) return { change: undefined, rewrites: [] };
    const lastWriteOf = (name: string) => history.writesOf(now.pathOf(name)).at(-1);
    // A file that is no longer as a command left it has been edited by hand.
    const isTheUsers = (name: string) =>
      !history.isInUse(now.pathOf(name)) && !now.matches(now.pathOf(name), lastWriteOf(name)?.entry.after);
    const lastWrites = all
      .flatMap((name) => lastWriteOf(name) ?? [])
      .filter(({ isRemake, doubt }) => !isRemake && !doubt);
    return {
      change: changeOfMany(pattern, membersOf(all, isTheUsers, subject), hasDigest, 'input', subject),
      rewrites: unique(new Map(lastWrites.map((write) => [write.result, write])).values()),
    };
  });
  // A command that is no prerequisite, such as another infile's, may have made some of them again.
  const began = lastSuccessOf(result)?.start.time ?? 0;
  const rewritten = firstOf(rewrites, (write): Reason | undefined => {
    const isNew = write.ended > began && givesNewInput(write, now.pathOf(write.entry.path), subject);
    return isNew ? { cause: 'input', subject: write.entry.path } : undefined;
  });
  return [rewritten ?? change ?? []].flat();
}

/** A digest does not say which files differ. `cause` is for a file of the user's that is newer than the attempt. */
function changeOfMany(
  pattern: string,
  { all, usersFiles, byTime }: Members,
  hasDigest: (names: string[]) => boolean,
  cause: 'input' | 'new_match',
  { history, result }: Case,
): Reason | undefined {
  if (hasDigest(all)) return undefined;
  const isMixed = usersFiles.length < all.length || history.writtenMatchesOf(pattern).length > 0;
  // Only what commands make has come or gone.
  if (isMixed && (usersFiles.length === 0 || hasDigest(usersFiles))) return undefined;
  const [newest, time = 0] = byTime()[0] ?? [];
  if (time > (lastSuccessOf(result)?.start.time ?? 0)) return { cause, subject: newest };
  // A file is gone. Among those of commands, it cannot be told whose it was.
  return { cause: isMixed ? 'mixed_files' : 'input', subject: pattern };
}

function membersOf(all: string[], isTheUsers: (name: string) => boolean, { now }: Case): Members {
  const usersFiles = all.filter(isTheUsers);
  const withTime = (name: string): [string, number] => [name, now.changedAt(now.pathOf(name))];
  let sorted: [string, number][] | undefined;
  return {
    all,
    usersFiles,
    byTime: () => (sorted ??= usersFiles.map(withTime).sort(([, a], [, b]) => b - a)),
  };
}

/** Whether a command of this infile, or one that has left it, wrote the path or something in it. */
function isWorkOfCommands(path: string, { history, matching }: Case): boolean {
  const isOfThisInfile = ({ result }: Write) =>
    result.origin !== 'other_infile' || matching.commandOf(result);
  return history.writesOf(path).some(isOfThisInfile) || history.holdsWrites(path);
}

/**
 * For a name that is gone: whether a command removed it, or a first run would make it. Otherwise it was the user's, or a
 * leftover that the user has cleared away.
 */
function isStillWanted(path: string, { history, matching }: Case): boolean {
  const isCurrent = ({ result, began }: Write) =>
    matching.commandOf(result) !== undefined && began >= (lastSuccessOf(result)?.start.time ?? 0);
  const writes = history.writesOf(path);
  // Only the first attempt makes a folder, and the later ones find it there.
  const isFolder = writes.length === 0 || writes.some(({ entry }) => entry.after === FOLDER);
  return (
    history.removalOf(path) !== undefined || writes.some(isCurrent) || (isFolder && history.holdsWrites(path))
  );
}
