// A command that runs from a snapshot reads copies. Its trace names the originals, as they were when they were copied.
import { dirname, join, normalize, relative, resolve } from 'node:path';
import { unique } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { foldersAbove, isWithin } from '../common/paths.js';
import { type CodeCopy, originalsOf } from '../record/formats/code-copies.js';
import type { RunPaths } from '../record/paths.js';
import { existsInCache } from '../record/shared-files.js';
import type { FileEntry, FileRecord, Fingerprint } from '../results/trace.js';
import { matcherOf } from '../shell/patterns.js';
import type { Observation } from './observed/observation.js';
import { importsOfModule, placesOfModule } from './observed/python-imports.js';

export class CopiedInputs {
  readonly folder: string;
  private readonly originals: Map<string, Fingerprint>;

  constructor(
    paths: RunPaths,
    readonly copy: CodeCopy,
    private readonly patterns: string[],
  ) {
    [this.folder, this.originals] = [paths.codeCopy(copy.name), originalsOf(paths, copy)];
  }

  /** For an attempt that may have used any of the files, or a new one. */
  addAllTo(record: FileRecord): FileRecord {
    const globs = this.patterns.map((pattern) => ({ pattern, declared: true as const }));
    return {
      ...this.withInputs(record, [...this.originals.keys()]),
      globs: [...(record.globs ?? []), ...globs],
    };
  }

  addObservedTo(record: FileRecord, { inCodeCopy, listedFolders }: Observation): FileRecord {
    if ([...listedFolders.listedForFiles].some((path) => isWithin(path, this.folder))) {
      return this.addAllTo(record);
    }
    const names = [...inCodeCopy.keys()].map((path) => relative(this.folder, path));
    const used = names.filter((name) => this.originals.has(name));
    const mayAppear = [
      ...names,
      ...used.filter((name) => name.endsWith('.py')).flatMap((name) => this.modulesFor(name)),
    ];
    const missed = unique(mayAppear).filter(
      (name) => this.wouldBeCopied(name) && !existsInCache(join(this.folder, name)),
    );
    return { ...this.withInputs(record, used), missed: [...(record.missed ?? []), ...missed] };
  }

  private withInputs(record: FileRecord, names: string[]): FileRecord {
    const entries = names.map((path): FileEntry => ({
      path,
      use: 'read',
      before: this.originals.get(path),
      isUnnamed: true,
      isCopy: true,
    }));
    return { ...record, files: [...entries, ...(record.files ?? [])] };
  }

  /** Where a new module beside this one would be imported. */
  private modulesFor(name: string): string[] {
    return importsOfModule(join(this.folder, name)).flatMap((module) =>
      placesOfModule(dirname(name), module).map(normalize),
    );
  }

  private wouldBeCopied(name: string): boolean {
    const places = [`/${name}`, ...foldersAbove([`/${name}`])];
    const matches = (pattern: string) => places.some(matcherOf(resolve('/', pattern)));
    return (
      !name.includes('__pycache__') && this.patterns.some((pattern) => tolerantly(() => matches(pattern)))
    );
  }
}
