// Some old outputs may not be set aside, such as a file that was there before the first attempt. A rerun that goes on
// from one of those cannot be vouched for, so its worker is told which they are.
import { unique } from '../common/collections.js';
import type { Command } from '../plan/types.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import { lastSuccessOf, type Result } from './memory.js';
import { hasChangedSince } from './partial-work.js';
import { type Fingerprint, FOLDER, looksLikeLog, sizeOf } from './trace.js';
import { isOnlyAddedTo, isShared } from './writers.js';

/** `results` are the command's own and those that it replaces. `moving` has whole paths. */
export function outputsThatStay(
  command: Command,
  results: Result[],
  moving: Set<string>,
  facts: Facts,
): [name: string, state: Fingerprint][] {
  const { matching, history, now } = facts;
  const paths = unique(results.flatMap((result) => history.pathsWrittenBy(result)));
  return paths.flatMap((path): [string, Fingerprint][] => {
    const writes = history.sureWritesOf(path);
    const own = writes.findLast(({ result }) => results.includes(result));
    const state = own?.entry.after;
    if (!own || !state || state === FOLDER || moving.has(path)) return [];

    const isAppend = own.entry.use === 'appended';
    const isStillThere = isAppend
      ? sizeOf(state) > 0 && now.sizeOf(path) >= sizeOf(state)
      : own === writes.at(-1) && now.exists(path) && !isShared(path, facts);
    // What an attempt since the last success has left is judged as partial work.
    const isPartial =
      own.result === matching.own(command.id) && own.began > (lastSuccessOf(own.result)?.start.time ?? 0);
    const isLog = looksLikeLog(own.entry) && isOnlyAddedTo(path, facts);
    const isMadeAbove = writes.some(({ result }) => matching.relationOf(result, command) === 'before');
    const isHarmless = isPartial || isLog || isMadeAbove || isGoodIndex(own, command, results, facts);
    if (!isStillThere || isHarmless) return [];
    // The user may have edited it.
    const present = isAppend || now.matches(path, state) ? state : now.fingerprintOf(path);
    return present ? [[now.nameOf(path), present]] : [];
  });
}

/** An index that other rows use too is good for as long as the files that they all read are. */
function isGoodIndex(write: Write, command: Command, results: Result[], facts: Facts): boolean {
  const { matching, history, now } = facts;
  const otherReadsOf = (name: string) =>
    history.readsOf(now.pathOf(name)).filter(({ result }) => !results.includes(result));
  return (
    write.entry.use === 'made' &&
    otherReadsOf(write.entry.path).some(
      ({ result, entry }) => entry.use === 'read' && matching.relationOf(result, command) === 'beside',
    ) &&
    !hasChangedSince(write, command, facts, (name) => otherReadsOf(name).length > 0)
  );
}
