// Files order commands: one that is known to read what an earlier command of the infile makes waits for that command,
// with or without `deps`. `races.ts` catches what was not known beforehand.
import { byId, unique } from '../common/collections.js';
import type { Command } from '../plan/types.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import { hasSuccess, type Result } from './memory.js';
import { FOLDER, wasOnlyGlancedAt } from './trace.js';

/** By command id: the commands that make its files, and that the plan does not make it wait for. */
export type FileOrder = Map<number, number[]>;

export class FileMakers {
  private readonly known = new Map<Command, number[]>();
  /** By the result that each replaces, and by the whole paths of its outputs. */
  private heirs?: Map<Result | string, Command>;

  constructor(private readonly facts: Facts) {}

  of(reader: Command): number[] {
    const makers = this.known.get(reader) ?? unique(this.find(reader).map(({ id }) => id));
    this.known.set(reader, makers);
    return makers;
  }

  /** Among the commands that are to run. They also wait for `stopped` makers, until the files of those are cleared. */
  orderAmong(toRun: Set<number>, stopped: Pick<Set<number>, 'has'>): FileOrder {
    const { commands } = this.facts.matching.plan;
    const pairs = [...(this.facts.history.writes.size > 0 ? toRun : [])].map(
      (id) =>
        [id, this.of(byId(commands, id)).filter((maker) => toRun.has(maker) || stopped.has(maker))] as const,
    );
    return new Map(pairs.filter(([, makers]) => makers.length > 0));
  }

  private find(reader: Command): Command[] {
    const { matching, history, now } = this.facts;
    const [settings, own] = [matching.settingsOf(reader), matching.own(reader.id)];
    const former = matching.ownOrReplaced(reader.id);
    const { files = [], missed = [], sets = [] } = history.filesOf(former);
    const isSure = own?.state === 'success';
    const [named, outputs] = isSure
      ? [[], []]
      : [now.namedBy(reader, settings), now.spelledOutputsOf(reader, settings)];
    const used = [
      ...files.filter((entry) => entry.before && !entry.foundBy && !wasOnlyGlancedAt(entry)),
      ...missed.map((path) => ({ path, isUnnamed: true })),
      ...sets.flatMap(({ pattern }) =>
        history.writtenMatchesOf(pattern).map((path) => ({ path, isUnnamed: true })),
      ),
      ...named.flatMap(({ name, pattern }) =>
        (pattern ? now.glob(pattern) : [name]).map((path) => ({ path, isUnnamed: false })),
      ),
    ];
    return used.flatMap(({ path: name, isUnnamed }) => {
      const path = now.pathOf(name);
      const writes = history.sureWritesOf(path).filter(givesContent);
      // Commands that all write one file, as a database, would otherwise run one by one.
      const isCommon =
        outputs.includes(path) ||
        writes.some(({ result, entry }) => result === former && entry.use !== 'edited');
      const makers = isCommon ? [] : writes.flatMap(({ result }) => this.makerOf(path, result) ?? []);
      // What one row of a line makes unasked, and the others use, is a cache.
      const isCache = (maker: Command) => isUnnamed && maker.line === reader.line;
      return makers.filter((maker) => this.mayWait(reader, maker) && !isCache(maker));
    });
  }

  private mayWait(reader: Command, maker: Command): boolean {
    const { plan, waitsFor } = this.facts.matching;
    if (!isEarlierInInfile(maker, reader) || waitsFor(reader, maker)) return false;
    return maker.stage === reader.stage || plan.order.indexOf(maker.stage) < plan.order.indexOf(reader.stage);
  }

  /** If the result's command has left the infile, the maker is its edit, or a new command that says it writes the file. */
  private makerOf(path: string, result: Result): Command | undefined {
    const { matching } = this.facts;
    return matching.commandOf(result) ?? this.successors().get(result) ?? this.successors().get(path);
  }

  private successors(): Map<Result | string, Command> {
    if (this.heirs) return this.heirs;
    const { matching, now } = this.facts;
    this.heirs = new Map();
    for (const command of matching.plan.commands) {
      if (hasSuccess(matching.own(command.id))) continue;
      const replaced = matching.editOf(command.id)?.result ?? [];
      const outputs = now.spelledOutputsOf(command, matching.settingsOf(command));
      for (const each of [replaced, outputs].flat()) this.heirs.set(each, command);
    }
    return this.heirs;
  }
}

export function isEarlierInInfile(a: Command, b: Command): boolean {
  return a.line === b.line ? a.id < b.id : a.line < b.line;
}

function givesContent({ entry: { after, isErrorOutput } }: Write): boolean {
  return after !== undefined && after !== FOLDER && !isErrorOutput;
}
