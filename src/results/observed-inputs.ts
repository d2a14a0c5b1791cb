// What only the observer knows a result to rest on, besides its files: the names that it looked for in vain, the links that
// it followed, the folders that it listed, sets of very many files, and its software.
import { entryOf, largest } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import type { CommandOptions } from '../settings/command-options.js';
import { ignoredBy } from '../shell/ignored-files.js';
import type { Case } from './facts.js';
import type { Write } from './file-history.js';
import type { Matching } from './matching.js';
import { lastSuccessOf } from './memory.js';
import { isOfThePipeline } from './new-inputs.js';
import type { FileSet, Listing } from './trace.js';

/** Commands that have the same stored record share these objects, so each is checked once for a plan. */
const answers = new WeakMap<Matching, Map<object, Reason[]>>();

function once(part: object, { matching }: Case, check: () => Reason[]): Reason[] {
  const known = answers.get(matching) ?? new Map<object, Reason[]>();
  answers.set(matching, known);
  return entryOf(known, part, check);
}

export function* changedObservedInputs(subject: Case): Iterable<Reason> {
  const { record, now } = subject;
  for (const name of record.missed) {
    const path = now.pathOf(name);
    if (now.exists(path) && !isOfThePipeline(path, subject)) yield { cause: 'new_match', subject: name };
  }
  for (const [name, target] of record.links) {
    const path = now.pathOf(name);
    if ((now.targetOf(path) ?? '') !== target && !isWorkOfCommands(path, subject)) {
      yield { cause: 'input', subject: name };
    }
  }
  for (const listing of record.listings) {
    yield* once(listing, subject, () => changesOfListing(listing, subject));
  }
  for (const set of record.sets) yield* once(set, subject, () => changesOfSet(set, subject));
}

/** A command that declares files has the user's word for what the observer missed. */
export function unseenFiles({ trace, settings }: Case): Reason[] {
  const declared: CommandOptions = settings;
  if (!settings.find_files || (declared.in ?? declared.in_opt ?? declared.out ?? declared.out_opt)) return [];
  if (trace.unseen) return trace.unseen;
  const hasAll =
    trace.isObserved && (trace.ignored ?? []).every((each) => settings.ignore_files.includes(each));
  return hasAll || trace.isAccepted ? [] : [{ cause: 'unobserved' }];
}

/** A program that this host lacks may well be on the nodes. */
export function changedSoftware(subject: Case): Reason[] {
  const { record, now } = subject;
  return once(record.software, subject, () =>
    record.software.flatMap(({ name, path, stamp }): Reason[] =>
      (now.stampOf(now.pathOf(path)) ?? stamp) === stamp ? [] : [{ cause: 'software', subject: name }],
    ),
  );
}

/**
 * What commands add to a listed folder, or take from it, makes nothing stale. If they come before the command that
 * listed it, that follows them anyway. If not, a first run might not have found their files either.
 */
function changesOfListing(listing: Listing, subject: Case): Reason[] {
  const { now, trace, settings } = subject;
  const names = now.namesListedBy(listing, trace.ignored);
  const isIgnored = ignoredBy(settings.ignore_files);
  const isTheUsers = (name: string) => !isIgnored(name) && !isWorkOfCommands(now.pathOf(name), subject);
  if (!listing.names) {
    const hasDigest = (some: string[]) => now.digestOfNames(some) === listing.digest;
    return changesOfMany(
      `${listing.folder}/*`,
      names,
      { isTheUsers, hasDigest, cause: 'new_match' },
      subject,
    );
  }
  const [had, has] = [new Set(listing.names), new Set(names)];
  const added = names.find((name) => !had.has(name) && isTheUsers(name));
  const lost = listing.names.find((name) => !has.has(name) && isTheUsers(name));
  if (added) return [{ cause: 'new_match', subject: added }];
  return lost ? [{ cause: 'lost_match', subject: lost }] : [];
}

function changesOfSet({ pattern, digest }: FileSet, subject: Case): Reason[] {
  const { now, history } = subject;
  const names = now.filesMatching(pattern);
  // A file that is no longer as a command left it has been edited by hand.
  const isTheUsers = (name: string) => {
    const path = now.pathOf(name);
    return !history.isInUse(path) && !now.matches(path, history.writesOf(path).at(-1)?.entry.after);
  };
  const hasDigest = (some: string[]) => now.digestOfFiles(some) === digest;
  return changesOfMany(pattern, names, { isTheUsers, hasDigest, cause: 'input' }, subject);
}

interface Many {
  isTheUsers: (name: string) => boolean;
  hasDigest: (names: string[]) => boolean;
  /** For a file of the user's that is newer than the attempt. */
  cause: 'input' | 'new_match';
}

/** A digest does not say which of the files differ, and those that commands make may differ without harm. */
function changesOfMany(
  pattern: string,
  names: string[],
  many: Many,
  { now, history, result }: Case,
): Reason[] {
  if (many.hasDigest(names)) return [];
  const own = names.filter(many.isTheUsers);
  const isMixed = own.length < names.length || history.writtenMatchesOf(pattern).length > 0;
  if (isMixed && (own.length === 0 || many.hasDigest(own))) return [];
  const began = lastSuccessOf(result)?.start.time ?? 0;
  const changedAt = (name: string) => now.changedAt(now.pathOf(name));
  const latest = largest(own, changedAt);
  const newer = latest > began && own.find((name) => changedAt(name) === latest);
  if (newer) return [{ cause: many.cause, subject: newer }];
  return [{ cause: isMixed ? 'mixed_files' : 'input', subject: pattern }];
}

/** Whether a command of this infile, or one that has left it, wrote the path or something in it. */
function isWorkOfCommands(path: string, { history, matching }: Case): boolean {
  const isOfThisInfile = ({ result }: Write) =>
    result.origin !== 'other_infile' || matching.commandOf(result);
  return history.writesOf(path).some(isOfThisInfile) || history.holdsWrites(path);
}
