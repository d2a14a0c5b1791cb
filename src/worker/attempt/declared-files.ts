import { existsSync, lstatSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { largest } from '../../common/collections.js';
import { fileTrouble } from '../../common/errors.js';
import { eventually } from '../../common/time.js';
import { type DeclaredFile, declareFile } from '../../record/declared-file.js';
import { listFolder, touch } from '../../record/files.js';
import type { RunPaths } from '../../record/paths.js';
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
  private readonly before = new Map<string, number>();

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
    const missing = await this.awaitAll(this.inputs, ({ path }) => existsSync(path));
    return missing.length > 0 ? `missing input: ${missing.map(({ name }) => name).join(', ')}` : undefined;
  }

  areUpToDate(): boolean {
    const finals = this.outputs
      .map(({ final }) => final)
      .filter(({ optional, path }) => !optional || existsSync(path));
    const newestInput = largest(this.inputs, ({ path }) => newest(path, 'mtimeMs'));
    const isCurrent = ({ path }: DeclaredFile) =>
      existsSync(path) && newest(path, 'mtimeMs') >= newestInput && !existsSync(this.markOf(path));
    return finals.length > 0 && finals.every(isCurrent);
  }

  /** Freshness is a change since now, by the file system's own stamps, so no two clocks are compared. */
  beginWriting(): void {
    for (const { written, final } of this.outputs) {
      this.before.set(written.path, newest(written.path, 'ctimeMs'));
      touch(this.markOf(final.path));
    }
  }

  async finishWriting(): Promise<string | undefined> {
    const isFresh = ({ path }: DeclaredFile) =>
      existsSync(path) && newest(path, 'ctimeMs') !== this.before.get(path);
    const missing = await this.awaitAll(
      this.outputs.map(({ written }) => written),
      isFresh,
    );
    const describe = ({ name, path }: DeclaredFile) => (existsSync(path) ? `${name} (not updated)` : name);
    if (missing.length > 0) return `missing output: ${missing.map(describe).join(', ')}`;

    const made = this.outputs.filter(({ written }) => isFresh(written));
    const trouble = this.rename() ?? (await this.save(made.map(({ final }) => final))) ?? this.delete();
    if (trouble) return trouble;
    for (const { final } of this.outputs) rmSync(this.markOf(final.path), { force: true });
    return undefined;
  }

  private rename(): string | undefined {
    for (const { from, to } of this.renames) {
      const optional = this.outputs.some(({ written }) => written.optional && written.path === from.path);
      if (optional && !existsSync(from.path)) continue;
      try {
        mkdirSync(dirname(to.path), { recursive: true });
        renameSync(from.path, to.path);
      } catch (error) {
        return `could not rename ${from.name} to ${to.name}: ${fileTrouble(error)}`;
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
        rmSync(path, { force: true });
      } catch (error) {
        return `could not delete ${name}: ${statSync(path).isDirectory() ? 'it is a directory' : fileTrouble(error)}`;
      }
    }
    return undefined;
  }

  /** The required files that are still not ready after `file_system_delay`. */
  private async awaitAll(
    files: DeclaredFile[],
    isReady: (file: DeclaredFile) => boolean,
  ): Promise<DeclaredFile[]> {
    let missing = files.filter(({ optional }) => !optional);
    const allThere = () => {
      missing = missing.filter((file) => !isReady(file));
      for (const { path } of missing) listFolder(dirname(path));
      return missing.length === 0;
    };
    await eventually(allThere, this.context.settings.file_system_delay * 1000, this.context.stop);
    return missing;
  }

  private markOf(path: string): string {
    return this.context.paths.unfinishedOutput(path);
  }
}

/** An earlier command may have made it on another node. */
export function awaitDirectory(path: string, settings: Settings, stop: AbortSignal): Promise<boolean> {
  const isThere = () => {
    if (existsSync(`${path}/.`)) return true;
    listFolder(dirname(path));
    return false;
  };
  return eventually(isThere, settings.file_system_delay * 1000, stop);
}

/** A directory is as new as the newest thing in it, and a link as itself or its target. 0 if it is missing. */
function newest(path: string, stamp: 'mtimeMs' | 'ctimeMs', top = true): number {
  if (!existsSync(path)) return 0;
  const [own, target] = [lstatSync(path), statSync(path)];
  const inside = (top ? target : own).isDirectory() ? listFolder(path) : [];
  return Math.max(
    own[stamp],
    target[stamp],
    largest(inside, (name) => newest(join(path, name), stamp, false)),
  );
}
