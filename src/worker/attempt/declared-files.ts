import { mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { largest } from '../../common/collections.js';
import { codeOf, describeFileError, messageOf, RecordError, tolerantly } from '../../common/errors.js';
import { eventually } from '../../common/time.js';
import { type DeclaredFile, declareFile } from '../../record/rules/declared-file.js';
import { removeFile, touch } from '../../record/files.js';
import type { RunPaths } from '../../record/paths.js';
import { exists, listFolder, refreshFolder, statOf, unlessPrivate } from '../../record/shared-files.js';
import type { Settings } from '../../settings/table.js';
import type { CommandOptions } from '../../settings/command-options.js';
import { transferScript } from './storage.js';

export interface FileContext {
  paths: RunPaths;
  cwd: string;
  settings: Settings;
  stop: AbortSignal;
  /** Runs shell in the command's slot, with its output in the command's log. Says whether it succeeded. */
  runScript(script: string): Promise<boolean>;
}

/** The files of a command's `#TASK` lines, through one attempt. Methods return what went wrong, if anything. */
export class DeclaredFiles {
  private readonly inputs: DeclaredFile[];
  private readonly deletions: DeclaredFile[];
  private readonly renames: { from: DeclaredFile; to: DeclaredFile }[];
  /** Under the names that the command writes, and that they have in the end. */
  private readonly outputs: { written: DeclaredFile; final: DeclaredFile }[];
  private readonly before = new Map<string, number | undefined>();

  constructor(
    options: CommandOptions,
    private readonly context: FileContext,
  ) {
    const declare = (optional: boolean) => (name: string) =>
      declareFile(name, optional, context.cwd, context.settings.storage);
    const both = (required: string[] = [], optional: string[] = []) => [
      ...required.map(declare(false)),
      ...optional.map(declare(true)),
    ];
    this.inputs = both(options.in, options.in_opt);
    this.deletions = both(options.delete);
    this.renames = (options.rename ?? []).map((pair) => {
      const [from = '', to = ''] = pair.split(':');
      return { from: declare(false)(from), to: declare(false)(to) };
    });
    this.outputs = both(options.out, options.out_opt).map((file) => {
      const rename = this.renames.find(({ from, to }) => from.path === file.path || to.path === file.path);
      const under = (other = file) =>
        other.path === file.path ? file : { ...other, optional: file.optional };
      return { written: under(rename?.from), final: under(rename?.to) };
    });
  }

  get paths(): string[] {
    return [...this.inputs, ...this.outputs.map(({ written }) => written)].map(({ path }) => path);
  }

  async gatherInputs(): Promise<string | undefined> {
    for (const { name, path, optional, store } of this.inputs) {
      const fetched =
        !store || (await this.context.runScript(transferScript(store.class.get, store.location, path, true)));
      if (!fetched && !optional) return `could not fetch ${name} from ${store.location}`;
    }
    for (const path of this.paths) refreshFoldersAbove(path, this.context.cwd);
    const missing = await this.awaitAll(this.inputs, ({ path }) => statOf(path) !== undefined);
    return missing && `missing input: ${missing}`;
  }

  /** A file that cannot be read is never taken to be current. */
  areUpToDate(): boolean {
    const compare = () => {
      const finals = this.outputs
        .map(({ final }) => final)
        .filter(({ optional, path }) => !optional || statOf(path));
      const newestInput = largest(this.inputs, ({ path }) => newest(path, 'mtimeMs') ?? 0);
      const isCurrent = ({ path }: DeclaredFile) =>
        (newest(path, 'mtimeMs') ?? -1) >= newestInput && !exists(this.markOf(path));
      return finals.length > 0 && finals.every(isCurrent);
    };
    return tolerantly(compare) ?? false;
  }

  /** Freshness is a change since now, by the file system's own stamps, so no two clocks are compared. */
  beginWriting(): string | undefined {
    for (const { final } of this.outputs) touch(this.markOf(final.path));
    try {
      for (const { written } of this.outputs) this.before.set(written.path, newest(written.path, 'ctimeMs'));
      return undefined;
    } catch (error) {
      return `an output cannot be checked: ${messageOf(error)}`;
    }
  }

  async finishWriting(): Promise<string | undefined> {
    const fresh = new Set<DeclaredFile>();
    const isFresh = (file: DeclaredFile) => {
      const stamp = newest(file.path, 'ctimeMs');
      if (stamp !== undefined && stamp !== this.before.get(file.path)) fresh.add(file);
      return fresh.has(file);
    };
    const missing = await this.awaitAll(
      this.outputs.map(({ written }) => written),
      isFresh,
    );
    if (missing) return `missing output: ${missing}`;

    const made = this.outputs.filter(({ written }) => fresh.has(written));
    const problem = this.rename() ?? (await this.save(made.map(({ final }) => final))) ?? this.delete();
    if (problem) return problem;
    for (const { final } of this.outputs) removeFile(this.markOf(final.path));
    return undefined;
  }

  private rename(): string | undefined {
    for (const { from, to } of this.renames) {
      const optional = this.outputs.some(({ written }) => written.optional && written.path === from.path);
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
    for (const { name, path } of this.deletions) {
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
    const describe = ({ name, path }: DeclaredFile) => (statOf(path) ? `${name} (not updated)` : name);
    try {
      await eventually(allThere, this.context.settings.file_system_delay * 1000, this.context.stop);
      return missing.map(describe).join(', ') || undefined;
    } catch (error) {
      if (error instanceof RecordError) return error.message;
      throw error;
    }
  }

  private markOf(path: string): string {
    return this.context.paths.unfinishedOutput(path);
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

/** A directory is as new as the newest thing in it, and a link as itself or its target. Undefined if it is missing. */
function newest(path: string, stamp: 'mtimeMs' | 'ctimeMs', top = true): number | undefined {
  const { target, link } = statOf(path) ?? {};
  if (!target) return undefined;
  const inside = target.isDirectory() && (top || !link) ? (unlessPrivate(() => listFolder(path)) ?? []) : [];
  return Math.max(
    target[stamp],
    link?.[stamp] ?? 0,
    largest(inside, (name) => unlessPrivate(() => newest(join(path, name), stamp, false)) ?? 0),
  );
}
