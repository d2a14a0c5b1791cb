// The finished outputs of a command that has left the infile stay where they are. A first run would not have made them,
// so the user is told for as long as a command takes them in.
import { resolve } from 'node:path';
import { byId, unique } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { isWithin } from '../common/paths.js';
import { someOf } from '../common/words.js';
import type { Command } from '../plan/types.js';
import { literal, matcherOf } from '../shell/patterns.js';
import type { Facts } from './facts.js';
import { Lineages, strangersIn } from './lineage.js';
import type { Reruns } from './reruns.js';
import type { Strays } from './strays.js';
import { FOLDER } from './trace.js';

/** For the last lines of an update. Undefined if no leftover is taken in. */
export function leftoverLine(reruns: Reruns, strays: Strays, facts: Facts): string | undefined {
  const { matching, now } = facts;
  const kept = [...reruns.findings].flatMap(([id, findings]) =>
    findings.flatMap(({ cause, subject = '' }) =>
      cause === 'leftover_input' && !reruns.reasons.has(id) ? { id, name: subject } : [],
    ),
  );
  const moving = new Set(strays.files.map(({ name }) => name));
  const taken = [...kept, ...toBeTakenIn(reruns, facts)].filter(({ name }) => !moving.has(name));
  if (taken.length === 0) return undefined;
  const lines = unique(taken.map(({ id }) => byId(matching.plan.commands, id).line));
  const names = unique(taken.map(({ name }) => now.nameOf(name)));
  return `Line ${someOf(lines, 3)} takes in what was made by commands that have left the infile: ${someOf(names, 3)}. Remove those files and update again, or keep them with --accept.`;
}

/** By the commands that are to run. */
function toBeTakenIn({ reasons, leftOut }: Reruns, facts: Facts): { id: number; name: string }[] {
  const { matching, history, now } = facts;
  const strangers = reasons.size > 0 ? strangersIn(matching) : [];
  if (strangers.length === 0) return [];
  const toRun = [...reasons.keys()].map((id) => byId(matching.plan.commands, id));
  const lineages = new Lineages(matching);
  const inherited = new Set(toRun.flatMap((command) => lineages.of(command, reasons.get(command.id))));
  // The commands of a late list are out of the plan only until that list has been read.
  const unread = new Set(
    matching.plan.commands.flatMap(({ id, list }) => (list ? matching.keyOf(id).jobname : [])),
  );
  const gone = new Set(
    strangers.filter((result) => !inherited.has(result) && !unread.has(result.key.jobname)),
  );
  const isLeftover = (path: string) => {
    const writes = history.sureWritesOf(path);
    return (
      writes.every(({ result, entry }) => gone.has(result) && entry.after !== FOLDER) &&
      writes.length > 0 &&
      now.exists(path)
    );
  };
  const leftovers = unique([...gone].flatMap((result) => history.pathsWrittenBy(result))).filter(isLeftover);
  if (leftovers.length === 0) return [];

  const remade = new Set(
    toRun.flatMap((command) => now.spelledOutputsOf(command, matching.settingsOf(command))),
  );
  const candidates = leftovers.filter((path) => !remade.has(path));
  return toRun.flatMap((command) =>
    leftOut.has(command.id)
      ? []
      : takenInBy(command, candidates, facts).map((path) => ({ id: command.id, name: now.nameOf(path) })),
  );
}

/** By a glob, by a folder that it names and does not write into, or by a listing in which it read them last time. */
function takenInBy(command: Command, leftovers: string[], { matching, history, now }: Facts): string[] {
  const { files = [], listings } = history.filesOf(matching.ownOrReplaced(command.id));
  const writesInto = (folder: string) =>
    files.some(({ use, path }) => use !== 'read' && isWithin(now.pathOf(path), folder));
  const named = now
    .namedBy(command, matching.settingsOf(command))
    .flatMap(({ name, pattern, isDestination, mention }) => {
      const path = now.pathOf(name);
      if (isDestination || mention === 'out') return [];
      if (pattern) {
        return tolerantly(() => leftovers.filter(matcherOf(resolve(literal(now.cwd), pattern)))) ?? [];
      }
      return now.isFolder(path) && !writesInto(path) ? leftovers.filter((each) => isWithin(each, path)) : [];
    });
  const read = new Set(
    listings
      ? files.flatMap(({ path, use, isUnnamed }) => (isUnnamed && use === 'read' ? now.pathOf(path) : []))
      : [],
  );
  return [...named, ...(read.size > 0 ? leftovers.filter((path) => read.has(path)) : [])];
}
