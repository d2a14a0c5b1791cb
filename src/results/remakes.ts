// A file that the pipeline made, and that is gone or has been changed in place, is made again only for a command
// that must run.
import { resolve } from 'node:path';
import { byId, startingWith, unique } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { onlyRemakes, type Reasons } from '../common/reasons.js';
import type { Command, Plan } from '../plan/types.js';
import { isInStorage } from '../settings/storage.js';
import { NameIndex } from '../shell/name-index.js';
import { literal, matcherOf } from '../shell/patterns.js';
import type { Facts } from './facts.js';
import { isAppendOfFormat3, type Write } from './file-history.js';
import { type Result, traceOf } from './memory.js';
import { haveSameContent, isFoundByPrefix, onlyAdded } from './trace.js';
import { isOnlyAddedTo, isShared, keepsGrowing } from './writers.js';

/** Adds to `reasons` what the commands `toRun` need made again, and what that needs in turn. Gives their ids. */
export function addRemakes(toRun: number[], reasons: Reasons, facts: Facts): number[] {
  const { matching, history, now } = facts;
  if (toRun.length === 0) return [];
  const disturbed: string[] = [];
  for (const [path, writes] of history.writes) {
    if (writes.some(({ result }) => result !== writes[0]?.result) || !now.exists(path)) disturbed.push(path);
  }
  if (disturbed.length === 0) return [];

  const inputsOf = inputFinder(disturbed.sort(), facts);
  const queue = new Set(toRun);
  const remake = (commands: Command[], path: string) => {
    for (const { id } of commands) {
      if (!reasons.has(id)) reasons.set(id, { cause: 'needed_output', subject: now.nameOf(path) });
      queue.add(id);
    }
  };
  for (const id of queue) {
    const command = byId(matching.plan.commands, id);
    for (const path of inputsOf(command)) remake(makersNeededBy(command, path, facts), path);
    if (!onlyRemakes(reasons.get(id))) continue;
    // A remake undoes what later steps did to its files, and those steps would not run by themselves.
    const ownResult = matching.own(id);
    for (const { path: name, after, use } of history.filesOf(ownResult).files ?? []) {
      const path = now.pathOf(name);
      const writers =
        after && (use !== 'appended' || !keepsGrowing(path, facts, [ownResult ?? []].flat()))
          ? ownersOf([...contentWritesOf(path, facts), ...removalsOf(path, facts)], facts)
          : [];
      remake(
        writers.filter((writer) => matching.waitsFor(writer, command)),
        path,
      );
    }
  }
  return [...queue].slice(toRun.length);
}

/** An output of the command that the user edited, as a result that is kept shows: it read what no command wrote. */
export function handEditInKeptResult(maker: Command, reasons: Reasons, facts: Facts): string | undefined {
  const { matching, history, now } = facts;
  const isKept = (reader?: Command) =>
    reader && (!reasons.has(reader.id) || onlyRemakes(reasons.get(reader.id)));
  const wasReadEdited = (path: string) => {
    const writes = history.writesOf(path);
    if (writes.some(isAppendOfFormat3) || isShared(path, facts)) return false;
    return history.readsOf(path).some(({ result, entry }) => {
      const relation = matching.relationOf(result, maker);
      const isReader = relation === 'after' || (relation === 'beside' && !entry.foundBy);
      const isOfNoCommand = !writes.some((write) => haveSameContent(write.entry.after, entry.before));
      return isReader && entry.before && isOfNoCommand && isKept(matching.commandOf(result));
    });
  };
  const { files = [] } = history.filesOf(matching.own(maker.id));
  return files.find(({ path, after, foundBy }) => after && !foundBy && wasReadEdited(now.pathOf(path)))?.path;
}

/** None if the file is as the steps before the reader left it. Otherwise all that wrote it. */
function makersNeededBy(reader: Command, path: string, facts: Facts): Command[] {
  const { matching, history, now } = facts;
  const writes = contentWritesOf(path, facts);
  const writers = ownersOf(writes, facts);
  if (!writers.some((writer) => comesBefore(writer, reader, matching.plan))) return [];

  // Which of a log's writers happened to create it means nothing.
  const last = isOnlyAddedTo(path, facts) ? undefined : writes.findLast(({ entry }) => !onlyAdded(entry));
  const lastWriter = last && matching.commandOf(last.result);
  const isLastOfEarlierStep =
    !last || (lastWriter !== undefined && comesBefore(lastWriter, reader, matching.plan));
  const wasCutSince =
    last && history.writesOf(path).some(({ doubt, began }) => doubt === 'presumed' && began >= last.began);
  const isThere = wasCutSince ? now.matches(path, writes.at(-1)?.entry.after) : now.exists(path);
  // What the reader added last time goes only when the step before it starts the file anew.
  const former = matching.ownOrReplaced(reader.id);
  const sinceStart = writes.slice(
    Math.max(
      0,
      writes.findLastIndex(({ entry }) => entry.use === 'made' || !entry.before),
    ),
  );
  const starter = sinceStart[0] && matching.relationOf(sinceStart[0].result, reader);
  const hasOwnAppend =
    former &&
    starter === 'before' &&
    sinceStart.some(({ result }) => result === former) &&
    !keepsGrowing(path, facts, [former]);
  if (isThere && isLastOfEarlierStep && !hasOwnAppend) return [];

  // An unobserved prerequisite that read the file, and wrote nothing that it names, may have built an index of it.
  const wroteNothing = ({ result }: { result: Result }) =>
    !traceOf(result)?.isObserved && history.filesOf(result).files?.every(({ use }) => use === 'read');
  const indexers = ownersOf(history.readsOf(path).filter(wroteNothing), facts);
  return [...writers, ...indexers.filter((indexer) => matching.waitsFor(reader, indexer))];
}

/** The writes that the file's content comes from. A log has none that are worth repeating. */
function contentWritesOf(path: string, facts: Facts): Write[] {
  if (facts.history.isInUse(path) || isShared(path, facts)) return [];
  // `--accept` leaves an output that is gone with no `after`.
  return facts.history
    .sureWritesOf(path)
    .filter(({ entry }) => (entry.after ?? entry.use === 'made') && !entry.isErrorOutput);
}

function removalsOf(path: string, { history }: Facts): Write[] {
  return history.sureWritesOf(path).filter(({ entry }) => entry.use === 'edited' && !entry.after);
}

function ownersOf(uses: { result: Result }[], { matching }: Facts): Command[] {
  return unique(uses.flatMap(({ result }) => matching.commandOf(result) ?? []));
}

function comesBefore(a: Command, b: Command, { order }: Plan): boolean {
  return a.stage === b.stage ? a.id < b.id : order.indexOf(a.stage) < order.indexOf(b.stage);
}

/** Gives those of the sorted `paths` that a command names now, or read last time. */
function inputFinder(paths: string[], { matching, history, now }: Facts): (command: Command) => string[] {
  const [among, index] = [new Set(paths), new NameIndex(paths)];
  return (command) => {
    const settings = matching.settingsOf(command);
    const { after } = byId(matching.plan.stages, command.stage);
    // A word starts the names of many files that the command never opens, and making those again could take hours.
    const mayBeReadByPrefix = (path: string) =>
      history
        .writesOf(path)
        .some(({ entry, result }) => entry.foundBy ?? after.includes(matching.commandOf(result)?.stage ?? 0));
    const named = now
      .namedBy(command, settings)
      .filter(({ mention }) => !['out', 'overwrites', 'appends'].includes(mention))
      .flatMap(({ name, pattern, isDestination }) => {
        const [path, whole] = [now.pathOf(name), pattern && resolve(literal(now.cwd), pattern)];
        const matches =
          (whole && tolerantly(() => index.candidatesFor(whole).filter(matcherOf(whole)))) || [];
        if (isDestination) return path;
        const inFolder = name === '.' ? [] : startingWith(paths, `${path}/`);
        return [path, ...matches, ...inFolder, ...startingWith(paths, `${path}.`).filter(mayBeReadByPrefix)];
      });
    const { files = [], sets = [] } = history.filesOf(matching.ownOrReplaced(command.id));
    const inSets = sets.flatMap(({ pattern }) => history.writtenMatchesOf(pattern));
    const read = files.flatMap((entry) =>
      entry.before && (!entry.foundBy || (!isFoundByPrefix(entry) && entry.foundBy !== '.'))
        ? now.pathOf(entry.path)
        : [],
    );
    return unique([...named, ...read, ...inSets]).filter(
      (path) => among.has(path) && !isInStorage(path, settings.storage),
    );
  };
}
