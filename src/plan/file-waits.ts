// Tags and values let a command wait for only a part of its `deps`. This adds the commands of those `deps` that make a
// file which it names, such as the alignment of a tumour's normal, and those that use a file which it deletes.
import { byId, entryOf, idsOf, sum, unique } from '../common/collections.js';
import { type InfileUse, InfileUses } from './infile-uses.js';
import type { Edges } from './graph.js';
import { PathMatches } from './path-matches.js';
import type { Command, Needs, Plan } from './types.js';

/** A file that more commands than this name, with no sign of writing it, is an input that they share. */
const MOST_POSSIBLE_MAKERS = 4;
/** Up to this length, searching a list is faster than making a set of it. */
const SHORT = 16;
/** With no sign that a word is a file, it must look like one, and not like a number or a sample's name. */
const LIKE_A_FILE = /^(?![-+\d.e]+$).*[./]/s;
const NONE: number[] = [];

export function waitForNamedFiles(plan: Plan, edges: Edges[]): void {
  const uses = new InfileUses(plan);
  const byStages = new Map<string, FileUsers>();
  const overlaps = new Overlaps();
  const groups = new Map<number[] | number, number>();
  const groupOf = (ids: number[]) =>
    entryOf(groups, ids.length === 1 ? byId(ids, 1) : ids, () => plan.groups.push([...ids]));

  const widen = (command: Command, needs: Needs, usersOfDeps: FileUsers[]) => {
    const own = needs.groups.map((group) => byId(plan.groups, group));
    const awaited = own.length > SHORT ? [own.flat()] : own;
    const waitsForOne = (ids: number[]) => awaited.some((group) => overlaps.count(group, ids) > 0);
    const waitsForAll = (ids: number[]) =>
      ids.length > SHORT
        ? awaited.some((group) => overlaps.count(group, ids) === ids.length)
        : ids.every((id) => waitsForOne([id]));
    const added: number[] = [];
    for (const use of uses.of(command)) {
      for (const users of usersOfDeps) {
        if (use.role === 'removes') {
          for (const id of users.allOf(use.path)) if (!waitsForOne([id])) added.push(groupOf([id]));
          continue;
        }
        const matched = use.pattern && use.role !== 'writes' ? users.ofGlob(use.pattern).writers : NONE;
        if (!waitsForAll(matched)) added.push(groupOf(matched));
        // What its own row writes too is a common log or folder, and must not make a barrier.
        for (const makers of users.makersOf(use)) if (!waitsForOne(makers)) added.push(groupOf(makers));
      }
    }
    if (added.length > 0) needs.groups = unique([...needs.groups, ...added]);
  };

  for (const stage of plan.stages) {
    const named = byId(edges, stage.id).named.map(({ stages }) => ({ stages, key: stages.join() }));
    for (const id of named.length > 0 ? idsOf(stage.commands) : []) {
      const command = byId(plan.commands, id);
      const { needs } = command;
      if (!needs) continue;
      const usersOfDeps = named
        .filter(({ stages }) => !stages.every((each) => needs.stages.includes(each)))
        .map(({ stages, key }) => entryOf(byStages, key, () => new FileUsers(plan, stages)));
      if (usersOfDeps.length > 0) widen(command, needs, usersOfDeps);
    }
  }
}

/** The commands of one jobname, by the paths that they name. */
class FileUsers {
  private readonly writers = new Map<string, number[]>();
  private readonly possibleWriters = new Map<string, number[]>();
  private readonly readers = new Map<string, number[]>();
  private readonly byGlob = new Map<string, Record<'writers' | 'others', number[]>>();
  private matches?: PathMatches;

  constructor(plan: Plan, stages: number[]) {
    const uses = new InfileUses(plan);
    for (const id of stages.flatMap((stage) => idsOf(byId(plan.stages, stage).commands))) {
      for (const { path, role, isOfAllRows } of uses.of(byId(plan.commands, id))) {
        if (role === 'removes') continue;
        const mayWrite = role === 'names' && !isOfAllRows && LIKE_A_FILE.test(path);
        add(role === 'writes' ? this.writers : mayWrite ? this.possibleWriters : this.readers, path, id);
        if (role === 'writes' && path.includes('/')) add(this.possibleWriters, folderOf(path), id);
      }
    }
  }

  allOf(path: string): number[] {
    return [this.writers, this.possibleWriters, this.readers].flatMap((users) => users.get(path) ?? []);
  }

  /** Lists of commands, each of which may stand for the maker. The same name always gives the very same lists. */
  makersOf({ path, pattern, role }: InfileUse): number[][] {
    const makers = pattern ? this.ofGlob(pattern).others : this.ofPath(path);
    // A command that writes the file itself is ordered only after its one other writer.
    if (role === 'writes') return makers.length === 1 && this.writers.has(path) ? [makers] : [];
    if (this.writers.has(path) || !path.includes('/')) return makers.length > 0 ? [makers] : [];
    return [makers, this.ofFolderAbove(path)].filter((ids) => ids.length > 0);
  }

  private ofPath(path: string): number[] {
    const makers = this.writers.get(path);
    if (makers) return makers;
    const possible = this.possibleWriters.get(path) ?? NONE;
    return possible.length <= MOST_POSSIBLE_MAKERS ? possible : NONE;
  }

  /** The `writers` each make a match of their own. The `others` may, or write one together. */
  ofGlob(pattern: string): Record<'writers' | 'others', number[]> {
    const matches = (this.matches ??= new PathMatches([
      ...this.writers.keys(),
      ...this.possibleWriters.keys(),
    ]));
    const makersOf = (paths: string[]) =>
      unique(paths.flatMap((path) => this.ofPath(path))).sort((a, b) => a - b);
    const hasOneWriter = (path: string) => this.writers.get(path)?.length === 1;
    return entryOf(this.byGlob, pattern, () => {
      const paths = matches.of(pattern);
      return {
        writers: makersOf(paths.filter(hasOneWriter)),
        others: makersOf(paths.filter((path) => !hasOneWriter(path))),
      };
    });
  }

  /** As after `-o FOLDER`. */
  private ofFolderAbove(path: string): number[] {
    for (let folder = folderOf(path); folder !== ''; folder = folderOf(folder)) {
      const makers = this.writers.get(folder);
      if (makers) return makers;
    }
    return NONE;
  }
}

function folderOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

function add(users: Map<string, number[]>, path: string, id: number): void {
  const ids = users.get(path);
  if (!ids) users.set(path, [id]);
  else if (ids.at(-1) !== id) ids.push(id);
}

/** How many ids two lists have in common. Many commands ask about the same long lists. */
class Overlaps {
  private readonly sets = new Map<number[], Set<number>>();
  private readonly answers = new Map<number[], Map<number[], number>>();

  count(a: number[], b: number[]): number {
    if (a.length > b.length) return this.count(b, a);
    if (b.length <= SHORT) return sum(a, (id) => Number(b.includes(id)));
    const members = entryOf(this.sets, b, () => new Set(b));
    const search = () => sum(a, (id) => Number(members.has(id)));
    if (a.length <= SHORT) return search();
    const known = entryOf(this.answers, b, () => new Map<number[], number>());
    return entryOf(known, a, search);
  }
}
