// The finished outputs of a command that has left the infile stay where they are. A first run would not have made them,
// so the user is told for as long as a command takes them in.
import { resolve } from 'node:path';
import { changedVariable } from '../common/assignments.js';
import { byId, unique } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { isWithin } from '../common/paths.js';
import type { Reason } from '../common/reasons.js';
import { someOf } from '../common/words.js';
import type { Command } from '../plan/types.js';
import { literal, matcherOf } from '../shell/patterns.js';
import type { Facts } from './facts.js';
import { isLeftover } from './leftover-files.js';
import { Lineages, strangersIn } from './lineage.js';
import { type Result, succeeded } from './memory.js';
import type { Reruns } from './reruns.js';
import type { FileEntry } from './trace.js';

/** The command on that line of the infile takes in the file. */
interface Intake {
  line: number;
  path: string;
}

/** A command that has run since the update began. */
export interface NewAttempt {
  line: number;
  files: FileEntry[];
}

export class Leftovers {
  readonly foundAt = Date.now();
  private readonly heirless: Set<Result>;
  /** Whole paths, which are set aside and so are no leftovers. */
  private readonly moving: Set<string>;
  private readonly expected: Intake[];

  /** Undefined if there is nothing that could be taken in. */
  static find(reruns: Reruns, toSetAside: string[], facts: Facts): Leftovers | undefined {
    const leftovers = new Leftovers(reruns, toSetAside, facts);
    return leftovers.heirless.size > 0 || leftovers.expected.length > 0 ? leftovers : undefined;
  }

  private constructor(
    private readonly reruns: Reruns,
    toSetAside: string[],
    private readonly facts: Facts,
  ) {
    this.heirless = resultsWithoutHeir(reruns, facts);
    this.moving = new Set(toSetAside.map((name) => facts.now.pathOf(name)));
    this.expected = [...this.ofKeptResults(), ...this.ofCommandsToRun()];
  }

  /** For the last lines of an update. A script's glob shows only once it has run, so `attempts` may add to the forecast. */
  describe(attempts: NewAttempt[] = []): string | undefined {
    const { history, now } = this.facts;
    const uses = attempts.flatMap(({ line, files }) =>
      files.map((entry) => ({ line, path: now.pathOf(entry.path), entry })),
    );
    const written = new Set(uses.flatMap(({ path, entry }) => (entry.use === 'read' ? [] : path)));
    const seen = uses.filter(({ path, entry }) => !entry.foundBy && this.isLeftoverNow(path));
    const taken = [...this.expected, ...seen].filter(
      ({ path }) => !this.moving.has(path) && !written.has(path),
    );
    if (taken.length === 0) return undefined;
    const [lines, paths] = [unique(taken.map(({ line }) => line)), unique(taken.map(({ path }) => path))];
    const names = paths.map((path) => now.nameOf(path));
    const [was, remove] = paths.every((path) => history.sureWritesOf(path).length > 0)
      ? ['was', 'Remove']
      : ['may have been', 'If so, remove'];
    return `Line ${someOf(lines, 3)} takes in what ${was} made by commands that have left the infile: ${someOf(names, 3)}. ${remove} those files and update again, or keep them with --accept.`;
  }

  private isLeftoverNow(path: string): boolean {
    return isLeftover(path, (result) => this.heirless.has(result), this.facts) && this.facts.now.exists(path);
  }

  private ofKeptResults(): Intake[] {
    const { matching, now } = this.facts;
    return [...this.reruns.findings].flatMap(([id, findings]) =>
      findings.flatMap(({ cause, subject = '' }) =>
        cause === 'leftover_input' && !this.reruns.reasons.has(id)
          ? { line: byId(matching.plan.commands, id).line, path: now.pathOf(subject) }
          : [],
      ),
    );
  }

  private ofCommandsToRun(): Intake[] {
    const { matching, history, now } = this.facts;
    const { reasons, leftOut } = this.reruns;
    const toRun = [...(this.heirless.size > 0 ? reasons.keys() : [])].map((id) =>
      byId(matching.plan.commands, id),
    );
    const toBeWritten = new Set(
      toRun.flatMap((command) => now.spelledOutputsOf(command, matching.settingsOf(command))),
    );
    const willStay = (path: string) => !toBeWritten.has(path) && this.isLeftoverNow(path);
    const known = unique([...this.heirless].flatMap((result) => history.pathsWrittenBy(result))).filter(
      willStay,
    );
    return toRun
      .filter(({ id }) => !leftOut.has(id))
      .flatMap((command) =>
        [...this.namedAmong(known, command), ...this.foundBefore(command).filter(willStay)].map((path) => ({
          line: command.line,
          path,
        })),
      );
  }

  /** By a glob, or by a folder that it names and does not write into. */
  private namedAmong(paths: string[], command: Command): string[] {
    const { matching, history, now } = this.facts;
    const { files = [] } = history.filesOf(matching.ownOrReplaced(command.id));
    const writesInto = (folder: string) =>
      files.some(({ use, path }) => use !== 'read' && isWithin(now.pathOf(path), folder));
    const named = paths.length > 0 ? now.namedBy(command, matching.settingsOf(command)) : [];
    return named.flatMap(({ name, pattern, isDestination, mention }) => {
      const path = now.pathOf(name);
      if (isDestination || mention === 'out') return [];
      if (pattern) return tolerantly(() => paths.filter(matcherOf(resolve(literal(now.cwd), pattern)))) ?? [];
      return now.isFolder(path) && !writesInto(path) ? paths.filter((each) => isWithin(each, path)) : [];
    });
  }

  /** What its last success or its last attempt read, after listing a folder. A failure may not have got that far. */
  private foundBefore({ id }: Command): string[] {
    const { matching, now } = this.facts;
    const attempts = matching.ownOrReplaced(id)?.attempts ?? [];
    return unique([attempts.findLast(succeeded), attempts.at(-1)]).flatMap((attempt) => {
      const { files = [], listings } = matching.memory.filesOf(attempt?.end?.basis) ?? {};
      return files.flatMap(({ path, use, isUnnamed }) =>
        listings?.length && isUnnamed && use === 'read' ? now.pathOf(path) : [],
      );
    });
  }
}

/** The results whose commands have left the infile, and whose files no command that is to run takes over. */
export function resultsWithoutHeir({ reasons }: Reruns, { matching }: Facts): Set<Result> {
  const strangers = reasons.size > 0 ? strangersIn(matching) : [];
  if (strangers.length === 0) return new Set();
  const { commands } = matching.plan;
  const lineages = new Lineages(matching);
  // A command takes over only some of the files that it made for another value of a variable.
  const inheritedBy = (id: number, reason: Reason) =>
    lineages.of(byId(commands, id), reason).filter(({ key }) => !changedVariable(key, matching.keyOf(id)));
  const inherited = new Set([...reasons].flatMap(([id, reason]) => inheritedBy(id, reason)));
  // The commands of a late list are out of the plan only until that list has been read.
  const unread = new Set(commands.flatMap(({ id, list }) => (list ? matching.keyOf(id).jobname : [])));
  return new Set(strangers.filter((result) => !inherited.has(result) && !unread.has(result.key.jobname)));
}
