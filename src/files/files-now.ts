// How the files are at this moment, for those who check results. Each is looked at once.
import { dirname, join, resolve } from 'node:path';
import { entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { digest } from '../common/words.js';
import type { Command } from '../plan/types.js';
import { replaceFile } from '../record/files.js';
import type { RunPaths } from '../record/paths.js';
import { FileLooks, readJson, readLink, statOfLink } from '../record/shared-files.js';
import {
  type FileRecord,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  isSampled,
  type Listing,
  timeIn,
  type Trace,
} from '../results/trace.js';
import type { Settings } from '../settings/table.js';
import { Folders } from '../shell/folders.js';
import { type CommandFile, CommandFiles, isSpelledOutput } from './command-files.js';
import { Fingerprints, isUntouched } from './fingerprints.js';
import { Listings } from './listings.js';
import { namesListedBy, withNames } from './observed/listings.js';
import { digestOfNames, digestOfStates } from './observed/many-files.js';
import { Places } from './observed/places.js';
import { stampOf } from './observed/software.js';

interface Options {
  /** The infile is no input of a command that names its folder. */
  infile?: string;
  /** Of a run, which has the fingerprints that an earlier `update` had to work out. */
  paths?: RunPaths;
  environment?: NodeJS.ProcessEnv;
}

/** A `name` is as a trace has it, and a `path` is whole. */
export class FilesNow {
  /** Large files whose times had moved, and whose samples had not. */
  readonly onlySampled = new Set<string>();
  readonly fingerprints: Fingerprints;
  readonly listings: Listings;
  readonly environment: NodeJS.ProcessEnv;
  private readonly paths?: RunPaths;
  private readonly saved: string;
  private readonly looks = new FileLooks();
  private readonly folders = new Folders();
  private readonly contents = new Map<string, string[] | null>();
  private readonly digestsOfNames = new Map<string[], string>();
  private readonly listed = new Map<string, string[]>();
  private readonly commandFiles: CommandFiles;
  private readonly environments = new Map<object, NodeJS.ProcessEnv>();

  constructor(
    readonly cwd: string,
    private readonly ownFolders: string[],
    { infile, paths, environment = process.env }: Options = {},
  ) {
    [this.paths, this.environment] = [paths, environment];
    const known = paths && tolerantly(() => new Map(readJson(paths.knownFingerprints) as [string, string][]));
    this.fingerprints = new Fingerprints(known ?? new Map());
    this.saved = JSON.stringify([...this.fingerprints.known]);
    this.listings = new Listings([...ownFolders, ...(infile ? [resolve(cwd, infile)] : [])]);
    this.commandFiles = new CommandFiles(cwd);
  }

  saveFingerprints(): void {
    const text = JSON.stringify([...this.fingerprints.known]);
    if (this.paths && text !== this.saved) replaceFile(this.paths.knownFingerprints, text);
  }

  /** Keeps the state in which the user has been told of a file, beside the fingerprints. Gives the one before. */
  noteAsTold(path: string, state: Fingerprint): Fingerprint | undefined {
    const before = this.fingerprints.known.get(`told:${path}`);
    this.fingerprints.known.set(`told:${path}`, state);
    return before;
  }

  pathOf(name: string): string {
    return /(^|\/)\.{0,2}(\/|$)/.test(name) ? resolve(this.cwd, name) : `${this.cwd}/${name}`;
  }

  nameOf(path: string): string {
    return path.startsWith(`${this.cwd}/`) ? path.slice(this.cwd.length + 1) : path;
  }

  exists(path: string): boolean {
    return this.looks.stat(path) !== undefined;
  }

  isFolder(path: string): boolean {
    return this.looks.stat(path)?.isDirectory() ?? false;
  }

  sizeOf(path: string): number {
    return this.looks.stat(path)?.size ?? 0;
  }

  modifiedAt(path: string): number {
    return this.looks.stat(path)?.mtimeMs ?? 0;
  }

  /** When it was last written, renamed or linked. No program can set this time back. */
  changedAt(path: string): number {
    return this.looks.stat(path)?.ctimeMs ?? 0;
  }

  /** When the symbolic link was made. Undefined if the path is none. */
  linkedAt(path: string): number | undefined {
    return tolerantly(() => statOfLink(path))?.mtimeMs;
  }

  /** Undefined unless it is a symbolic link. */
  targetOf(path: string): string | undefined {
    return tolerantly(() => readLink(path));
  }

  stampOf(path: string): string | undefined {
    const stats = tolerantly(() => this.looks.stat(path));
    return stats && stampOf(stats);
  }

  /** `ignoredPatterns` are those under which the listing was recorded. */
  namesListedBy(listing: Listing, ignoredPatterns: string[] = []): string[] {
    const { cwd: project, ownFolders, environment: variables } = this;
    return entryOf(this.listed, JSON.stringify([listing.folder, listing.only, ignoredPatterns]), () =>
      namesListedBy(listing, new Places({ project, ownFolders, variables, ignoredPatterns })),
    );
  }

  digestOfNames(names: string[]): string {
    return entryOf(this.digestsOfNames, names, () => digestOfNames(names));
  }

  digestOfFiles(names: string[]): string {
    return digestOfStates(
      names.flatMap((name) => {
        const stats = this.looks.stat(this.pathOf(name));
        return stats ? [[name, stats]] : [];
      }),
    );
  }

  /** Differs whenever the record's globs, listings, sets, links or missed names give something else. */
  digestOfSurroundings(record: FileRecord, trace: Trace): string {
    const matches = record.globs?.map(({ pattern }) => this.glob(pattern));
    const inFolders = record.folders?.map(({ path }) => this.filesAt(path));
    return digest(JSON.stringify([matches, inFolders, this.observedPartsOf(record, trace)]));
  }

  /** As they would be recorded if the attempt had ended just now. */
  observedPartsOf({ missed, links, listings, sets }: FileRecord, { ignored }: Trace): FileRecord {
    return {
      missed: missed?.filter((name) => !this.exists(this.pathOf(name))),
      links: links?.map(([name]) => [name, this.targetOf(this.pathOf(name)) ?? '']),
      listings: listings?.map((listing) =>
        withNames(listing, this.namesListedBy(listing, ignored), (names) => this.digestOfNames(names)),
      ),
      sets: sets?.map(({ pattern }) => ({
        pattern,
        digest: this.digestOfFiles(this.filesMatching(pattern)),
      })),
    };
  }

  filesMatching(pattern: string): string[] {
    return this.glob(pattern).filter((name) => !this.isFolder(this.pathOf(name)));
  }

  fingerprintOf(path: string): Fingerprint | undefined {
    const stats = this.looks.stat(path);
    return stats && this.fingerprints.of(path, stats);
  }

  /** Whether the file has the content that was recorded. */
  matches(path: string, recorded?: Fingerprint): boolean {
    const stats = this.looks.stat(path);
    if (stats?.isDirectory()) return recorded === FOLDER;
    if (!stats || !recorded?.startsWith(`${stats.size}:`)) return false;
    if (isUntouched(recorded, stats)) return true;
    const isNews = !this.fingerprints.recall(path, stats);
    const isSame = haveSameContent(recorded, this.fingerprints.of(path, stats));
    if (isSame && isNews && isSampled(stats.size)) this.onlySampled.add(path);
    return isSame;
  }

  /** Like `matches`, but samples of a large file are not enough. */
  surelyMatches(path: string, recorded: Fingerprint): boolean {
    const isJudgedWhole = !isSampled(this.sizeOf(path)) || this.modifiedAt(path) === timeIn(recorded);
    return isJudgedWhole && this.matches(path, recorded);
  }

  glob(pattern: string): string[] {
    return tolerantly(() => this.folders.glob(pattern, this.cwd)) ?? [];
  }

  /** The file of that name, or the files in the folder of that name. Undefined if there are too many. */
  filesAt(name: string): string[] | undefined {
    const path = this.pathOf(name);
    if (!this.isFolder(path)) return this.exists(path) ? [name] : [];
    const list = () => this.listings.filesIn(path, this.looks)?.map((each) => join(name, each)) ?? null;
    return entryOf(this.contents, name, list) ?? undefined;
  }

  /** For `geno`, such files as `geno.bed`. None in a large folder, where workers miss what commands add. */
  filesWithPrefix(name: string): string[] {
    const path = this.pathOf(name);
    const endings = this.listings.isLarge(dirname(path)) ? [] : (this.listings.endingsOf(path) ?? []);
    return endings.flatMap((ending) => (ending.startsWith('.') ? name + ending : []));
  }

  /** The whole paths of the files that the command's own words say it writes. */
  spelledOutputsOf(command: Pick<Command, 'text' | 'values' | 'options'>, settings: Settings): string[] {
    return this.namedBy(command, settings).flatMap((file) =>
      isSpelledOutput(file) ? this.pathOf(file.name) : [],
    );
  }

  /** What the command would name if it were submitted from here. `settings` has its own options on top. */
  namedBy(command: Pick<Command, 'text' | 'values' | 'options'>, settings: Settings): CommandFile[] {
    const whole = () => ({ ...this.environment, ...settings.env });
    return this.commandFiles.of(command, settings, entryOf(this.environments, settings.env, whole));
  }
}
