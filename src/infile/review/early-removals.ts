// `delete` and `rename` must not take a file away from a command that has yet to use it.
import { byId, entryOf } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { nameOfRow } from '../../common/values.js';
import { Ancestry } from '../../plan/ancestry.js';
import { type InfileUse, InfileUses } from '../../plan/infile-uses.js';
import { PathMatches } from '../../plan/path-matches.js';
import type { Command, Plan } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { MOST_DIAGNOSTICS } from './surroundings.js';

/** Where many commands remove one file, each user is held against this many on either side. */
const NEAREST_REMOVERS = 4;
/** A glob that many commands have and that matches many files is checked for the first pairs. */
const MOST_GLOB_MATCHES = 1_000_000;

interface User {
  command: Command;
  role: InfileUse['role'];
  isByGlob: boolean;
}

interface RemovedFile {
  removers: Command[];
  users: User[];
}

interface Clash {
  remover: Command;
  user: User;
  /** The user waits for the remover. Otherwise the two may run at once. */
  isAfter: boolean;
}

export function findEarlyRemovals(plan: Plan, source: string, { errors, warnings }: Diagnostics): void {
  const files = removedFiles(plan);
  if (files.size === 0) return;
  const ancestry = new Ancestry(plan);
  const reported = new Set<string>();
  for (const [path, file] of files) {
    for (const clash of clashesOver(file, ancestry)) {
      const { remover, user, isAfter } = clash;
      // A glob may do without the file, and a later command that only names it may make it anew.
      const isCertain = !user.isByGlob && (!isAfter || user.role === 'reads');
      const key = `${remover.line} ${String(isCertain)}`;
      if (reported.has(key)) continue;
      if (reported.add(key).size > MOST_DIAGNOSTICS) return;
      const place = { source, line: remover.line, text: remover.text };
      (isCertain ? errors : warnings).push({ place, ...describeClash(path, clash, plan) });
    }
  }
}

/** By path. */
function removedFiles(plan: Plan): Map<string, RemovedFile> {
  const uses = new InfileUses(plan);
  const files = new Map<string, RemovedFile>();
  for (const command of plan.commands) {
    // The names that a placeholder's commands will remove are not known yet.
    if (command.list || !(command.options?.delete ?? command.options?.rename)) continue;
    for (const { path, role } of uses.declaredBy(command)) {
      if (role === 'removes') {
        entryOf(files, path, () => ({ removers: [], users: [] })).removers.push(command);
      }
    }
  }
  const matches = new PathMatches(files.keys());
  let globMatches = 0;
  for (const command of files.size > 0 ? plan.commands : []) {
    for (const { path, pattern, role } of uses.of(command)) {
      if (role === 'removes' || (pattern && (role === 'writes' || globMatches > MOST_GLOB_MATCHES))) continue;
      const paths = pattern ? matches.of(pattern) : [path];
      if (pattern) globMatches += paths.length;
      for (const each of paths) {
        files.get(each)?.users.push({ command, role, isByGlob: pattern !== undefined });
      }
    }
  }
  return files;
}

function* clashesOver({ removers, users }: RemovedFile, ancestry: Ancestry): Generator<Clash> {
  const { compare } = ancestry;
  removers.sort(compare);
  users.sort((a, b) => compare(a.command, b.command));
  const makers = new Set(users.flatMap(({ command, role }) => (role === 'writes' ? command : [])));
  let [next, isGone] = [0, false];
  for (const user of users) {
    const { command } = user;
    for (; compare(removers[next] ?? command, command) < 0; next++) isGone = true;
    for (const remover of removers.slice(Math.max(0, next - NEAREST_REMOVERS), next + NEAREST_REMOVERS)) {
      if (remover === command) continue;
      const isOrdered =
        compare(remover, command) < 0
          ? ancestry.waitsFor(command, remover)
          : ancestry.waitsFor(remover, command);
      if (!isOrdered) yield { remover, user, isAfter: false };
    }
    if (user.isByGlob) continue;
    // A command that removes the file in its turn is taken to have made it again.
    if (makers.has(command) || removers[next] === command) isGone = false;
    const remover = removers[next - 1];
    if (isGone && remover && ancestry.waitsFor(command, remover)) yield { remover, user, isAfter: true };
    // Only the first that names it afterwards is in doubt.
    if (user.role === 'names') isGone = false;
  }
}

function describeClash(path: string, { remover, user, isAfter }: Clash, plan: Plan): Problem {
  const { line, values, stage } = user.command;
  const { options = {} } = remover;
  const key = options.delete && options.rename ? 'delete or rename' : options.delete ? 'delete' : 'rename';
  const other = `line ${line}${values ? ` for ${nameOfRow(values)}` : ''}`;
  const uses = user.isByGlob ? 'has a glob that matches it' : `${user.role} it`;
  const byDeps = user.isByGlob ? '' : `, or in a later stage with deps=${byId(plan.stages, stage).name}`;
  const inTurn =
    stage === remover.stage
      ? ' If each command makes the file for itself, give each its own name, or add #HPC serial=1.'
      : '';
  return {
    message: `#TASK ${key} takes ${path} away after this command, but ${other} ${uses} ${isAfter ? 'later' : 'and may not have ended by then'}`,
    mend: `Move the ${key} to a command that waits for all that use the file: one after a line with wait${byDeps}.${inTurn}`,
  };
}
