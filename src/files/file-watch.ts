// Looks at a command's files before and after an attempt, and so finds out which it read and which it wrote.
import type { Stats } from 'node:fs';
import { join, resolve } from 'node:path';
import { entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { pause } from '../common/time.js';
import { FileLooks } from '../record/shared-files.js';
import {
  type FileEntry,
  type FileRecord,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  type InputFolder,
  MOST_IN_FOLDER,
  UNREADABLE,
} from '../results/trace.js';
import { Folders } from '../shell/folders.js';
import { literal } from '../shell/patterns.js';
import { type CommandFile, isSpelledOutput } from './command-files.js';
import { bytesToDigest, type FileState, type Fingerprints, isRacy, isSameState } from './fingerprints.js';
import type { Listings } from './listings.js';

/** Once an attempt has had this much read of the files that were only found, the rest go by their size and time. */
const MOST_BYTES_OF_FOUND = 2 ** 30;
/** A longer log is not worth reading after every line that is added to it. */
const MOST_BYTES_OF_APPENDED = 64 << 10;

interface Watched extends Pick<FileEntry, 'declared' | 'foundBy' | 'isErrorOutput'> {
  name: string;
  mentions: Set<CommandFile['mention']>;
  /** As the attempt began. Null if the look failed. */
  stats?: Stats | null;
  /** The command has its very name, and not only a glob that matches it. */
  isSpelledOut?: boolean;
  wasRacy?: boolean;
  before?: Fingerprint;
}

export type Use = Omit<FileEntry, 'path'>;

/** Undefined if the file is absent, and null if the look failed. */
type Look = (path: string) => Stats | null | undefined;

interface Ending {
  /** The declared outputs count as the attempt's own. */
  wasSkipped?: boolean;
  /** The observer saw all that the attempt did, so nothing need be guessed from a folder, a prefix or an absent name. */
  isFullyObserved?: boolean;
  /** The files that the observer's record has. */
  isRecordedElsewhere?: (path: string) => boolean;
  /** For any other file: whether the attempt may have written it all the same, by another path or through a socket. */
  mayHaveWritten?: (path: string) => boolean;
}

export class FileWatch {
  /** A script or other sure input that changed while the attempt ran. */
  changedInput?: string;
  private readonly watched = new Map<string, Watched>();
  private readonly folders = new Map<string, InputFolder>();
  private bytesOfFound = 0;
  private nextTurn = 0;

  constructor(
    private readonly files: CommandFile[],
    private readonly cwd: string,
    private readonly fingerprints: Fingerprints,
    private readonly listings: Listings,
  ) {}

  async begin(): Promise<void> {
    const look = this.findFiles('begin');
    for (const [path, file] of this.watched) {
      const stats = (file.stats = look(path));
      file.wasRacy = isRacy(stats?.ctimeMs ?? NaN);
      // What is only written need not be read first.
      if (stats?.isFile() && !hasOnly(file, 'out', 'overwrites')) {
        file.before = this.fingerprints.recall(path, stats) ?? this.fingerprintOf(path, stats, file);
      }
      await this.letOthersWork();
    }
  }

  /** How the command names the file, unless it names only its folder or its prefix. */
  namingOf(path: string): Pick<FileEntry, 'path' | 'declared' | 'isErrorOutput'> | undefined {
    const { name, foundBy, declared, isErrorOutput } = this.watched.get(path) ?? {};
    return name !== undefined && (!foundBy || declared) ? { path: name, declared, isErrorOutput } : undefined;
  }

  /** The worker checks, renames or deletes such a file itself, where the observer does not see it. */
  isDeclaredChange(path: string): boolean {
    const file = this.watched.get(path);
    return file?.declared === true && has(file, 'out', 'removed');
  }

  /** The whole paths of the words that may be inputs. */
  get namedInputs(): string[] {
    const mayBeRead = ({ mention, isDestination }: CommandFile) =>
      !isDestination && ['names', 'reads', 'in'].includes(mention);
    return this.files.filter(mayBeRead).map(({ name }) => resolve(this.cwd, name));
  }

  /** The words that may become files, and were none when the attempt began. A glob of declared outputs is one too. */
  get absentAtFirst(): CommandFile[] {
    const mayBeMade = (file: CommandFile) => file.mayAppear || isSpelledOutput(file);
    return this.files.filter(
      (file) => mayBeMade(file) && !this.watched.get(resolve(this.cwd, file.name))?.stats,
    );
  }

  /** The names of the files that were there when the attempt began, and that it may read. */
  get presentAtFirst(): string[] {
    return [...this.watched.values()].flatMap(({ name, before, foundBy }) =>
      before && !foundBy ? name : [],
    );
  }

  /** Whether a part of the name is from the user's shell. */
  mayBeSecret(path: string): boolean {
    return this.files.some(({ name, isFromShell }) => isFromShell && resolve(this.cwd, name) === path);
  }

  /** If the file had this state when the attempt began. */
  fingerprintBefore(path: string, state: FileState): Fingerprint | undefined {
    const { stats, before } = this.watched.get(path) ?? {};
    return stats && isSameState(stats, state) ? before : undefined;
  }

  async end(ending: Ending = {}): Promise<FileRecord> {
    const { wasSkipped = false, isFullyObserved = false, isRecordedElsewhere } = ending;
    const [look, files] = [this.findFiles('end', isFullyObserved), [] as FileEntry[]];
    for (const [path, file] of this.watched) {
      const { name, declared, foundBy, isErrorOutput } = file;
      if (isRecordedElsewhere?.(path) || (isFullyObserved && foundBy && !declared)) continue;
      const uses = isFullyObserved && !declared ? usesOfUntouched(path, file, look, ending) : undefined;
      for (const use of uses ?? this.usesOf(path, file, look(path), wasSkipped)) {
        files.push({ path: name, ...use, declared, foundBy, isErrorOutput });
      }
      await this.letOthersWork();
    }
    const globs = this.files.flatMap(({ name, pattern, mention, declared }) => {
      // An optional input may come and go, as a match does.
      if (mention === 'in_opt') return { pattern: pattern ?? literal(name), declared };
      return pattern && mention !== 'out' && mention !== 'appends' ? { pattern, declared } : [];
    });
    const absent = (isFullyObserved ? [] : this.files).flatMap(({ name, mayAppear }) => {
      const path = resolve(this.cwd, name);
      const file = this.watched.get(path);
      const isAwaited = mayAppear && file && hasOnly(file, 'names', 'reads');
      return isAwaited && file.stats === undefined && look(path) === undefined ? name : [];
    });
    const folders = [...this.folders.values()].filter(({ declared }) => !isFullyObserved || declared);
    return { files, globs, folders, absent: [...new Set(absent)] };
  }

  /** `is` is the file at the attempt's end. */
  private usesOf(path: string, file: Watched, is: ReturnType<Look>, wasSkipped: boolean): Use[] {
    const { stats: was, before } = file;
    if (was === null || is === null) return has(file, 'appends') ? [] : [{ use: 'read', before: UNREADABLE }];
    if (is?.isDirectory()) {
      return !file.foundBy && (has(file, 'out') || !was)
        ? [{ use: 'made', after: FOLDER, wasThere: was && true }]
        : [];
    }
    if (was?.isDirectory() && !is) return [{ use: 'cleared' }];
    if (!was || !is || !isSameState(was, is)) {
      return this.usesOfChanged(file, is && this.fingerprintOf(path, is, file));
    }

    // The size, time and inode are as they were, which a rewrite can leave them too.
    const mayBeRewritten = file.wasRacy === true || was.ctimeMs !== is.ctimeMs;
    if (has(file, 'out', 'overwrites') && (wasSkipped || (mayBeRewritten && !file.foundBy))) {
      return [{ use: 'made', after: this.fingerprintOf(path, is, file), wasThere: true }];
    }
    const after = before && mayBeRewritten ? this.fingerprintOf(path, is, file) : before;
    return before && !haveSameContent(before, after) ? this.usesOfChanged(file, after) : readOf(file);
  }

  private usesOfChanged(file: Watched, after: Fingerprint | undefined): Use[] {
    const { before } = file;
    const isWritten = has(file, 'out', 'overwrites');
    if (has(file, 'appends') && !isWritten) return [...readOf(file), { use: 'appended', before, after }];
    const made: Use = { use: 'made', after, wasThere: file.stats ? true : undefined };
    if (!before) return after ? [made] : [];
    // Whoever changed a script while it ran, it was not the script.
    if (after && has(file, 'reads') && hasOnly(file, 'reads', 'in', 'in_opt')) {
      if (!haveSameContent(before, after)) this.changedInput = file.name;
      return readOf(file);
    }
    if (!after || has(file, 'reads', 'edits', 'in', 'in_opt')) return [{ use: 'edited', before, after }];
    return [isWritten ? made : { use: 'changed', before, after }];
  }

  private fingerprintOf(path: string, stats: Stats, file: Watched): Fingerprint {
    if (file.foundBy) this.bytesOfFound += bytesToDigest(stats);
    const isTooCostly = file.foundBy
      ? this.bytesOfFound > MOST_BYTES_OF_FOUND
      : hasOnly(file, 'appends') && stats.size > MOST_BYTES_OF_APPENDED;
    return this.fingerprints.read(path, stats, !isTooCostly);
  }

  /** Adds all that the command's words stand for now. Gives a way to look at each file once. */
  private findFiles(moment: 'begin' | 'end', onlyDeclared = false): Look {
    const [looks, globs] = [new FileLooks(), new Folders()];
    const look = (path: string) => {
      try {
        return looks.stat(path);
      } catch {
        return null;
      }
    };
    this.listings.refresh(moment === 'begin');
    const named = this.files
      .filter(({ declared }) => declared ?? !onlyDeclared)
      .map((file) => {
        const matches = (file.pattern && tolerantly(() => globs.glob(file.pattern ?? '', this.cwd))) || [];
        const names = [file.name, ...matches];
        for (const name of matches) this.watch(name, file);
        this.watch(file.name, file).isSpelledOut = true;
        return { file, names };
      });
    for (const { file, names } of named) {
      let room = MOST_IN_FOLDER;
      for (const name of names) {
        const path = resolve(this.cwd, name);
        if (look(path)?.isDirectory()) {
          const inside = tolerantly(() => this.listings.filesIn(path, looks, room));
          room -= inside?.length ?? 0;
          this.watchFolder(name, inside, file, moment);
          if (!inside) break;
        } else if (file.mention === 'names' && !file.pattern) {
          const endings = this.listings.endingsOf(path);
          if (!endings && !file.isDestination) this.folders.set(name, { path: name, isTooLarge: true });
          for (const ending of endings ?? []) this.watch(name + ending, file, name);
        }
      }
    }
    return look;
  }

  private watchFolder(path: string, inside: string[] | undefined, file: CommandFile, moment: string): void {
    const { declared, isDestination } = file;
    const mention = isDestination ? 'overwrites' : file.mention;
    if (moment === 'begin' && mention !== 'overwrites' && mention !== 'out') {
      const folder = entryOf(this.folders, path, (): InputFolder => ({ path }));
      folder.declared ??= declared;
      if (!inside) folder.isTooLarge = true;
    }
    for (const name of inside ?? []) this.watch(join(path, name), { mention, declared }, path);
  }

  /** What the command says of a file by name beats what is guessed from a folder or a prefix. */
  private watch(
    name: string,
    file: Pick<CommandFile, 'mention' | 'declared' | 'isErrorOutput'>,
    foundBy?: string,
  ): Watched {
    const create = (): Watched => ({ name, mentions: new Set(), foundBy });
    const watched = entryOf(this.watched, resolve(this.cwd, name), create);
    if (foundBy && !watched.foundBy) return watched;
    if (!foundBy) watched.foundBy = undefined;
    watched.mentions.add(file.mention);
    watched.declared ??= file.declared;
    if (!foundBy) watched.isErrorOutput ??= file.isErrorOutput;
    return watched;
  }

  /** A gather may have thousands of files, and the other slots' output must flow meanwhile. */
  letOthersWork(): Promise<void> | undefined {
    const now = Date.now();
    this.nextTurn ||= now + 50;
    if (now < this.nextTurn) return undefined;
    this.nextTurn = 0;
    return pause(0);
  }
}

/**
 * For a file that the command names, and that the observer did not see it touch. Whoever changed that was not the
 * command, unless it may have done so unseen. Then this gives nothing, and the file goes by its change.
 */
function usesOfUntouched(
  path: string,
  file: Watched,
  look: Look,
  { mayHaveWritten }: Ending,
): Use[] | undefined {
  if (file.stats?.isDirectory() && look(path)) return [{ use: 'read', before: FOLDER }];
  if (!file.isSpelledOut) return readOf(file);
  const [was, is] = [file.stats, look(path)];
  const hasChanged = was && is ? !isSameState(was, is) : was !== is;
  return hasChanged && mayHaveWritten?.(path) === false ? readOf(file) : undefined;
}

function readOf(file: Watched): Use[] {
  return file.before && !hasOnly(file, 'appends') ? [{ use: 'read', before: file.before }] : [];
}

function has({ mentions }: Watched, ...some: CommandFile['mention'][]): boolean {
  return some.some((mention) => mentions.has(mention));
}

function hasOnly({ mentions }: Watched, ...allowed: CommandFile['mention'][]): boolean {
  return [...mentions].every((mention) => allowed.includes(mention));
}
