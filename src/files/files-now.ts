// How the files are at this moment, for those who check results. Each is looked at once.
import { dirname, join, resolve } from 'node:path';
import { entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import type { Command } from '../plan/types.js';
import { replaceFile } from '../record/files.js';
import type { RunPaths } from '../record/paths.js';
import { FileLooks, readJson } from '../record/shared-files.js';
import { type Fingerprint, FOLDER, haveSameContent } from '../results/trace.js';
import type { Settings } from '../settings/table.js';
import { Folders } from '../shell/folders.js';
import { type CommandFile, CommandFiles } from './command-files.js';
import { Fingerprints, isSampled, isUntouched } from './fingerprints.js';
import { Listings } from './listings.js';

/** A `name` is as a trace has it, and a `path` is whole. */
export class FilesNow {
  /** Large files whose times had moved, and whose samples had not. */
  readonly onlySampled = new Set<string>();
  readonly fingerprints: Fingerprints;
  readonly listings: Listings;
  private readonly saved: string;
  private readonly looks = new FileLooks();
  private readonly folders = new Folders();
  private readonly contents = new Map<string, string[] | null>();
  private readonly commandFiles: CommandFiles;
  private readonly environments = new Map<object, NodeJS.ProcessEnv>();

  /** With the `paths` of a run, it starts from the fingerprints that an earlier `update` had to work out. */
  constructor(
    readonly cwd: string,
    ownFolders: string[],
    private readonly paths?: RunPaths,
    readonly environment = process.env,
  ) {
    const known = paths && tolerantly(() => new Map(readJson(paths.knownFingerprints) as [string, string][]));
    this.fingerprints = new Fingerprints(known ?? new Map());
    this.saved = JSON.stringify([...this.fingerprints.known]);
    this.listings = new Listings(ownFolders);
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

  modifiedAt(path: string): number {
    return this.looks.stat(path)?.mtimeMs ?? 0;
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

  /** What the command would name if it were submitted from here. `settings` has its own options on top. */
  namedBy(command: Pick<Command, 'text' | 'values' | 'options'>, settings: Settings): CommandFile[] {
    const whole = () => ({ ...this.environment, ...settings.env });
    return this.commandFiles.of(command, settings, entryOf(this.environments, settings.env, whole));
  }
}
