import { mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import {
  codeOf,
  describeFileError,
  InputError,
  messageOf,
  RecordError,
  tolerantly,
} from '../../common/errors.js';
import { eventually } from '../../common/time.js';
import { type Declarations, type DeclaredFile, newest } from '../../files/declared-files.js';
import { isRacy } from '../../files/fingerprints.js';
import { removeFile, touch } from '../../record/files.js';
import { unfinishedOutputIn } from '../../record/outdir-paths.js';
import type { RunPaths } from '../../record/paths.js';
import { exists, refreshFolder, statOf } from '../../record/shared-files.js';
import type { Settings } from '../../settings/table.js';
import { transferScript } from './storage.js';

export interface FileContext {
  paths: RunPaths;
  cwd: string;
  settings: Settings;
  stop: AbortSignal;
  /** Runs shell in the command's slot, with its output in the command's log. Says whether it succeeded. */
  runScript(script: string): Promise<boolean>;
  /** Whether an output that this attempt left alone is part of its result. */
  isOfEarlierAttempt(path: string): boolean;
  /** The outputs that its last success made, and that `keep_outputs` has left in place. */
  kept?: string[];
}

/** The files of a command's `#TASK` lines, through one attempt. Methods return what went wrong, if anything. */
export class DeclaredFiles {
  private readonly before = new Map<string, number | undefined>();
  private made: DeclaredFile[] = [];

  constructor(
    private readonly declared: Declarations,
    private readonly context: FileContext,
  ) {}

  async gatherInputs(): Promise<string | undefined> {
    const { declared } = this;
    for (const { name, path, optional, store, pattern } of declared.inputs) {
      const fetched =
        !store ||
        pattern !== undefined ||
        (await this.context.runScript(transferScript(store.class.get, store.location, path, true)));
      if (!fetched && !optional) return `could not fetch ${name} from ${store.location}`;
    }
    for (const { path } of [...declared.inputs, ...declared.outputs.map(({ written }) => written)]) {
      refreshFoldersAbove(path, this.context.cwd);
    }
    const missing = await this.awaitAll(declared.inputs, (file) => this.isThere(file));
    return missing && `missing input: ${missing}`;
  }

  /** Freshness is a change since now, by the file system's own stamps, so no two clocks are compared. */
  async beginWriting(): Promise<string | undefined> {
    const { declared } = this;
    for (const { final } of declared.outputs) touch(this.markOf(final.path));
    try {
      for (const { path } of declared.outputs.flatMap(({ written }) => declared.matchesOf(written))) {
        this.before.set(path, newest(path, 'ctimeMs'));
      }
      const wouldShowChange = () => ![...this.before.values()].some((stamp) => isRacy(stamp ?? NaN));
      if (!wouldShowChange()) await eventually(wouldShowChange, Infinity, this.context.stop);
      return undefined;
    } catch (error) {
      return `an output cannot be checked: ${messageOf(error)}`;
    }
  }

  async finishWriting(): Promise<string | undefined> {
    const { outputs } = this.declared;
    const [fresh, kept] = [new Map<DeclaredFile, DeclaredFile[]>(), new Set(this.context.kept)];
    const isFresh = ({ path }: DeclaredFile) => {
      const stamp = newest(path, 'ctimeMs');
      return stamp !== undefined && stamp !== this.before.get(path);
    };
    const wasMade = (file: DeclaredFile) => {
      const all = this.declared.matchesOf(file);
      const made = new Set(
        all.filter((match) => isFresh(match) || (kept.has(this.nameOf(match)) && exists(match.path))),
      );
      const belongs = (match: DeclaredFile) => made.has(match) || this.context.isOfEarlierAttempt(match.path);
      if (made.size > 0) fresh.set(file, all.filter(belongs));
      return fresh.has(file);
    };
    const missing = await this.awaitAll(
      outputs.map(({ written }) => written),
      wasMade,
    );
    if (missing) return `missing output: ${missing}`;

    this.made = outputs.flatMap(({ written, final }) =>
      written.pattern || !fresh.has(written) ? (fresh.get(written) ?? []) : final,
    );
    const problem = this.rename() ?? (await this.save(this.made)) ?? this.delete();
    if (problem) return problem;
    for (const { final } of outputs) removeFile(this.markOf(final.path));
    return undefined;
  }

  /** From the run's working directory. A command that was skipped is taken to have made all that is there. */
  namesMade(wasSkipped = false): string[] | undefined {
    const { declared } = this;
    const found = () =>
      declared.outputs.flatMap(({ final }) => declared.matchesOf(final)).filter(({ path }) => exists(path));
    const names = (wasSkipped ? found() : this.made).map((file) => this.nameOf(file));
    return names.length > 0 ? names : undefined;
  }

  private nameOf({ name }: DeclaredFile): string {
    return isAbsolute(name) ? name : join(this.context.settings.cwd ?? '.', name);
  }

  private isThere(file: DeclaredFile): boolean {
    return this.declared.matchesOf(file).some(({ path }) => statOf(path));
  }

  private rename(): string | undefined {
    for (const { from, to } of this.declared.renames) {
      const optional = this.declared.outputs.some(
        ({ written }) => written.optional && written.path === from.path,
      );
      if (optional && !exists(from.path)) continue;
      try {
        mkdirSync(dirname(to.path), { recursive: true });
        renameSync(from.path, to.path);
      } catch (error) {
        return `could not rename ${from.name} to ${to.name}: ${describeFileError(error)}`;
      }
    }
    return undefined;
  }

  private async save(files: DeclaredFile[]): Promise<string | undefined> {
    for (const { name, path, store } of files) {
      const saved =
        !store ||
        (await this.context.runScript(transferScript(store.class.put, path, store.location, false)));
      if (!saved) return `could not save ${name} to ${store.location}`;
    }
    return undefined;
  }

  private delete(): string | undefined {
    for (const { name, path } of this.declared.deletions) {
      try {
        // Never a directory: a slip such as `delete=.` must not cost a project.
        if (exists(path)) rmSync(path);
      } catch (error) {
        return `could not delete ${name}: ${codeOf(error) === 'ERR_FS_EISDIR' ? 'it is a directory' : describeFileError(error)}`;
      }
    }
    return undefined;
  }

  /** Names the required files that are still not ready after `file_system_delay`, and any that cannot be read. */
  private async awaitAll(
    files: DeclaredFile[],
    isReady: (file: DeclaredFile) => boolean,
  ): Promise<string | undefined> {
    let missing = files;
    const allThere = () => {
      missing = missing.filter((file) => !isReady(file) && !file.optional);
      return missing.length === 0;
    };
    const describe = (file: DeclaredFile) => (this.isThere(file) ? `${file.name} (not updated)` : file.name);
    try {
      await eventually(allThere, this.context.settings.file_system_delay * 1000, this.context.stop);
      return missing.map(describe).join(', ') || undefined;
    } catch (error) {
      if (error instanceof RecordError || error instanceof InputError) return error.message;
      throw error;
    }
  }

  private markOf(path: string): string {
    return unfinishedOutputIn(this.context.paths.outdir, path);
  }
}

/** Gives what went wrong, if anything. A directory that another node has just made may not show here yet. */
export function makeDirectory(path: string): string | undefined {
  try {
    mkdirSync(path, { recursive: true });
    return undefined;
  } catch (error) {
    return codeOf(error) === 'ENOENT' ? undefined : describeFileError(error);
  }
}

/** An earlier command may have made it on another node. */
export function awaitDirectory(path: string, settings: Settings, stop: AbortSignal): Promise<boolean> {
  return eventually(
    () => tolerantly(() => refreshFolder(path)) ?? false,
    settings.file_system_delay * 1000,
    stop,
  );
}

/** A whole folder may have been replaced on another host, which only the folder above it can tell. */
function refreshFoldersAbove(path: string, top: string): void {
  const folder = dirname(path);
  if (!folder.startsWith(`${top}/`)) return;
  refreshFoldersAbove(folder, top);
  tolerantly(() => refreshFolder(dirname(folder)));
}
