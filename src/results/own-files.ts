// Which files the record proves to be a command's own, so that they may be set aside. Users' data is at stake, so
// whatever is in doubt stays where it is.
import { entryOf } from '../common/collections.js';
import type { OldFile } from '../record/formats/old-outputs.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import { type Result, succeeded } from './memory.js';
import { whatLeftPartialWork } from './partial-work.js';
import { CLOCK_SKEW_MS, type FileEntry, FOLDER, haveSameContent, wasOnlyGlancedAt } from './trace.js';
import { keepsGrowing } from './writers.js';

/** Whose files are asked for. */
export interface Owner {
  /** The command's results, and those of the commands that it replaces. */
  results: Result[];
  /** Whether the command of that result may lose sight of a file that it wrote, or that it read, for a while. */
  canDoWithout(other: Result, use: 'wrote' | 'read', entry: FileEntry): boolean;
}

export interface OwnFile extends OldFile {
  /** From the one that created the file. */
  writes: Write[];
}

export class OwnFiles {
  private readonly spelled = new Map<Result, Set<string>>();
  private readonly onlyCopies = new Map<Result, boolean>();

  /** With `trustsOwnFolders`, an attempt that was not observed owns all that appeared in a folder that it named and made. */
  constructor(
    private readonly facts: Pick<Facts, 'matching' | 'history' | 'now'>,
    private readonly options = { trustsOwnFolders: false },
  ) {}

  /** Those that the owner created, that nobody else has touched since, and that nobody else needs. */
  of(owner: Owner): OwnFile[] {
    const { history } = this.facts;
    const mayMove = owner.results.filter((result) => !this.holdsOnlyCopy(result));
    const paths = new Set(mayMove.flatMap((result) => history.pathsWrittenBy(result)));
    return [...paths].flatMap((path) => this.ownFileAt(path, owner) ?? []);
  }

  /** The whole paths of the folders that these results created. */
  foldersOf(results: Result[]): string[] {
    const { history, now } = this.facts;
    const isMade = ({ entry, result }: Write) =>
      entry.after === FOLDER && !entry.wasThere && results.includes(result);
    return results
      .flatMap((result) => history.pathsWrittenBy(result))
      .filter((path) => history.sureWritesOf(path).some(isMade) && now.isFolder(path) && !now.linkedAt(path));
  }

  /** The whole paths of the files that the result's attempts found and removed, apart from their own. */
  usedUpBy(result: Result): string[] {
    const { history } = this.facts;
    return history.pathsWrittenBy(result).filter((path) => {
      const writes = history.writesOf(path).filter(({ doubt }) => doubt !== 'presumed');
      const isRemoval = ({ entry, result: writer }: Write) =>
        writer === result && !entry.after && entry.use !== 'made' && entry.use !== 'appended';
      return writes.some(isRemoval) && writes.find(isCreation)?.result !== result;
    });
  }

  /** Those that they read and then rewrote. */
  private rewrittenBy(result: Result): string[] {
    const { history } = this.facts;
    return history.pathsWrittenBy(result).filter((path) => {
      const writes = history.sureWritesOf(path);
      const isRewrite = ({ entry, result: writer }: Write) => writer === result && entry.use === 'edited';
      return writes.some(isRewrite) && !writes.some(isCreation);
    });
  }

  /**
   * After `gzip a.fq`, `mv`, or a backup before an edit, the output is all that is left of the user's file. So is what
   * took its place in turn.
   */
  holdsOnlyCopy(result: Result): boolean {
    if (!this.onlyCopies.has(result)) {
      // The answer for a cycle, in which the files stay.
      this.onlyCopies.set(result, true);
      const cannotBeMadeAgain = (path: string) => {
        const maker = this.facts.history.sureWritesOf(path).findLast(isCreation)?.result;
        return !maker || this.holdsOnlyCopy(maker);
      };
      const gone = [...this.usedUpBy(result), ...this.rewrittenBy(result), ...this.goneSinceKill(result)];
      this.onlyCopies.set(result, gone.some(cannotBeMadeAgain));
    }
    return this.onlyCopies.get(result) ?? true;
  }

  /** A killed attempt has not recorded what it removed. These are the files that it named and found, and that are gone. */
  private goneSinceKill(result: Result): string[] {
    const { now } = this.facts;
    const { open } = result.killed ?? {};
    return (open?.present ?? []).map((name) => now.pathOf(name)).filter((path) => !now.exists(path));
  }

  private ownFileAt(path: string, owner: Owner): OwnFile | undefined {
    const { history, now } = this.facts;
    const isOwn = (result: Result) => owner.results.includes(result);
    const all = history.sureWritesOf(path);
    const writes = all.slice(Math.max(0, all.findLastIndex(isCreation)));
    const [first, last] = [writes[0], writes.at(-1)];
    if (!first || !last?.entry.after || !isCreation(first) || history.isInUse(path)) return undefined;
    if (!isOwn(first.result) || !this.isProven(first, path) || last.entry.isByHand) return undefined;
    if (keepsGrowing(path, this.facts, owner.results)) return undefined;

    const followsOn = ({ entry }: Write, at: number) =>
      !entry.before || at === 0 || haveSameContent(entry.before, writes[at - 1]?.entry.after);
    const isShared =
      writes.some(({ result, entry }) => !isOwn(result) && !owner.canDoWithout(result, 'wrote', entry)) ||
      history
        .readsOf(path)
        .some(
          ({ result, entry }) =>
            !isOwn(result) && !isInPassing(entry) && !owner.canDoWithout(result, 'read', entry),
        );
    const state = writes.every(followsOn) && !isShared ? this.unchangedState(path, last) : undefined;
    const attempt = last.result.attempts.find(({ start }) => start.time === last.began);
    const leftBy = attempt && succeeded(attempt) ? undefined : whatLeftPartialWork(last.result);
    return state === undefined ? undefined : { name: now.nameOf(path), state, leftBy, writes };
  }

  /** Without the observer, a file that appeared during an attempt may be the user's, unless the command says it writes it. */
  private isProven({ entry, result, isObserved }: Write, path: string): boolean {
    // Only the observer finds a file that is not named.
    if (isObserved ?? entry.isUnnamed ?? entry.isOwn ?? entry.declared) return true;
    const { matching, now } = this.facts;
    if (entry.foundBy) {
      return this.options.trustsOwnFolders && this.foldersOf([result]).includes(now.pathOf(entry.foundBy));
    }
    // The result's own stage may be gone, and only the directory decides what its words name.
    const settings = { ...matching.settingsOfStage(1), find_files: true, cwd: result.key.directory };
    const spelled = entryOf(this.spelled, result, () => new Set(now.spelledOutputsOf(result.key, settings)));
    return spelled.has(path);
  }

  /** A link's fingerprint is that of its target, so a link is known by when it was made. */
  private unchangedState(
    path: string,
    { entry: { after }, began, ended }: Write,
  ): OldFile['state'] | undefined {
    const { now } = this.facts;
    const linkedAt = now.linkedAt(path);
    if (linkedAt) {
      return began - CLOCK_SKEW_MS <= linkedAt && linkedAt <= ended + CLOCK_SKEW_MS ? linkedAt : undefined;
    }
    return after && after !== FOLDER && now.surelyMatches(path, after) ? after : undefined;
  }
}

function isCreation({ entry: { before, after, wasThere, isOwn } }: Write): boolean {
  return after !== undefined && (isOwn === true || (!before && !wasThere));
}

/** The command only came across the file, as `ls -l` does. */
export function isInPassing(entry: FileEntry): boolean {
  return (entry.foundBy !== undefined && !entry.declared) || wasOnlyGlancedAt(entry);
}
