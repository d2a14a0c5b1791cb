// A first run has not yet made the outputs of a command's dependants. Where the command would come across those, by a
// glob or in a folder that it makes, they are set aside with its own.
import { resolve } from 'node:path';
import { byId, entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import type { Command } from '../plan/types.js';
import { NameIndex } from '../shell/name-index.js';
import { literal, matcherOf } from '../shell/patterns.js';
import type { Facts } from './facts.js';
import type { OwnFile } from './own-files.js';

/** A `mkdir` without `-p`, which refuses a folder that exists. */
const BARE_MKDIR = /\bmkdir\b(?![^;&|\n]*\s(-\w*p|--parents))/;

interface Movable {
  maker: Command;
  file: OwnFile;
}

export class Obstacles {
  private readonly matches = new Map<string, Movable[]>();
  private movable?: { index: NameIndex; byPath: Map<string, Movable> };

  /** `files` are those that may move, by the id of their command. */
  constructor(
    private readonly files: Map<number, OwnFile[]>,
    private readonly facts: Facts,
  ) {}

  /** `folders` are those that the command made. */
  of(command: Command, folders: string[]): OwnFile[] {
    const { matching, history, now } = this.facts;
    const former = matching.ownOrReplaced(command.id);
    const { globs = [], listings = [], missed = [] } = history.filesOf(former);
    // Most programs are content with a folder that exists, and its dependants' files are needed there for early cutoff.
    const mayRefuseFolder = BARE_MKDIR.test(command.text) || former?.attempts.at(-1)?.end?.reason === 'exit';
    const patterns = [
      ...globs.map(({ pattern }) => pattern),
      ...listings.flatMap(({ folder, only = ['*'] }) => only.map((pattern) => `${folder}/${pattern}`)),
      ...(mayRefuseFolder ? folders.map((path) => `${literal(path)}/**`) : []),
    ];
    const found = [
      ...patterns.flatMap((pattern) => this.matching(resolve(literal(now.cwd), pattern))),
      ...missed.flatMap((name) => this.all().byPath.get(now.pathOf(name)) ?? []),
    ];
    return found.flatMap(({ maker, file }) => (matching.waitsFor(maker, command) ? file : []));
  }

  private matching(pattern: string): Movable[] {
    const { index, byPath } = this.all();
    const paths = () =>
      pattern.endsWith('/**')
        ? index
            .candidatesFor(pattern.slice(0, -1))
            .filter((path) => literal(path).startsWith(pattern.slice(0, -2)))
        : index.candidatesFor(pattern).filter(matcherOf(pattern));
    return entryOf(this.matches, pattern, () =>
      (tolerantly(paths) ?? []).flatMap((path) => byPath.get(path) ?? []),
    );
  }

  private all() {
    if (this.movable) return this.movable;
    const { matching, now } = this.facts;
    const byPath = new Map<string, Movable>();
    for (const [id, files] of this.files) {
      for (const file of files) {
        byPath.set(now.pathOf(file.name), { maker: byId(matching.plan.commands, id), file });
      }
    }
    return (this.movable = { byPath, index: new NameIndex([...byPath.keys()].sort()) });
  }
}
