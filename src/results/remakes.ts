// A file that the pipeline made, and that is gone or has been changed in place, is made again only for a command
// that must run.
import { resolve } from 'node:path';
import { byId, startingWith, unique } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { onlyRemakes, type Reasons } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import { NameIndex } from '../shell/name-index.js';
import { literal, matcherOf } from '../shell/patterns.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import type { Result } from './memory.js';
import { isShared } from './outputs.js';
import { isFoundByPrefix } from './trace.js';

/** Adds to `reasons` what the commands `toRun` need made again, and what that needs in turn. Gives their ids. */
export function addRemakes(toRun: number[], reasons: Reasons, facts: Facts): number[] {
  const { matching, history, now } = facts;
  const { commands, order } = matching.plan;
  const isDisturbed = ([path, writes]: [string, Write[]]) =>
    writes.some(({ result }) => result !== writes[0]?.result) || !now.exists(path);
  const disturbed = toRun.length > 0 ? [...history.writes].filter(isDisturbed).map(([path]) => path) : [];
  if (disturbed.length === 0) return [];

  const [inputsOf, ranks] = [
    inputFinder(disturbed.sort(), facts),
    new Map(order.map((stage, at) => [stage, at])),
  ];
  const comesBefore = (a: Command, b: Command) =>
    a.stage === b.stage ? a.id < b.id : (ranks.get(a.stage) ?? 0) < (ranks.get(b.stage) ?? 0);
  const ownersOf = (uses: { result: Result }[]) =>
    unique(uses.flatMap(({ result }) => matching.commandOf(result) ?? []));
  const contentWritesOf = (path: string) =>
    history.isInUse(path) || isShared(path, facts)
      ? []
      : history
          .sureWritesOf(path)
          .filter(({ entry }) => (entry.after ?? entry.use === 'made') && entry.use !== 'appended');

  const queue = new Set(toRun);
  const remake = (some: Command[], path: string) => {
    for (const { id } of some) {
      if (!reasons.has(id)) reasons.set(id, { cause: 'needed_output', subject: now.nameOf(path) });
      queue.add(id);
    }
  };
  for (const id of queue) {
    const command = byId(commands, id);
    for (const path of inputsOf(command)) {
      const writes = contentWritesOf(path);
      const [writers, last] = [ownersOf(writes), writes.at(-1)];
      if (!last || !writers.some((writer) => comesBefore(writer, command))) continue;
      const lastWriter = matching.commandOf(last.result);
      const wasCutSince = history
        .writesOf(path)
        .some(({ doubt, began }) => doubt === 'presumed' && began >= last.began);
      const isThere = wasCutSince ? now.matches(path, last.entry.after) : now.exists(path);
      if (isThere && lastWriter && comesBefore(lastWriter, command)) continue;
      // Such as an index, whose name nothing gives away.
      const makesNothingKnown = ({ result }: { result: Result }) =>
        history.filesOf(result).files?.every(({ use }) => use === 'read');
      const helpers = ownersOf(history.readsOf(path).filter(makesNothingKnown));
      remake([...writers, ...helpers.filter((helper) => matching.waitsFor(command, helper))], path);
    }
    // A remake undoes what later steps did to its files, and those steps would not run by themselves.
    const written = onlyRemakes(reasons.get(id)) ? history.filesOf(matching.own(id)).files : [];
    for (const path of (written ?? []).flatMap(({ path, after }) => (after ? now.pathOf(path) : []))) {
      remake(
        ownersOf(contentWritesOf(path)).filter((writer) => matching.waitsFor(writer, command)),
        path,
      );
    }
  }
  return [...queue].slice(toRun.length);
}

/** Gives those of the sorted `paths` that a command names now, or read last time. */
function inputFinder(paths: string[], { matching, history, now }: Facts): (command: Command) => string[] {
  const [known, index] = [new Set(paths), new NameIndex(paths)];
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
    const read = (history.filesOf(matching.own(command.id)).files ?? []).flatMap((entry) =>
      entry.before && (!entry.foundBy || (!isFoundByPrefix(entry) && entry.foundBy !== '.'))
        ? now.pathOf(entry.path)
        : [],
    );
    const isFetched = (path: string) =>
      Object.values(settings.storage).some((each) => path.startsWith(`${each.path}/`));
    return unique([...named, ...read]).filter((path) => known.has(path) && !isFetched(path));
  };
}
