// Looks at a command's files before and after an attempt, and so finds out which it read and which it wrote.
import type { Stats } from 'node:fs';
import { resolve } from 'node:path';
import { entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { pause } from '../common/time.js';
import { Folders } from '../shell/folders.js';
import { literal } from '../shell/patterns.js';
import type { CommandFile } from './command-files.js';
import { type Fingerprints, haveSameContent, stampOf, UNKNOWN_STATE } from './fingerprints.js';
import type { FileEntry, FileRecord, Fingerprint } from './formats/basis.js';
import { FileLooks } from './shared-files.js';

interface Watched {
  name: string;
  mentions: Set<CommandFile['mention']>;
  declared?: true;
  /** Null if the look failed. */
  stats?: Stats | null;
  before?: Fingerprint;
}

export class FileWatch {
  /** A script or other sure input that changed while the attempt ran. */
  changedInput?: string;
  private readonly watched = new Map<string, Watched>();
  private nextTurn = 0;

  constructor(
    private readonly files: CommandFile[],
    private readonly cwd: string,
    private readonly fingerprints: Fingerprints,
  ) {}

  async begin(): Promise<void> {
    this.addMatches();
    const looks = new FileLooks();
    for (const [path, file] of this.watched) {
      if (file.mentions.has('appends')) continue;
      file.stats = statOrNull(looks, path);
      // What is only written need not be read first.
      if (file.stats?.isFile() && !isOnlyWritten(file)) file.before = this.fingerprints.of(path, file.stats);
      await this.letOthersWork();
    }
  }

  /** With `wasSkipped`, the declared outputs count as the attempt's own. */
  async end(wasSkipped = false): Promise<FileRecord> {
    this.addMatches();
    const [looks, files] = [new FileLooks(), [] as FileEntry[]];
    for (const [path, file] of this.watched) {
      const entry = this.entryOf(path, file, looks, wasSkipped);
      if (entry) files.push({ path: file.name, ...entry, declared: file.declared });
      await this.letOthersWork();
    }
    const globs = this.files.flatMap(({ name, pattern, mention, declared }) => {
      // An optional input may come and go, as a match does.
      if (mention === 'in_opt') return { pattern: pattern ?? literal(name), declared };
      return pattern && mention !== 'out' && mention !== 'appends' ? { pattern, declared } : [];
    });
    return { files: files.length > 0 ? files : undefined, globs: globs.length > 0 ? globs : undefined };
  }

  private entryOf(
    path: string,
    file: Watched,
    looks: FileLooks,
    wasSkipped: boolean,
  ): Omit<FileEntry, 'path'> | undefined {
    const { mentions, stats: was, before } = file;
    if (mentions.has('appends')) return { use: 'appended' };
    const is = statOrNull(looks, path);
    // Whoever changed a script while it ran, it was not the script.
    if (before && is && mentions.size === 1 && mentions.has('reads')) {
      if (!haveSameContent(before, this.fingerprints.of(path, is))) this.changedInput = file.name;
      return { use: 'read', before };
    }
    if (was === null || is === null) return { use: 'read', before: UNKNOWN_STATE };
    if (was?.isDirectory() && !is) return { use: 'cleared' };
    if (is?.isDirectory()) return undefined;

    if (was && is && stampOf(was) === stampOf(is) && was.ino === is.ino) {
      const isOwn = wasSkipped || was.ctimeMs !== is.ctimeMs;
      if (isOwn && (mentions.has('out') || mentions.has('overwrites'))) {
        return { use: 'made', after: this.fingerprints.read(path, is) };
      }
      return before ? { use: 'read', before } : undefined;
    }
    const after = is && this.fingerprints.read(path, is);
    const wasRead = (['reads', 'edits', 'in', 'in_opt'] as const).some((mention) => mentions.has(mention));
    if (before && (wasRead || !after)) return { use: 'edited', before, after };
    const isWritten = mentions.has('out') || mentions.has('overwrites');
    return before && !isWritten
      ? { use: 'changed', before, after }
      : after
        ? { use: 'made', after }
        : undefined;
  }

  private addMatches(): void {
    const folders = new Folders();
    for (const { name, pattern, mention, declared } of this.files) {
      const matches = (pattern && tolerantly(() => folders.glob(pattern, this.cwd))) || [];
      for (const each of [name, ...matches]) {
        const file = entryOf(this.watched, resolve(this.cwd, each), (): Watched => ({
          name: each,
          mentions: new Set(),
        }));
        file.mentions.add(mention);
        file.declared ??= declared;
      }
    }
  }

  /** A gather may have thousands of files, and the other slots' output must flow meanwhile. */
  private letOthersWork(): Promise<void> | undefined {
    const now = Date.now();
    this.nextTurn ||= now + 50;
    if (now < this.nextTurn) return undefined;
    this.nextTurn = 0;
    return pause(0);
  }
}

function isOnlyWritten({ mentions }: Watched): boolean {
  return [...mentions].every((mention) => mention === 'out' || mention === 'overwrites');
}

function statOrNull(looks: FileLooks, path: string): Stats | null | undefined {
  try {
    return looks.stat(path);
  } catch {
    return null;
  }
}
