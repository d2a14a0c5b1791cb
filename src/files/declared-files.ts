// The files of a command's `#TASK` lines, and whether they look up to date.
import { join, relative, resolve } from 'node:path';
import { largest } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import type { CommandOptions } from '../settings/command-options.js';
import type { StorageClass } from '../settings/storage.js';
import { Folders } from '../shell/folders.js';
import { isGlob } from '../shell/patterns.js';
import { unfinishedOutputIn } from '../record/outdir-paths.js';
import { exists, listFolder, statOf, unlessPrivate } from '../record/shared-files.js';

export interface DeclaredFile {
  /** As written, for messages. */
  name: string;
  path: string;
  optional: boolean;
  /** If it is a glob, and no file has that very name. */
  pattern?: string;
  store?: { location: string; class: StorageClass };
}

export interface Output {
  /** Under the name that the command writes, and that it has in the end. */
  written: DeclaredFile;
  final: DeclaredFile;
}

export class Declarations {
  readonly inputs: DeclaredFile[];
  readonly outputs: Output[];
  readonly deletions: DeclaredFile[];
  readonly renames: { from: DeclaredFile; to: DeclaredFile }[];

  constructor(
    options: CommandOptions,
    private readonly cwd: string,
    private readonly classes: Record<string, StorageClass>,
  ) {
    const patterns = new Map(options.patterns);
    const declare = (optional: boolean) => (name: string) =>
      this.declare(name, optional, patterns.get(name) ?? name);
    const both = (required: string[] = [], optional: string[] = []) => [
      ...required.map(declare(false)),
      ...optional.map(declare(true)),
    ];
    this.inputs = both(options.in, options.in_opt);
    this.deletions = (options.delete ?? []).map((name) => this.declare(name, false));
    this.renames = (options.rename ?? []).map((pair) => {
      const [from = '', to = ''] = pair.split(':');
      return { from: this.declare(from, false), to: this.declare(to, false) };
    });
    this.outputs = both(options.out, options.out_opt).map((file) => {
      const rename = this.renames.find(({ from, to }) => from.path === file.path || to.path === file.path);
      const under = (other = file) =>
        other.path === file.path ? file : { ...other, optional: file.optional };
      return { written: under(rename?.from), final: under(rename?.to) };
    });
  }

  /** Of all that the command reads and writes. */
  get paths(): string[] {
    const files = this.inputs.flatMap((file) => (file.pattern ? this.matchesOf(file) : file));
    return [...files, ...this.outputs.map(({ written }) => written)].map(({ path }) => path);
  }

  /** The files that it stands for now. */
  matchesOf(file: DeclaredFile): DeclaredFile[] {
    if (!file.pattern || exists(file.path)) return [file];
    const names = new Folders().glob(file.pattern, this.cwd);
    return names.map((name) => this.declare(name, file.optional));
  }

  /** Every output is there, is whole, and is no older than any input. A file that cannot be read never is. */
  areUpToDate(outdir: string): boolean {
    const timesOf = (file: DeclaredFile) =>
      this.matchesOf(file).flatMap(({ path }) => newest(path, 'mtimeMs') ?? []);
    const compare = () => {
      const newestInput = largest(this.inputs.flatMap(timesOf), (time) => time);
      const finals = this.outputs
        .map(({ final }) => ({ ...final, times: timesOf(final) }))
        .filter(({ optional, times }) => !optional || times.length > 0);
      const isCurrent = ({ path, times }: (typeof finals)[number]) =>
        times.length > 0 &&
        times.every((time) => time >= newestInput) &&
        !exists(unfinishedOutputIn(outdir, path));
      return finals.length > 0 && finals.every(isCurrent);
    };
    return tolerantly(compare) ?? false;
  }

  /** A file's class is the one that it names, as `class:path`, or else the one with the deepest path above it. */
  private declare(written: string, optional: boolean, glob = ''): DeclaredFile {
    const { cwd, classes } = this;
    const [, prefix = '', rest = ''] = /^([^:/]+):(.+)$/.exec(written) ?? [];
    const named = Object.hasOwn(classes, prefix) ? classes[prefix] : undefined;
    const name = named ? rest : written;
    const pattern = isGlob(glob) ? glob.slice(written.length - name.length) : undefined;
    const file = { name, path: resolve(cwd, name), optional, pattern };
    const holds = (dir: string) => file.path.startsWith(`${dir.replace(/\/$/, '')}/`);
    const [deepest] = Object.values(classes)
      .filter((each) => holds(each.path))
      .sort((a, b) => b.path.length - a.path.length);
    const chosen = named ?? deepest;
    if (!chosen) return file;
    const inside = relative([chosen.path, cwd].find(holds) ?? '/', file.path);
    return { ...file, store: { location: `${chosen.location.replace(/\/$/, '')}/${inside}`, class: chosen } };
  }
}

/** A directory is as new as the newest thing in it, and a link as itself or its target. Undefined if it is missing. */
export function newest(path: string, stamp: 'mtimeMs' | 'ctimeMs', top = true): number | undefined {
  const { target, link } = statOf(path) ?? {};
  if (!target) return undefined;
  const inside = target.isDirectory() && (top || !link) ? (unlessPrivate(() => listFolder(path)) ?? []) : [];
  return Math.max(
    target[stamp],
    link?.[stamp] ?? 0,
    largest(inside, (name) => unlessPrivate(() => newest(join(path, name), stamp, false)) ?? 0),
  );
}
